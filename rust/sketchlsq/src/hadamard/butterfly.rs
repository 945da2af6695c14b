//! The vector kernels of the Walsh–Hadamard transform: several stages for each trip through memory.

use std::mem::MaybeUninit;

use bytemuck::Zeroable;
use pulp::Simd;

use crate::exec::lookahead::Lookahead;
use crate::exec::partition::pieces;
use crate::exec::simd::{Real, dispatch, from_lanes, lanes, shuffled};

/// A piece that stays in the first-level cache.
pub(super) const LEAF_BYTES: usize = 16 << 10;

/// Transforms every run of `span` entries of `data` as rows of `width` entries, stage by stage.
/// Meant for data in the first-level cache. `span / width` is a power of two.
pub(super) fn transform_in_cache<T: Real>(
    data: &mut [T],
    width: usize,
    span: usize,
    ahead: &mut Lookahead,
) {
    assert!(data.len().is_multiple_of(span) && span.is_multiple_of(width));
    assert!((span / width).is_power_of_two());
    dispatch!(|simd| in_cache(simd, data, width, span, ahead));
}

#[inline(always)]
fn in_cache<S: Simd, T: Real>(
    simd: S,
    data: &mut [T],
    width: usize,
    span: usize,
    ahead: &mut Lookahead,
) {
    let most = if S::REGISTER_COUNT >= 32 { 4 } else { 3 };
    let mut within_vectors = width == 1 && lanes::<S, T>() > 1 && span >= lanes::<S, T>();
    let mut stride = if within_vectors { lanes::<S, T>() } else { width };

    // Stores that straddle cache lines cost double. So if the data is not aligned, as NumPy's large
    // arrays are not, only the last pass writes to it.
    let (base, mut buffer) = (data.as_mut_ptr(), MaybeUninit::<AlignedLeaf>::uninit());
    let is_aligned = base.addr().is_multiple_of(size_of::<T::Vector<S>>());
    let between = if is_aligned || size_of_val(data) > LEAF_BYTES {
        base
    } else {
        buffer.as_mut_ptr().cast()
    };
    let mut from = base.cast_const();
    while within_vectors || stride < span {
        let left = (span / stride).ilog2();
        let radix = 1 << left.div_ceil(left.div_ceil(most).max(1));
        let to = if radix * stride == span { base } else { between };
        let pass = Pass { from, to, groups: data.len() / (radix * stride), stride, len: stride };
        // SAFETY: `radix * stride` divides `span` and so the length: the groups tile `data`, or as
        // much of the buffer, which the pass before has filled.
        unsafe {
            match within_vectors {
                true => pass.run::<S, true>(simd, radix, ahead),
                false => pass.run::<S, false>(simd, radix, ahead),
            }
        }
        (from, within_vectors, stride) = (to, false, stride * radix);
    }
}

#[repr(align(64))]
struct AlignedLeaf {
    _bytes: [u8; LEAF_BYTES],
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
    pub fn combine(self, ahead: &mut Lookahead) {
        let Self { base, count, stride, len, .. } = self;
        // Stores that straddle cache lines cost double, so step to a boundary first.
        let head = base.align_offset(crate::exec::memory::CACHE_LINE).min(len);
        // SAFETY: the constructors gave this value sole use of `len` entries at each of `count`
        // strides.
        dispatch!(|simd| unsafe {
            for (start, len) in [(0, head), (head, len - head)] {
                let to = base.add(start);
                Pass { from: to, to, groups: 1, stride, len }.run::<_, false>(simd, count, ahead);
            }
        });
    }
}

/// Combines rows of `len` entries, `stride` apart, in each of `groups` adjacent groups.
#[derive(Clone, Copy)]
struct Pass<T> {
    from: *const T,
    to: *mut T,
    groups: usize,
    stride: usize,
    len: usize,
}

impl<T: Real> Pass<T> {
    /// # Safety
    /// With `radix` rows in a group, they can be read at `from` and written at `to`, which are
    /// equal or disjoint. With `WITHIN`, `len` is one vector.
    #[inline(always)]
    unsafe fn run<S: Simd, const WITHIN: bool>(self, simd: S, radix: usize, ahead: &mut Lookahead) {
        // SAFETY: the caller's promise is passed on with the same radix.
        unsafe {
            match radix {
                1 => self.vectors::<S, 1, WITHIN>(simd, ahead),
                2 => self.vectors::<S, 2, WITHIN>(simd, ahead),
                4 => self.vectors::<S, 4, WITHIN>(simd, ahead),
                8 => self.vectors::<S, 8, WITHIN>(simd, ahead),
                _ => self.vectors::<S, 16, WITHIN>(simd, ahead),
            }
        }
    }

    /// # Safety
    /// As for [`Pass::run`].
    #[inline(always)]
    unsafe fn vectors<S: Simd, const R: usize, const WITHIN: bool>(
        self,
        simd: S,
        ahead: &mut Lookahead,
    ) {
        let (step, butterflies, mut cursor) = (lanes::<S, T>(), Butterflies::new(simd), *ahead);
        let (stride, len) = if WITHIN { (step, step) } else { (self.stride, self.len) };
        for group in 0..self.groups {
            for index in 0..len / step {
                let at = group * R * stride + index * step;
                // SAFETY: a whole vector at this offset ends by `len`.
                unsafe {
                    butterflies.apply::<R, WITHIN>(self.from.add(at), self.to.add(at), stride)
                };
                if R >= 4 {
                    cursor.step();
                }
            }
        }
        *ahead = cursor;
        if !len.is_multiple_of(step) {
            // SAFETY: the same rows.
            unsafe { self.entries::<R>(len - len % step) };
        }
    }

