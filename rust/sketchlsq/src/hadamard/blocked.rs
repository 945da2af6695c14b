//! The full transform, by the recursion H_{rn} = (H_r ⊗ I_n)·(I_r ⊗ H_n).
//!
//! It runs depth first, so that each level of cache finishes what fits in it.

use super::butterfly::{Strips, transform_in_cache};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{Real, dispatch};

/// A piece that stays in the first-level cache.
pub(super) const LEAF_BYTES: usize = 16 << 10;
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
            transform(chunk, len, width, scale);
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
            strips.combine();
            Ok(())
        })
    })
}

/// [`transform_all`] on the calling thread.
pub(super) fn transform<T: Real>(data: &mut [T], len: usize, width: usize, scale: f64) {
    let (span, leaf) = (len * width, LEAF_BYTES / size_of::<T>());
    if span <= leaf || len == 1 {
        for chunk in data.chunks_mut((leaf / span).max(1) * span) {
            transform_in_cache(chunk, width, span);
            if scale != 1.0 {
                dispatch!(|_simd| chunk.iter_mut().for_each(|x| *x = *x * T::narrow(scale)));
            }
        }
        return;
    }

    let radix = top_radix(span.div_ceil(leaf), len, 3);
    for run in data.chunks_mut(span) {
        transform(run, len / radix, width, scale);
        Strips::across(run, radix, span).for_each(Strips::combine);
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
