//! The vector kernels of the Walsh–Hadamard transform: several stages for each trip through memory.

use bytemuck::Zeroable;
use pulp::Simd;

use crate::exec::partition::pieces;
use crate::exec::simd::{Real, as_lanes, dispatch, lanes};

/// Transforms every run of `span` entries of `data` as rows of `width` entries, stage by stage.
/// Meant for data in the first-level cache. `span / width` is a power of two.
pub(super) fn transform_in_cache<T: Real>(data: &mut [T], width: usize, span: usize) {
    assert!(data.len().is_multiple_of(span) && span.is_multiple_of(width));
    assert!((span / width).is_power_of_two());
    dispatch!(|simd| in_cache(simd, data, width, span));
}

#[inline(always)]
fn in_cache<S: Simd, T: Real>(simd: S, data: &mut [T], width: usize, span: usize) {
    let most = if S::REGISTER_COUNT >= 32 { 4 } else { 3 };
    let mut stride = width;
    let mut within_vectors = width == 1 && lanes::<S, T>() > 1 && span >= lanes::<S, T>();
    if within_vectors {
        stride = lanes::<S, T>();
    }
    while within_vectors || stride < span {
        let left = (span / stride).ilog2();
        let radix = 1 << left.div_ceil(left.div_ceil(most).max(1));
        let (base, groups) = (data.as_mut_ptr(), data.len() / (radix * stride));
        // SAFETY: `radix * stride` divides `span` and so the length: the groups tile `data`.
        unsafe {
            if within_vectors {
                sweep::<S, T, true>(simd, radix, base, groups, stride, stride);
            } else {
                sweep::<S, T, false>(simd, radix, base, groups, stride, stride);
            }
        }
        within_vectors = false;
        stride *= radix;
    }
}

/// Equal runs of entries at a fixed distance from each other, borrowed exclusively.
pub(super) struct Strips<'a, T> {
    base: *mut T,
    count: usize,
    stride: usize,
    len: usize,
    borrow: std::marker::PhantomData<&'a mut [T]>,
}

// SAFETY: a `Strips` is an exclusive borrow of plain numbers, like `&mut [T]`.
unsafe impl<T: Send> Send for Strips<'_, T> {}

impl<'a, T: Real> Strips<'a, T> {
    /// Cuts `data` into `count` parts (2, 4, 8 or 16), and those across into strips of `len`.
    pub fn across(data: &'a mut [T], count: usize, len: usize) -> impl Iterator<Item = Self> {
        let stride = data.len() / count;
        let whole = Self::at(data, count, 0..stride);
        pieces(0..stride, len).map(move |piece| Self {
            base: whole.base.wrapping_add(piece.start),
            len: piece.len(),
            ..whole
        })
    }

    /// The strips at `piece` of each of the `count` parts of `data`.
    pub fn at(data: &'a mut [T], count: usize, piece: std::ops::Range<usize>) -> Self {
        let stride = data.len() / count;
        assert!(matches!(count, 2 | 4 | 8 | 16) && piece.end <= stride);
        let base = data.as_mut_ptr().wrapping_add(piece.start);
        Self { base, count, stride, len: piece.len(), borrow: std::marker::PhantomData }
    }

    /// Replaces the strips by their Hadamard combinations.
    pub fn combine(self) {
        let Self { base, count, stride, len, .. } = self;
        // Stores that straddle cache lines cost double, so step to a boundary first.
        let head = base.align_offset(crate::exec::memory::CACHE_LINE).min(len);
        // SAFETY: the constructors gave this value sole use of `len` entries at each of `count` strides.
        dispatch!(|simd| unsafe {
            for (start, len) in [(0, head), (head, len - head)] {
                sweep::<_, T, false>(simd, count, base.add(start), 1, stride, len);
            }
        });
    }
}

/// Combines `radix` rows of `len` entries, `stride` apart, in each of `groups` adjacent groups.
///
/// # Safety
/// Those rows are valid for reads and writes. With `WITHIN`, `len` is one vector.
#[inline(always)]
unsafe fn sweep<S: Simd, T: Real, const WITHIN: bool>(
    simd: S,
    radix: usize,
    base: *mut T,
    groups: usize,
    stride: usize,
    len: usize,
) {
    // SAFETY: the caller's promise is passed on with the same radix.
    unsafe {
        match radix {
            1 => sweep_radix::<S, T, 1, WITHIN>(simd, base, groups, stride, len),
            2 => sweep_radix::<S, T, 2, WITHIN>(simd, base, groups, stride, len),
            4 => sweep_radix::<S, T, 4, WITHIN>(simd, base, groups, stride, len),
            8 => sweep_radix::<S, T, 8, WITHIN>(simd, base, groups, stride, len),
            _ => sweep_radix::<S, T, 16, WITHIN>(simd, base, groups, stride, len),
        }
    }
}

