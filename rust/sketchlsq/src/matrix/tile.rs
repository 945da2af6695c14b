//! Copies a strided block into a tile in cache, converting its element type on the way.

use faer::MatRef;

use super::transpose::transpose_blocks;
use crate::exec::memory::CACHE_LINE;
use crate::exec::partition::pieces;
use crate::exec::simd::{Real, dispatch, prefetch};

/// Copies row i of `source` to `tile[i * stride..]`.
pub(crate) fn copy_lines<U: Real, T: Real>(source: MatRef<'_, U>, tile: &mut [T], stride: usize) {
    let (lines, len) = source.shape();
    if lines == 0 || len == 0 {
        return;
    }
    let tile = &mut tile[..(lines - 1) * stride + len];
    if source.col_stride() == 1 {
        dispatch!(|_simd| copy_contiguous(source, tile, stride));
        return;
    }

    // Whole blocks are transposed in registers, and the edges entry by entry.
    let (top, left) = transpose_blocks(source, tile, stride);
    for (i, j, part) in [(0, left, source.get(..top, left..)), (top, 0, source.get(top.., ..))] {
        if part.nrows() > 0 && part.ncols() > 0 {
            dispatch!(|_simd| copy_gathered(part, &mut tile[i * stride + j..], stride));
        }
    }
}

/// Hardware prefetchers do not follow short lines that lie far apart.
const PREFETCH_BYTES: usize = 2048;
/// Entries copied at a time.
pub(super) const GROUP: usize = 8;

#[inline(always)]
fn copy_contiguous<U: Real, T: Real>(source: MatRef<'_, U>, tile: &mut [T], stride: usize) {
    let len = source.ncols();
    let ahead = PREFETCH_BYTES.div_ceil(len * size_of::<U>()) as isize * source.row_stride();
    for (i, target) in tile.chunks_mut(stride).enumerate() {
        // SAFETY: `tile` was cut to one chunk for each row, and a row is `len` adjacent entries.
        let line = unsafe { std::slice::from_raw_parts(source.ptr_inbounds_at(i, 0), len) };
        if len * size_of::<U>() <= 2 * PREFETCH_BYTES {
            let next = line.as_ptr().wrapping_offset(ahead);
            for offset in (0..len).step_by(CACHE_LINE / size_of::<U>()) {
                prefetch(next.wrapping_add(offset));
            }
            prefetch(next.wrapping_add(len - 1));
        }

        // A short line goes in fixed groups, which spares it a call of `memcpy`.
        let grouped = if len < GROUP * GROUP { len - len % GROUP } else { 0 };
        let ((groups, rest), (targets, target_rest)) =
            (line.split_at(grouped), target.split_at_mut(grouped));
        for (to, &from) in
            targets.as_chunks_mut::<GROUP>().0.iter_mut().zip(groups.as_chunks::<GROUP>().0)
        {
            for k in 0..GROUP {
                to[k] = T::narrow(from[k].widen());
            }
        }
        for (to, from) in target_rest.iter_mut().zip(rest) {
            *to = T::narrow(from.widen());
        }
    }
}

/// Walks a few source columns at a time, so that each cache line is fetched once.
#[inline(always)]
fn copy_gathered<U: Real, T: Real>(source: MatRef<'_, U>, tile: &mut [T], stride: usize) {
    let (lines, len) = source.shape();
    let step = source.col_stride();
    for band in pieces(0..lines, 512) {
        for start in (0..len).step_by(GROUP) {
            let width = GROUP.min(len - start);
            for i in band.clone() {
                let target = &mut tile[i * stride + start..][..width];
                // SAFETY: i < lines and start < len.
                let first = unsafe { source.ptr_inbounds_at(i, start) };
                // SAFETY: it is called with k < width, so the column is below `len`.
                let entry =
                    |k: usize| T::narrow(unsafe { *first.offset(k as isize * step) }.widen());
                if let Ok(target) = <&mut [T; GROUP]>::try_from(&mut *target) {
                    prefetch(first.wrapping_offset((GROUP + i % GROUP) as isize * step));
                    target.iter_mut().enumerate().for_each(|(k, to)| *to = entry(k));
                } else {
                    target.iter_mut().enumerate().for_each(|(k, to)| *to = entry(k));
                }
            }
        }
    }
}
