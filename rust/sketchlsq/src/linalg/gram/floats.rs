//! The Gram kernel in floating point.
//!
//! The layout is that of Goto and van de Geijn, *Anatomy of high-performance matrix multiplication*
//! (2008): rows are packed into panels, and a tile of sums stays in registers.

use std::marker::PhantomData;

use bytemuck::Zeroable;
use pulp::Simd;

use super::rows::{DEPTH, Rows};
use super::squares::{Kernel, Square};
use crate::error::Result;
use crate::exec::memory::CACHE_LINE;
use crate::exec::simd::{Real, as_lanes, dispatch, lanes, prefetch_near};

/// Vectors across a packed panel.
const VECTORS: usize = 3;
/// Rows for each step of the lookahead.
const GROUP: usize = 32;

/// Products in `T`. The width of a panel is asked once, so that packing and multiplying agree.
pub struct Floats<T>(usize, PhantomData<T>);

impl<T: Real> Floats<T> {
    pub fn at_this_level() -> Self {
        Self(dispatch!(|simd| panel_width::<_, T>(simd)), PhantomData)
    }
}

impl<T: Real> Kernel for Floats<T> {
    type Word = T;

    fn panel(&self) -> (usize, usize) {
        (self.0, DEPTH * self.0)
    }

    fn pack(&self, rows: Rows<'_>, panels: &mut [T]) -> Result<()> {
        rows.pack(panels, self.0)
    }

    fn add(&self, chunk: &[T], depth: usize, square: &mut Square<'_>) {
        dispatch!(|simd| add_chunk(simd, chunk, depth, self.0, square));
    }
}

#[inline(always)]
fn panel_width<S: Simd, T: Real>(_: S) -> usize {
    VECTORS * lanes::<S, T>()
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
            let left = left.as_chunks::<VECTORS>().0;
            for (left, right) in left.chunks(GROUP).zip(right.chunks(GROUP * width)) {
                for (left, right) in left.iter().zip(right.chunks_exact(width)) {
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
                square.ahead.step();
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
