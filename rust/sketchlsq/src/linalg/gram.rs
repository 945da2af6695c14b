//! The Gram matrix Aᵀ[A b] in one pass.
//!
//! A general product packs both operands, which here are the same. This one packs each row once,
//! applying weights and rounding to `f32` on the way, and always sums across blocks in `f64`.

use std::ops::Range;

use faer::MatRef;
use pulp::Simd;

use super::centring;
pub use super::packed::DEPTH;
use super::packed::{Square, add_chunk, pack, panel_width};
use super::substitution::{PackedTriangle, STRIP};
use super::vector::dot;
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch, lanes};
use crate::matrix::{Matrix, MatrixView, Operand, Precision};

/// Columns on each side of a task's square of the result; a multiple of every panel width.
const SQUARE: usize = 192;
/// Up to this many columns, dot products beat packing.
const NARROW: usize = 32;

/// The upper triangle of AᵀA beside Aᵀb, above a last row with the squared norms of b's columns.
pub fn gram(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    precision: Precision,
) -> Result<Matrix> {
    let rows = Rows { a: *a, b: *b, centres: None, triangle: None };
    let is_rounded = precision == Precision::Single && a.cols() > NARROW;
    let Some(centres) = is_rounded.then(|| centring::centres(a)).transpose()?.flatten() else {
        return summed(runtime, rows, precision);
    };
    let scales = b.scales.map(|scales| [scales, &[1.0]].concat());
    let with_ones = Operand { ones: true, scales: scales.as_deref(), ..*b };
    let centred =
        summed(runtime, Rows { b: with_ones, centres: Some(&centres), ..rows }, precision)?;
    centring::restored(centred, &centres, b)
}

/// The upper triangle of WᵀW for W = [A b]·R⁻¹, above a row of zeros. W is never formed whole.
pub(super) fn gram_after_solve(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    triangle: &PackedTriangle,
) -> Result<Matrix> {
    summed(
        runtime,
        Rows { a: *a, b: *b, centres: None, triangle: Some(triangle) },
        Precision::Double,
    )
}

/// [A b], times the inverse of any triangle. Then b's columns count as A's.
#[derive(Clone, Copy)]
struct Rows<'a> {
    a: Operand<'a>,
    b: Operand<'a>,
    /// What is subtracted from each column of A before it is rounded.
    centres: Option<&'a [f64]>,
    triangle: Option<&'a PackedTriangle>,
}

impl Rows<'_> {
    /// The columns of A, and of [A b].
    fn widths(&self) -> (usize, usize) {
        let cols = self.a.cols() + self.b.cols();
        (if self.triangle.is_some() { cols } else { self.a.cols() }, cols)
    }

    fn range(&self, rows: Range<usize>) -> Self {
        Self { a: self.a.row_range(rows.clone()), b: self.b.row_range(rows), ..*self }
    }

    fn tile(&self, height: usize) -> Result<Scratch<f64>> {
        Scratch::new(height * self.widths().1.next_multiple_of(12))
    }

    /// Fills `tile` by columns of this `height`, with zeros below the last row.
    fn load(&self, tile: &mut [f64], height: usize) {
        if self.a.rows() < height {
            tile.fill(0.0);
        }
        self.a.load_columns(tile, height);
        self.b.load_columns(&mut tile[self.a.cols() * height..], height);
        self.triangle
            .inspect(|triangle| triangle.solve(&mut tile[..triangle.width * height], height));
    }

    fn pack<T: Real>(&self, chunk: &mut [T], width: usize) -> Result<()> {
        const HEIGHT: usize = 2 * STRIP;
        if let Some(centres) = self.centres {
            return self.pack_centred(centres, chunk, width);
        } else if self.triangle.is_none() {
            pack(&self.a, &self.b, chunk, 0, width);
            return Ok(());
        }
        let mut tile = self.tile(HEIGHT)?;
        for rows in pieces(0..self.a.rows(), HEIGHT) {
            self.range(rows.clone()).load(&mut tile, HEIGHT);
            let w = MatRef::from_column_major_slice_with_stride(
                &tile,
                rows.len(),
                self.widths().1,
                HEIGHT,
            );
            let w = Operand::from(MatrixView::of(w));
            pack(&w, &w.col_range(0..0), chunk, rows.start, width);
        }
        Ok(())
    }

    fn pack_centred<T: Real>(&self, centres: &[f64], chunk: &mut [T], width: usize) -> Result<()> {
        let (d, height) = (self.a.cols(), if self.a.view.is_row_major() { 8 } else { 64 });
        let mut tile = Scratch::<f64>::stale(height * d)?;
        for rows in pieces(0..self.a.rows(), height) {
            let (Self { a, b, .. }, tile) = (self.range(rows.clone()), &mut tile[..rows.len() * d]);
            let stored = a.as_rows();
            if stored.is_none() {
                a.load_rows(tile, d);
            }
            dispatch!(|_simd| for (i, row) in tile.chunks_exact_mut(d).enumerate() {
                match stored {
                    Some(all) => row
                        .iter_mut()
                        .zip(&all[i * d..])
                        .zip(centres)
                        .for_each(|((to, x), centre)| *to = x - centre),
                    None => row.iter_mut().zip(centres).for_each(|(x, centre)| *x -= centre),
                }
            });
            let centred = MatrixView::of(MatRef::from_row_major_slice(tile, rows.len(), d));
            pack(&centred.into(), &b, chunk, rows.start, width);
        }
        Ok(())
    }
}

