//! The full transform, by the recursion H_{rn} = (H_r ⊗ I_n)·(I_r ⊗ H_n).
//!
//! It runs depth first, so that each level of cache finishes what fits in it.

use super::butterfly::{LEAF_BYTES, Strips, transform_in_cache};
use crate::error::Result;
use crate::exec::lookahead::Lookahead;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{Real, dispatch};

/// A piece that one thread finishes in its second-level cache.
const TASK_BYTES: usize = 512 << 10;

/// Transforms each run of `len` rows of `width` entries down its columns, and scales it.
pub(super) fn transform_all<T: Real>(
    runtime: &dyn Runtime,
    data: &mut [T],
    len: usize,
    width: usize,
    scale: f64,
) -> Result<()> {
    let (span, task) = (len * width, TASK_BYTES / size_of::<T>());
    // An entry costs less here than in other kernels, so threads pay off later.
    let work = size_of_val(data) / 16;
    if span <= task || len == 1 {
        return runtime.for_each(work, data.chunks_mut((task / span).max(1) * span), |chunk| {
            let (all, pace) = (chunk.len(), 2);
            let ahead = Lookahead::new(chunk.as_ptr(), all, all as isize, pace);
            transform_ahead(chunk, (len, width), scale, ahead);
            Ok(())
        });
    }

    // Transform the parts, and then combine them strip by strip.
    let radix = top_radix(span.div_ceil(task), len, 4);
    runtime.for_each(work, data.chunks_mut(span), |run| {
        runtime.for_each(work, run.chunks_mut(span / radix), |part| {
            transform_all(runtime, part, len / radix, width, scale)
        })?;
        runtime.for_each(work, Strips::across(run, radix, task / radix), |strips| {
            strips.combine(&mut Lookahead::default());
            Ok(())
        })
    })
}

/// [`transform_all`] on the calling thread, for data that is in cache.
pub(super) fn transform<T: Real>(data: &mut [T], len: usize, width: usize, scale: f64) {
    transform_ahead(data, (len, width), scale, Lookahead::default());
}

fn transform_ahead<T: Real>(
    data: &mut [T],
    (len, width): (usize, usize),
    scale: f64,
    mut ahead: Lookahead,
) {
    transform_by_leaves(
        data,
        (len, width),
        (LEAF_BYTES / size_of::<T>()).min((len * width).max((4 << 10) / size_of::<T>())),
        &mut ahead,
        &mut |leaf, span, ahead| {
            ahead.consume(size_of_val(leaf));
            transform_in_cache(leaf, width, span, ahead);
            if scale != 1.0 {
                dispatch!(|_simd| leaf.iter_mut().for_each(|x| *x *= T::narrow(scale)));
            }
        },
    );
}

/// The recursion. `leaf(piece, span, ahead)` is called in order on pieces of at `most` so many
/// entries, and must leave in each the transforms of its runs of `span` entries.
pub(super) fn transform_by_leaves<T: Real>(
    data: &mut [T],
    (len, width): (usize, usize),
    most: usize,
    ahead: &mut Lookahead,
    leaf: &mut impl FnMut(&mut [T], usize, &mut Lookahead),
) {
    let span = len * width;
    if span <= most || len == 1 {
        let pieces = data.chunks_mut((most / span).max(1) * span);
        return pieces.for_each(|piece| leaf(piece, span, ahead));
    }

    let radix = top_radix(span.div_ceil(most), len, 3);
    for run in data.chunks_mut(span) {
        transform_by_leaves(run, (len / radix, width), most, ahead, leaf);
        Strips::across(run, radix, span).for_each(|strips| strips.combine(ahead));
    }
}

/// Shares the stages needed to cut the data into `pieces` evenly among passes of at most `most`.
fn top_radix(pieces: usize, len: usize, most: u32) -> usize {
    let stages = pieces.next_power_of_two().min(len).ilog2();
    1 << (stages / stages.div_ceil(most))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, hadamard, noise, times};

    #[test]
    fn data_larger_than_a_task_matches_the_matrix() {
        let rows = noise(TASK_BYTES / 8 / 16 + 1, 32, 0);
        let mut data = rows.clone();
        transform_all(&Serial, &mut data.data, 32, rows.rows, 1.0).unwrap();
        assert_close(&data, &times(&rows, &hadamard(32)), 1e-14);
    }
}
