//! W = A·R⁻¹ by forward substitution, on a tile of rows in cache.
//!
//! Each vector lane holds a row. Substitution is backward stable row by row, which multiplying by
//! R⁻¹ would not be.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use pulp::Simd;

use crate::error::Result;
use crate::exec::memory::zeros;
use crate::exec::simd::{dispatch, lanes};
use crate::matrix::Matrix;

/// Columns that are found together.
const COLS: usize = 6;
/// A tile's height is a multiple of this.
pub const STRIP: usize = 32;

/// R by groups of columns, each stored by rows, with reciprocals on the diagonal.
pub struct PackedTriangle {
    rows: Vec<[f64; COLS]>,
    /// The order of R, rounded up to whole groups. A tile has this many columns.
    pub width: usize,
}

impl PackedTriangle {
    pub fn new(r: &Matrix) -> Result<Self> {
        let width = r.cols.next_multiple_of(COLS);
        let mut rows = zeros::<[f64; COLS]>(width * (width / COLS + 1) / 2)?;
        let places = (0..width).step_by(COLS).flat_map(|j| (0..j + COLS).map(move |i| (i, j)));
        for (row, (i, first)) in rows.iter_mut().zip(places) {
            for j in first.max(i)..r.cols.min(first + COLS) {
                row[j - first] = if i == j { r[(i, j)].recip() } else { -r[(i, j)] };
            }
        }
        Ok(Self { rows, width })
    }

    /// `tile` ← `tile`·R⁻¹. It is aligned, and stored by columns of this `height`.
    pub fn solve(&self, tile: &mut [f64], height: usize) {
        dispatch!(|simd| self.solve_with(simd, tile, height));
    }

    #[inline(always)]
    fn solve_with<S: Simd>(&self, simd: S, tile: &mut [f64], height: usize) {
        let (tile, height) = (S::as_mut_simd_f64s(tile).0, height / lanes::<S, f64>());
        if S::REGISTER_COUNT >= 32 {
            self.solve_strips::<S, 4>(simd, tile.as_chunks_mut().0, height / 4);
        } else {
            self.solve_strips::<S, 2>(simd, tile.as_chunks_mut().0, height / 2);
        }
    }

    #[inline(always)]
    fn solve_strips<S: Simd, const V: usize>(
        &self,
        simd: S,
        tile: &mut [[S::f64s; V]],
        strips: usize,
    ) {
        let mut rows = &self.rows[..];
        for first in (0..self.width).step_by(COLS) {
            let (above, diagonal) = rows[..first + COLS].split_at(first);
            let (found, wanted) = tile.split_at_mut(first * strips);
            rows = &rows[first + COLS..];
            for strip in 0..strips {
                // Take off what the columns already found account for.
                let mut sums: [_; COLS] = std::array::from_fn(|c| wanted[c * strips + strip]);
                for (row, column) in above.iter().zip(found.chunks_exact(strips)) {
                    let w = column[strip];
                    for c in 0..COLS {
                        let by = simd.splat_f64s(row[c]);
                        for v in 0..V {
                            sums[c][v] = simd.mul_add_e_f64s(w[v], by, sums[c][v]);
                        }
                    }
                }

                // Finish the group within the registers.
                for i in 0..COLS {
                    for v in 0..V {
                        let w = simd.mul_f64s(sums[i][v], simd.splat_f64s(diagonal[i][i]));
                        wanted[i * strips + strip][v] = w;
                        for c in i + 1..COLS {
                            sums[c][v] =
                                simd.mul_add_e_f64s(w, simd.splat_f64s(diagonal[i][c]), sums[c][v]);
                        }
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{assert_close, matrix, noise, times, upper};

    #[test]
    fn it_undoes_a_product_with_the_triangle() {
        let (entries, w) = (noise(14, 14, 0), noise(2 * STRIP, 14, 1));
        let r = upper(&matrix(14, 14, |i, j| entries[(i, j)] + 4.0 * f64::from(i == j)));
        let (packed, a) = (PackedTriangle::new(&r).unwrap(), times(&w, &r));
        at_every_level(|| {
            let mut tile =
                matrix(w.rows, packed.width, |i, j| if j < 14 { a[(i, j)] } else { 0.0 });
            packed.solve(&mut tile.data, w.rows);
            assert_close(&tile.block(0..w.rows, 0..14).unwrap(), &w, 1e-14);
        });
    }
}