/// # Safety
/// As for [`sweep`].
#[inline(always)]
unsafe fn sweep_radix<S: Simd, T: Real, const R: usize, const WITHIN: bool>(
    simd: S,
    base: *mut T,
    groups: usize,
    stride: usize,
    len: usize,
) {
    let step = lanes::<S, T>();
    let (stride, len) = if WITHIN { (step, step) } else { (stride, len) };
    let whole = len - len % step;
    for group in 0..groups {
        let first = base.wrapping_add(group * R * stride);
        for index in 0..len / step {
            // SAFETY: a whole vector at this offset ends by `len`.
            unsafe { butterfly::<S, T, R, WITHIN>(simd, first.add(index * step), stride) };
        }
        for offset in whole..len {
            // SAFETY: one entry below `len`.
            unsafe { butterfly::<_, T, R, false>(pulp::Scalar, first.add(offset), stride) };
        }
    }
}

/// # Safety
/// A vector at each of `first`, `first + stride`, … (`R` in all) is valid for reads and writes.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
unsafe fn butterfly<S: Simd, T: Real, const R: usize, const WITHIN: bool>(
    simd: S,
    first: *mut T,
    stride: usize,
) {
    let mut rows = [T::Vector::<S>::zeroed(); R];
    for i in 0..R {
        // SAFETY: row i < R.
        rows[i] = unsafe { first.add(i * stride).cast::<T::Vector<S>>().read_unaligned() };
        if WITHIN {
            rows[i] = lane_stage::<S, T, 1>(simd, rows[i]);
            rows[i] = lane_stage::<S, T, 2>(simd, rows[i]);
            rows[i] = lane_stage::<S, T, 4>(simd, rows[i]);
            rows[i] = lane_stage::<S, T, 8>(simd, rows[i]);
        }
    }

    row_stage::<S, T, R, 1>(simd, &mut rows);
    row_stage::<S, T, R, 2>(simd, &mut rows);
    row_stage::<S, T, R, 4>(simd, &mut rows);
    row_stage::<S, T, R, 8>(simd, &mut rows);

    for i in 0..R {
        // SAFETY: row i < R.
        unsafe { first.add(i * stride).cast::<T::Vector<S>>().write_unaligned(rows[i]) };
    }
}

#[inline(always)]
fn row_stage<S: Simd, T: Real, const R: usize, const GAP: usize>(
    simd: S,
    rows: &mut [T::Vector<S>; R],
) {
    if GAP < R {
        for pair in 0..R / 2 {
            let low = pair / GAP * 2 * GAP + pair % GAP;
            let (a, b) = (rows[low], rows[low + GAP]);
            rows[low] = T::plus(simd, a, b);
            rows[low + GAP] = T::minus(simd, a, b);
        }
    }
}

/// The stage that pairs lanes `GAP` apart. The lane loop compiles to one shuffle.
#[inline(always)]
fn lane_stage<S: Simd, T: Real, const GAP: usize>(
    simd: S,
    mut vector: T::Vector<S>,
) -> T::Vector<S> {
    if GAP >= lanes::<S, T>() {
        return vector;
    }
    let (mut partners, mut signs) = (vector, vector);
    for lane in 0..lanes::<S, T>() {
        as_lanes::<T, _>(&mut partners)[lane] = as_lanes::<T, _>(&mut vector)[lane ^ GAP];
        as_lanes::<T, _>(&mut signs)[lane] = T::narrow(if lane & GAP == 0 { 1.0 } else { -1.0 });
    }
    T::fused(simd, vector, signs, partners)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::{assert_close, hadamard, noise, times};

    #[test]
    fn every_radix_matches_the_matrix() {
        for (len, width) in [(1, 1), (4, 1), (32, 1), (256, 1), (2, 3), (16, 11), (128, 9)] {
            let rows = noise(width, len, 0);
            let expected = times(&rows, &hadamard(len));
            at_every_level(|| {
                let mut data = rows.clone();
                transform_in_cache(&mut data.data, width, len * width);
                assert_close(&data, &expected, 1e-14);
            });
        }
    }

    #[test]
    fn strips_combine_as_the_matrix_does() {
        let rows = noise(37, 8, 0);
        at_every_level(|| {
            let mut data = rows.clone();
            Strips::across(&mut data.data, 8, 20).for_each(Strips::combine);
            assert_close(&data, &times(&rows, &hadamard(8)), 1e-14);
        });
    }
}
