//! R ← R − A·X and G ← G + AᵀR for a few right-hand sides, reading a row-major A where it lies.
//!
//! The right-hand sides fill the lanes of up to three vectors, and each entry of A is broadcast. A
//! general matrix product would first pack A, which costs as much as the arithmetic.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use faer::MatRef;
use pulp::Simd;

use crate::error::Result;
use crate::exec::lookahead::Lookahead;
use crate::exec::memory::CACHE_LINE;
use crate::exec::partition::pieces;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch, double_lanes, lanes};
use crate::matrix::Matrix;

/// Rows that both products use while they are in cache.
const BAND: usize = 24;

/// Whether this kernel is the fastest for `d` columns and `k` right-hand sides.
pub(super) fn suits(d: usize, k: usize) -> bool {
    d >= 32 && (2..=3 * double_lanes()).contains(&k)
}

pub(super) struct Workspace {
    /// Entries in a row of each buffer: k, padded to whole vectors.
    width: usize,
    /// −X, G and a band of R, by rows.
    minus_x: Scratch<f64>,
    g: Scratch<f64>,
    r: Scratch<f64>,
}

impl Workspace {
    pub fn new(x: &Matrix) -> Result<Self> {
        let width = x.cols.next_multiple_of(double_lanes());
        let (mut minus_x, g) = (Scratch::new(x.rows * width)?, Scratch::new(x.rows * width)?);
        for (i, row) in minus_x.chunks_mut(width).enumerate() {
            (0..x.cols).for_each(|j| row[j] = -x[(i, j)]);
        }
        Ok(Self { width, minus_x, g, r: Scratch::new(BAND * width)? })
    }

    /// `r` is column-major, and G is the first d rows of `sums`.
    pub fn add<T: Real>(&mut self, a: MatRef<'_, T>, r: &mut [f64], sums: &mut Matrix) {
        let ((n, d), width) = (a.shape(), self.width);
        // The two products take a step for each 6 × `BAND` entries, or more often.
        let pace = (6 * BAND * size_of::<T>()).div_ceil(2 * CACHE_LINE) + 1;
        let run = if a.col_stride() == 1 { d } else { 0 };
        let mut ahead = Lookahead::new(a.as_ptr(), run, a.row_stride(), pace)
            .with_lead(BAND * d * size_of::<T>());
        self.g.fill(0.0);
        for rows in pieces(0..n, BAND) {
            let band = a.subrows(rows.start, rows.len());
            ahead.consume(rows.len() * d * size_of::<T>());
            self.r.fill(0.0);
            add_product(band, &self.minus_x, &mut self.r, width, &mut ahead);
            for (row, i) in self.r.chunks_mut(width).zip(rows) {
                for (entry, column) in row.iter_mut().zip(r.chunks_mut(n)) {
                    column[i] += *entry;
                    *entry = column[i];
                }
            }
            add_product(band.transpose(), &self.r, &mut self.g, width, &mut ahead);
        }
        for (j, column) in sums.columns_mut().enumerate() {
            column.iter_mut().zip(self.g.chunks(width)).for_each(|(sum, row)| *sum += row[j]);
        }
    }
}

/// `out` += `a`·`right`, where both of those have rows of `width` entries.
fn add_product<T: Real>(
    a: MatRef<'_, T>,
    right: &[f64],
    out: &mut [f64],
    width: usize,
    ahead: &mut Lookahead,
) {
    dispatch!(|simd| with_vectors(simd, a, right, out, width, ahead));
}

#[inline(always)]
fn with_vectors<S: Simd, T: Real>(
    simd: S,
    a: MatRef<'_, T>,
    right: &[f64],
    out: &mut [f64],
    width: usize,
    ahead: &mut Lookahead,
) {
    let (right, out) = (S::as_simd_f64s(right).0, S::as_mut_simd_f64s(out).0);
    let mut product = Product { simd, a, right, out, ahead: *ahead };
    // The sums leave a few of AVX2's registers free, without which the compiler spills them.
    match width / lanes::<S, f64>() {
        1 => product.run::<6, 1>(),
        2 => product.run::<4, 2>(),
        _ => product.run::<3, 3>(),
    }
    *ahead = product.ahead;
}

struct Product<'a, S: Simd, T> {
    simd: S,
    a: MatRef<'a, T>,
    right: &'a [S::f64s],
    out: &'a mut [S::f64s],
    ahead: Lookahead,
}

impl<S: Simd, T: Real> Product<'_, S, T> {
    #[inline(always)]
    fn run<const ROWS: usize, const V: usize>(&mut self) {
        let (rows, whole) = (self.a.nrows(), self.a.nrows() / ROWS * ROWS);
        for top in (0..whole).step_by(ROWS) {
            self.tile::<ROWS, V>(top);
        }
        for top in whole..rows {
            self.tile::<1, V>(top);
        }
    }

    /// Sums `ROWS` rows of `V` vectors in registers.
    #[inline(always)]
    fn tile<const ROWS: usize, const V: usize>(&mut self, top: usize) {
        let (simd, a) = (self.simd, self.a.subrows(top, ROWS));
        let mut sums = [[simd.splat_f64s(0.0); V]; ROWS];
        let mut column = a.as_ptr();
        for run in self.right.as_chunks::<V>().0[..a.ncols()].chunks(BAND) {
            self.ahead.step();
            for vectors in run {
                for i in 0..ROWS {
                    // SAFETY: `column` starts one of `a`, which has `ROWS` rows.
                    let entry = simd
                        .splat_f64s(unsafe { *column.offset(i as isize * a.row_stride()) }.widen());
                    for v in 0..V {
                        sums[i][v] = simd.mul_add_e_f64s(entry, vectors[v], sums[i][v]);
                    }
                }
                column = column.wrapping_offset(a.col_stride());
            }
        }
        for i in 0..ROWS {
            let out = &mut self.out[(top + i) * V..][..V];
            for v in 0..V {
                out[v] = simd.add_f64s(out[v], sums[i][v]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::{assert_close, inner, matrix, minus, noise, times, transpose};

    #[test]
    fn one_to_three_vectors_match_two_separate_products() {
        at_every_level(|| {
            for k in (1..=3)
                .map(|vectors| vectors * double_lanes() - vectors / 2 % 2 * double_lanes() / 2)
            {
                let (a, b, x) = (noise(59, 13, 0), noise(59, k, 1), noise(13, k, 2));
                let (by_rows, residual) = (transpose(&a), minus(&b, &times(&a, &x)));
                let (mut r, mut g) = (b.clone(), matrix(13, k, |_, _| 0.0));
                Workspace::new(&x).unwrap().add(by_rows.faer().transpose(), &mut r.data, &mut g);
                assert_close(&r, &residual, 1e-14);
                assert_close(&g, &inner(&a, &residual), 1e-14);
            }
        });
    }
}
