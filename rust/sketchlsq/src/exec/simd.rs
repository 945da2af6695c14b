//! Kernels that are generic over the vector instructions, and the element types that they work on.
//!
//! A kernel is an `#[inline(always)]` function generic over [`pulp::Simd`], entered through
//! [`dispatch!`]. Whatever it calls in a hot loop must be inlined too, or it is compiled without
//! the vector instructions.

use std::ops::{Add, AddAssign, Mul, MulAssign, Sub};

use bytemuck::Pod;
use pulp::Simd;

/// The arithmetic that kernels need of `f32` and `f64`.
#[doc(hidden)]
pub trait Real:
    Pod
    + Send
    + Sync
    + PartialEq
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + AddAssign
    + MulAssign
{
    type Vector<S: Simd>: Pod;

    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
    /// Negated if `count` is odd.
    fn negated_if(self, count: u32) -> Self;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn plus<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn times<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// `a * b + c`.
    fn fused<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
}

macro_rules! real {
    ($t:ty, $bits:ty, $vector:ident, $splat:ident, $add:ident, $mul:ident, $fused:ident) => {
        impl Real for $t {
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $t
            }
            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn negated_if(self, count: u32) -> Self {
                Self::from_bits(self.to_bits() ^ <$bits>::from(count) << (<$bits>::BITS - 1))
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn plus<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn times<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$mul(a, b)
            }
            #[inline(always)]
            fn fused<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$fused(a, b, c)
            }
        }
    };
}
real!(f32, u32, f32s, splat_f32s, add_f32s, mul_f32s, mul_add_e_f32s);
real!(f64, u64, f64s, splat_f64s, add_f64s, mul_f64s, mul_add_e_f64s);

#[inline(always)]
pub(crate) const fn lanes<S: Simd, T: Real>() -> usize {
    size_of::<T::Vector<S>>() / size_of::<T>()
}

#[inline(always)]
pub(crate) fn as_lanes<T: Pod, V: Pod>(vector: &mut V) -> &mut [T] {
    bytemuck::cast_slice_mut(std::slice::from_mut(vector))
}

#[inline(always)]
pub(crate) fn from_lanes<S: Simd, T: Real>(entry: impl Fn(usize) -> T) -> T::Vector<S> {
    let mut vector: T::Vector<S> = bytemuck::Zeroable::zeroed();
    for lane in 0..lanes::<S, T>() {
        as_lanes::<T, _>(&mut vector)[lane] = entry(lane);
    }
    vector
}

/// Lane i is lane `source(i)` of `vector`. For a fixed pattern, this compiles to one shuffle.
#[inline(always)]
pub(crate) fn shuffled<S: Simd, T: Real>(
    mut vector: T::Vector<S>,
    source: impl Fn(usize) -> usize,
) -> T::Vector<S> {
    let entries = &*as_lanes::<T, _>(&mut vector);
    from_lanes::<S, T>(
        #[inline(always)]
        |lane| entries[source(lane)],
    )
}

/// Loads one vector of `T` from entries of either precision.
///
/// # Safety
/// `source` points to `lanes::<S, T>()` readable entries.
#[inline(always)]
pub(crate) unsafe fn load_as<S: Simd, U: Real, T: Real>(source: *const U) -> T::Vector<S> {
    if size_of::<U>() == size_of::<T>() {
        // SAFETY: `U` is `T`, and the caller guarantees the range.
        return unsafe { source.cast::<T::Vector<S>>().read_unaligned() };
    }
    let mut vector: T::Vector<S> = bytemuck::Zeroable::zeroed();
    for (i, lane) in as_lanes::<T, _>(&mut vector).iter_mut().enumerate() {
        // SAFETY: `i` is below the lane count.
        *lane = T::narrow(unsafe { source.add(i).read() }.widen());
    }
    vector
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(_address.cast());
    }
}

/// [`prefetch`] for data that is already in the second-level cache and about to be used.
#[inline(always)]
pub(crate) fn prefetch_near<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: as for `prefetch`.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

/// The `f64` lanes of a vector at the level in use.
pub(crate) fn double_lanes() -> usize {
    #[inline(always)]
    fn of<S: Simd>(_: S) -> usize {
        lanes::<S, f64>()
    }
    dispatch!(|simd| of(simd))
}

#[inline(always)]
pub(crate) fn vectorize<S: Simd, R>(simd: S, body: impl FnOnce() -> R) -> R {
    struct Body<F>(F);
    impl<R, F: FnOnce() -> R> pulp::WithSimd for Body<F> {
        type Output = R;

        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> R {
            self.0()
        }
    }
    simd.vectorize(Body(body))
}

/// Compiles `$body` once for each level, and runs the one for the level in use.
macro_rules! dispatch {
    (|$simd:ident| $body:expr) => {
        match $crate::exec::level::level() {
            #[cfg(target_arch = "x86_64")]
            $crate::exec::level::Level::Avx512($simd) => $crate::exec::simd::dispatch!(@run $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::exec::level::Level::Avx2($simd) => $crate::exec::simd::dispatch!(@run $simd, $body),
            #[cfg(target_arch = "aarch64")]
            $crate::exec::level::Level::Neon($simd) => $crate::exec::simd::dispatch!(@run $simd, $body),
            $crate::exec::level::Level::Scalar($simd) => $crate::exec::simd::dispatch!(@run $simd, $body),
        }
    };
    (@run $simd:ident, $body:expr) => {
        $crate::exec::simd::vectorize($simd, #[inline(always)] || $body)
    };
}
pub(crate) use dispatch;
