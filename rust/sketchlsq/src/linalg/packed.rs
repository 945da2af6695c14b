//! The inner kernel of the Gram matrix.
//!
//! The layout is that of Goto and van de Geijn, *Anatomy of high-performance matrix multiplication*
//! (2008): rows are packed into panels, and a tile of sums stays in registers.

use bytemuck::Zeroable;
use pulp::Simd;

use crate::exec::memory::CACHE_LINE;
use crate::exec::partition::pieces;
use crate::exec::simd::{Real, as_lanes, lanes, prefetch_near};
use crate::matrix::Operand;

/// Rows in a packed chunk.
pub const DEPTH: usize = 256;
/// Vectors across a packed panel.
const VECTORS: usize = 3;

/// One task's part of the result.
pub struct Square<'a> {
    pub top: usize,
    pub left: usize,
    pub rows: usize,
    pub cols: usize,
    /// Column-major, with `rows` rows.
    pub sums: &'a mut [f64],
}

#[inline(always)]
pub fn panel_width<S: Simd, T: Real>(_: S) -> usize {
    VECTORS * lanes::<S, T>()
}

/// Stores [A b] as panels of `width` columns, each row-major with `DEPTH` rows, from row `top`.
pub fn pack<T: Real>(a: &Operand<'_>, b: &Operand<'_>, chunk: &mut [T], top: usize, width: usize) {
    let d = a.cols();
    // Rows that are stored together are read together.
    for rows in pieces(0..a.rows(), if a.view.is_row_major() { 32 } else { DEPTH }) {
        let (a, b) = (a.row_range(rows.clone()), b.row_range(rows.clone()));
        for (panel, cols) in chunk.chunks_mut(DEPTH * width).zip(pieces(0..d + b.cols(), width)) {
            let (panel, split) =
                (&mut panel[(top + rows.start) * width..], d.clamp(cols.start, cols.end));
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
pub fn add_chunk<S: Simd, T: Real>(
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
