//! The Gram matrix Aᵀ[A b] in one read.
//!
//! The layout is that of Goto and van de Geijn, *Anatomy of high-performance matrix multiplication*:
//! rows are packed into panels, and a tile of sums stays in registers. A general product packs both
//! operands, which here are the same. This kernel packs each row once, applying weights and rounding
//! to `f32` on the way, and always sums across blocks in `f64`.

use bytemuck::Zeroable;
use pulp::Simd;

use super::vector::{dot, dot_with};
use crate::error::Result;
use crate::exec::memory::CACHE_LINE;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, as_lanes, dispatch, lanes, prefetch_near};
use crate::matrix::{Matrix, Operand, Precision};

/// Rows in a packed chunk.
pub const DEPTH: usize = 256;
/// Columns on each side of a task's square of the result; a multiple of every panel width.
const SQUARE: usize = 192;
/// Vectors across a packed panel.
const VECTORS: usize = 3;
/// Up to this many columns, dot products beat packing.
const NARROW: usize = 12;

/// The upper triangle of AᵀA beside Aᵀb, above a last row with the squared norms of b's columns.
pub fn gram(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    precision: Precision,
) -> Result<Matrix> {
    let cols = a.cols() + b.cols();
    // Wide results are shared out by squares. Narrow ones have too few, and are cheap to copy.
    let parts = if a.cols() > 2 * SQUARE { 1 } else { part_count(a.rows(), (32 * cols).max(4096)) };
    let leaf = |index| {
        let rows = part(a.rows(), parts, index);
        let (a, b) = (a.row_range(rows.clone()), b.row_range(rows));
        if cols <= NARROW {
            sum_dots(runtime, &a, &b)
        } else if precision == Precision::Single {
            sum_rows::<f32>(runtime, &a, &b)
        } else {
            sum_rows::<f64>(runtime, &a, &b)
        }
    };
    runtime.reduce(a.rows().saturating_mul(cols), parts, &leaf, &Matrix::plus)
}

/// For so few columns that a packed panel would be mostly padding.
fn sum_dots(runtime: &dyn Runtime, a: &Operand<'_>, b: &Operand<'_>) -> Result<Matrix> {
    let (d, cols) = (a.cols(), a.cols() + b.cols());
    let (mut result, mut tile) = (Matrix::zeros(d + 1, cols)?, Scratch::new(DEPTH * cols)?);
    for rows in pieces(0..a.rows(), DEPTH) {
        runtime.check()?;
        a.row_range(rows.clone()).load_columns(&mut tile, DEPTH);
        b.row_range(rows.clone()).load_columns(&mut tile[d * DEPTH..], DEPTH);
        let tile = &*tile;
        dispatch!(|simd| for j in 0..cols {
            let column = &tile[j * DEPTH..][..rows.len()];
            for i in 0..=j.min(d) {
                result[(i, j)] +=
                    dot_with(simd, column, &tile[if i < d { i } else { j } * DEPTH..]);
            }
        });
    }
    Ok(result)
}

struct Square<'a> {
    top: usize,
    left: usize,
    rows: usize,
    cols: usize,
    /// Column-major, with `rows` rows.
    sums: &'a mut [f64],
}