fn summed(runtime: &dyn Runtime, all: Rows<'_>, precision: Precision) -> Result<Matrix> {
    let (n, (d, cols)) = (all.a.rows(), all.widths());
    // Wide results are costly to copy, and are shared out by squares too.
    let most = if d > 8 * SQUARE {
        1
    } else if d > 2 * SQUARE {
        2
    } else {
        usize::MAX
    };
    let parts = part_count(n, (16 * cols).max(4096)).min(most);
    let leaf = |index| {
        let rows = all.range(part(n, parts, index));
        if cols <= NARROW {
            sum_dots(runtime, rows)
        } else if precision == Precision::Single {
            sum_rows::<f32>(runtime, rows)
        } else {
            sum_rows::<f64>(runtime, rows)
        }
    };
    runtime.reduce(n.saturating_mul(cols), parts, &leaf, &Matrix::plus)
}

/// For so few columns that a packed panel would be mostly padding.
fn sum_dots(runtime: &dyn Runtime, all: Rows<'_>) -> Result<Matrix> {
    let (d, cols) = all.widths();
    let (mut result, mut tile) = (Matrix::zeros(d + 1, cols)?, all.tile(DEPTH)?);
    for rows in pieces(0..all.a.rows(), DEPTH) {
        runtime.check()?;
        all.range(rows).load(&mut tile, DEPTH);
        dispatch!(|simd| for j in (0..cols).step_by(4) {
            for i in (0..=j).step_by(4) {
                let dots = dots(simd, &tile[i * DEPTH..], &tile[j * DEPTH..]);
                for col in j..cols.min(j + 4) {
                    for row in (i..i + 4).filter(|&row| row == col || row < col.min(d)) {
                        result[(row.min(d), col)] += dots[row - i][col - j];
                    }
                }
            }
        });
    }
    Ok(result)
}

/// The dot products of four columns with four others.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
fn dots<S: Simd>(simd: S, left: &[f64], right: &[f64]) -> [[f64; 4]; 4] {
    let (left, right) =
        (S::as_simd_f64s(&left[..4 * DEPTH]).0, S::as_simd_f64s(&right[..4 * DEPTH]).0);
    let (len, mut sums) = (DEPTH / lanes::<S, f64>(), [[simd.splat_f64s(0.0); 4]; 4]);
    for v in 0..len {
        for i in 0..4 {
            for j in 0..4 {
                sums[i][j] = simd.mul_add_e_f64s(left[i * len + v], right[j * len + v], sums[i][j]);
            }
        }
    }
    let mut totals = [[0.0; 4]; 4];
    for i in 0..4 {
        for j in 0..4 {
            totals[i][j] = simd.reduce_sum_f64s(sums[i][j]);
        }
    }
    totals
}