    /// The entries from `first` on of each row. Inlined, its set-up would slow the short passes.
    ///
    /// # Safety
    /// As for [`Pass::run`].
    #[inline(never)]
    unsafe fn entries<const R: usize>(self, first: usize) {
        let butterflies = Butterflies::new(pulp::Scalar);
        for group in 0..self.groups {
            for at in (first..self.len).map(|offset| group * R * self.stride + offset) {
                // SAFETY: one entry below `len`.
                unsafe {
                    butterflies.apply::<R, false>(self.from.add(at), self.to.add(at), self.stride)
                };
            }
        }
    }
}

/// The stages (a, b) ← (a + b, a − b) on vectors in registers.
#[derive(Clone, Copy)]
pub(super) struct Butterflies<S: Simd, T: Real> {
    simd: S,
    /// a − b is computed as −1·b + a. That is the same number, and on processors with separate
    /// adders it puts the multipliers to work too.
    minus_one: T::Vector<S>,
}

#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
impl<S: Simd, T: Real> Butterflies<S, T> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        // Hidden from the compiler, which would turn the product back into a subtraction.
        let minus_one = T::narrow(-1.0);
        let minus_one =
            if lanes::<S, T>() > 1 { std::hint::black_box(minus_one) } else { minus_one };
        Self { simd, minus_one: T::splat(simd, minus_one) }
    }

    /// # Safety
    /// A vector at each of `from`, `from + stride`, … (`R` in all) can be read, and written at
    /// `to`.
    #[inline(always)]
    unsafe fn apply<const R: usize, const WITHIN: bool>(
        self,
        from: *const T,
        to: *mut T,
        stride: usize,
    ) {
        let mut rows = [T::Vector::<S>::zeroed(); R];
        for i in 0..R {
            // SAFETY: row i < R.
            rows[i] = unsafe { from.add(i * stride).cast::<T::Vector<S>>().read_unaligned() };
            if WITHIN {
                rows[i] = self.within(rows[i]);
            }
        }
        self.across(&mut rows);
        for i in 0..R {
            // SAFETY: row i < R.
            unsafe { to.add(i * stride).cast::<T::Vector<S>>().write_unaligned(rows[i]) };
        }
    }

    /// The transform of order `R`, lane by lane.
    #[inline(always)]
    pub fn across<const R: usize>(self, rows: &mut [T::Vector<S>; R]) {
        self.row_stage::<R, 1>(rows);
        self.row_stage::<R, 2>(rows);
        self.row_stage::<R, 4>(rows);
        self.row_stage::<R, 8>(rows);
    }

    /// The transform of the lanes of one vector.
    #[inline(always)]
    pub fn within(self, vector: T::Vector<S>) -> T::Vector<S> {
        let vector = self.lane_stage::<2>(self.lane_stage::<1>(vector));
        self.lane_stage::<8>(self.lane_stage::<4>(vector))
    }

    #[inline(always)]
    fn row_stage<const R: usize, const GAP: usize>(self, rows: &mut [T::Vector<S>; R]) {
        if GAP < R {
            for pair in 0..R / 2 {
                let low = pair / GAP * 2 * GAP + pair % GAP;
                let (a, b) = (rows[low], rows[low + GAP]);
                rows[low] = T::plus(self.simd, a, b);
                rows[low + GAP] = T::fused(self.simd, self.minus_one, b, a);
            }
        }
    }

    /// The stage that pairs lanes `GAP` apart.
    #[inline(always)]
    fn lane_stage<const GAP: usize>(self, vector: T::Vector<S>) -> T::Vector<S> {
        if GAP >= lanes::<S, T>() {
            return vector;
        }
        let signs = from_lanes::<S, T>(|lane| T::narrow(if lane & GAP == 0 { 1.0 } else { -1.0 }));
        T::fused(self.simd, vector, signs, shuffled::<S, T>(vector, |lane| lane ^ GAP))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{assert_close, hadamard, noise, times};

    #[test]
    fn every_radix_matches_the_matrix() {
        for (len, width) in [(1, 1), (4, 1), (32, 1), (256, 1), (2, 3), (16, 11), (128, 9)] {
            let rows = noise(width, len, 0);
            let expected = times(&rows, &hadamard(len));
            at_every_level(|| {
                let mut data = rows.clone();
                transform_in_cache(&mut data.data, width, len * width, &mut Lookahead::default());
                assert_close(&data, &expected, 1e-14);
            });
        }
    }

    #[test]
    fn strips_combine_as_the_matrix_does() {
        let rows = noise(37, 8, 0);
        at_every_level(|| {
            let mut data = rows.clone();
            Strips::across(&mut data.data, 8, 20)
                .for_each(|strips| strips.combine(&mut Lookahead::default()));
            assert_close(&data, &times(&rows, &hadamard(8)), 1e-14);
        });
    }
}