fn sum_rows<T: Real>(runtime: &dyn Runtime, a: &Operand<'_>, b: &Operand<'_>) -> Result<Matrix> {
    let (d, cols) = (a.cols(), a.cols() + b.cols());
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
    for rows in pieces(0..a.rows(), DEPTH * chunks) {
        runtime.for_each(
            work,
            packed.chunks_mut(chunk_len).zip(pieces(rows.clone(), DEPTH)),
            |(chunk, rows)| {
                pack(&a.row_range(rows.clone()), &b.row_range(rows), chunk, width);
                Ok(())
            },
        )?;
        runtime.for_each(work, &mut squares, |square| {
            for (chunk, rows) in packed.chunks(chunk_len).zip(pieces(rows.clone(), DEPTH)) {
                dispatch!(|simd| add_chunk(simd, chunk, rows.len(), width, square));
            }
            Ok(())
        })?;
        for j in 0..b.cols() {
            let column = &mut column[..rows.len()];
            b.row_range(rows.clone()).col_range(j..j + 1).load_columns(column, rows.len());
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

#[inline(always)]
fn panel_width<S: Simd, T: Real>(_: S) -> usize {
    VECTORS * lanes::<S, T>()
}

/// Stores [A b] as panels of `width` columns, each row-major with `DEPTH` rows.
fn pack<T: Real>(a: &Operand<'_>, b: &Operand<'_>, chunk: &mut [T], width: usize) {
    let d = a.cols();
    // Rows that are stored together are read together.
    for rows in pieces(0..a.rows(), if a.view.is_row_major() { 32 } else { DEPTH }) {
        let (a, b) = (a.row_range(rows.clone()), b.row_range(rows.clone()));
        for (panel, cols) in chunk.chunks_mut(DEPTH * width).zip(pieces(0..d + b.cols(), width)) {
            let (panel, split) = (&mut panel[rows.start * width..], d.clamp(cols.start, cols.end));
            if split > cols.start {
                a.col_range(cols.start..split).load_rows(panel, width);
            }
            if split < cols.end {
                b.col_range(split - d..cols.end - d)
                    .load_rows(&mut panel[split - cols.start..], width);
            }
        }
    }
}

#[inline(always)]
fn add_chunk<S: Simd, T: Real>(
    simd: S,
    chunk: &[T],
    depth: usize,
    width: usize,
    square: &mut Square<'_>,
) {
    assert_eq!(width, panel_width::<S, T>(simd));
    // As many sums as the registers hold, in a count that divides the panel.
    match (lanes::<S, T>(), S::REGISTER_COUNT >= 32) {
        (8.., true) => add_tiles::<S, T, 8>(simd, chunk, depth, square),
        (2.., true) => add_tiles::<S, T, 6>(simd, chunk, depth, square),
        (4.., false) => add_tiles::<S, T, 4>(simd, chunk, depth, square),
        _ => add_tiles::<S, T, 3>(simd, chunk, depth, square),
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
fn add_tiles<S: Simd, T: Real, const COLS: usize>(
    simd: S,
    chunk: &[T],
    depth: usize,
    square: &mut Square<'_>,
) {
    let (width, lanes) = (panel_width::<S, T>(simd), lanes::<S, T>());
    let panel = |col: usize| &chunk[col / width * width * DEPTH..][..depth * width];
    for j in (0..square.cols).step_by(COLS) {
        let (right, offset) = (panel(square.left + j), j % width / COLS * COLS);
        for i in (0..square.rows).step_by(width) {
            if square.top + i >= square.left + j + COLS {
                break;
            }

            // Sum the chunk's outer products in registers.
            let left: &[T::Vector<S>] = bytemuck::cast_slice(panel(square.top + i));
            let mut tile = [[T::Vector::<S>::zeroed(); VECTORS]; COLS];
            for (left, right) in left.as_chunks::<VECTORS>().0.iter().zip(right.chunks_exact(width))
            {
                let right = &right[offset..offset + COLS];
                for line in (0..size_of_val(left)).step_by(CACHE_LINE) {
                    prefetch_near(left.as_ptr().wrapping_byte_add(1536 + line));
                }
                prefetch_near(right.as_ptr().wrapping_add(8 * width));
                for c in 0..COLS {
                    let value = T::splat(simd, right[c]);
                    for v in 0..VECTORS {
                        tile[c][v] = T::fused(simd, left[v], value, tile[c][v]);
                    }
                }
            }

            // Add them to the square, in `f64`.
            for c in 0..COLS {
                let sums = &mut square.sums[(j + c) * square.rows + i..][..width];
                for v in 0..VECTORS {
                    let mut vector = tile[c][v];
                    let terms = as_lanes::<T, _>(&mut vector);
                    for lane in 0..lanes {
                        sums[v * lanes + lane] += terms[lane].widen();
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, noise, upper};

    #[test]
    fn every_kernel_matches_the_explicit_product() {
        for (n, d) in [(300, 5), (300, 29), (9, 2 * SQUARE + 5)] {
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