fn sum_rows<T: Real>(runtime: &dyn Runtime, all: Rows<'_>) -> Result<Matrix> {
    let (d, cols) = all.widths();
    // Asked once and passed on, so that packing and multiplying agree.
    let width = dispatch!(|simd| panel_width::<_, T>(simd));
    let wide = d > 2 * SQUARE;
    let (chunk_len, chunks) = (DEPTH * cols.next_multiple_of(width), if wide { 4 } else { 1 });
    let mut packed = Scratch::<T>::new(chunk_len * chunks)?;
    let mut result = Matrix::zeros(d + 1, cols)?;

    // Cut the upper triangle into squares, each with its own sums.
    let places = pieces(0..d, SQUARE).flat_map(|rows| {
        pieces(rows.start..cols, SQUARE).map(move |across| (rows.clone(), across))
    });
    let (places, most) = (Vec::from_iter(places), SQUARE.min(cols.next_multiple_of(width)).pow(2));
    let mut sums = Scratch::new(places.len() * most)?;
    let mut squares = Vec::new();
    for ((rows, across), sums) in places.into_iter().zip(sums.chunks_mut(most)) {
        let (height, cols) = (rows.len().next_multiple_of(width), across.len());
        squares.push(Square { top: rows.start, left: across.start, rows: height, cols, sums });
    }

    // Pack a few chunks of rows, and add their products to every square.
    let (mut column, work) = (vec![0.0; DEPTH * chunks], if wide { usize::MAX } else { 0 });
    for rows in pieces(0..all.a.rows(), DEPTH * chunks) {
        runtime.for_each(
            work,
            packed.chunks_mut(chunk_len).zip(pieces(rows.clone(), DEPTH)),
            |(chunk, rows)| all.range(rows).pack(chunk, width),
        )?;
        runtime.for_each(work, &mut squares, |square| {
            for (chunk, rows) in packed.chunks(chunk_len).zip(pieces(rows.clone(), DEPTH)) {
                dispatch!(|simd| add_chunk(simd, chunk, rows.len(), width, square));
            }
            Ok(())
        })?;
        for j in 0..cols - d {
            let column = &mut column[..rows.len()];
            all.b.row_range(rows.clone()).col_range(j..j + 1).load_columns(column, rows.len());
            result[(d, d + j)] += dot(column, column);
        }
    }

    // Gather the squares.
    for Square { top, left, rows, cols, sums } in squares {
        for j in 0..cols {
            let len = rows.min(d - top).min(left + j + 1 - top);
            result.col_mut(left + j)[top..top + len].copy_from_slice(&sums[j * rows..][..len]);
        }
    }
    Ok(result)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, matrix, noise, upper};

    #[test]
    fn single_precision_keeps_the_variation_of_columns_with_a_large_mean() {
        let (entries, b) = (noise(300, 41, 0), noise(300, 2, 1));
        let a = matrix(300, 41, |i, j| entries[(i, j)] + if j == 3 { 0.0 } else { 1e4 });
        let both = beside(&a, &b);
        let mut expected = upper(&inner(&both, &both)).block(0..42, 0..43).unwrap();
        expected[(41, 42)] = dot(b.col(1), b.col(1));
        let found = gram(&Serial, &a.view().into(), &b.view().into(), Precision::Single).unwrap();
        assert_close(&found, &expected, 1e-11);
    }

    #[test]
    fn every_kernel_matches_the_explicit_product() {
        for (n, d) in [(300, 5), (300, 41), (9, 2 * SQUARE + 5)] {
            let (a, b) = (noise(n, d, 0), noise(n, 1, 1));
            let expected = upper(&inner(&beside(&a, &b), &beside(&a, &b)));
            for (precision, tolerance) in [(Precision::Single, 1e-6), (Precision::Double, 1e-14)] {
                at_every_level(|| {
                    let found =
                        gram(&Serial, &a.view().into(), &b.view().into(), precision).unwrap();
                    assert_close(&found, &expected, tolerance);
                });
            }
        }
    }
}
