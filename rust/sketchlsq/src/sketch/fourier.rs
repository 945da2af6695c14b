//! Circular convolution of real vectors, by complex FFTs.
//!
//! A real x of even length 2h is read as the h complex numbers x₂ⱼ + i·x₂ⱼ₊₁, whose transform is Z.
//! Splitting x and y into their even and odd entries shows that the transform of x ∗ y, read in the
//! same way, is
//!
//! ```text
//! Zₖ·Wₖ − ¼(1 + e^(−2πik/h))·(Zₖ − Z̄₋ₖ)·(Wₖ − W̄₋ₖ),
//! ```
//!
//! where W belongs to y. So the real transforms themselves are never needed. A vector of odd length
//! is transformed as it is, and the second term is absent.

use std::sync::Arc;

use once_cell::race::OnceBox;
use pulp::Simd;
use rustfft::{Fft, FftNum, FftPlanner, FftPlannerScalar};

use crate::error::Result;
use crate::exec::level::{Level, level};
use crate::exec::memory;
use crate::exec::simd::{Real, dispatch, from_lanes, lanes, shuffled};

/// The precisions that have FFTs.
pub(super) trait FftReal: crate::matrix::Element + FftNum {
    /// Its own one of two values.
    fn choose<F: ForEach>(both: &Both<F>) -> &OnceBox<F::Of<Self>>;
}

/// A type for each precision.
pub(super) trait ForEach {
    type Of<T: FftReal>: Send + Sync;
}

/// A value for each precision, made when first needed. Threads that race each make it, and one
/// copy is kept, so no lock can be left held in a forked child.
pub(super) struct Both<F: ForEach>(OnceBox<F::Of<f32>>, OnceBox<F::Of<f64>>);

impl FftReal for f32 {
    fn choose<F: ForEach>(both: &Both<F>) -> &OnceBox<F::Of<Self>> {
        &both.0
    }
}

impl FftReal for f64 {
    fn choose<F: ForEach>(both: &Both<F>) -> &OnceBox<F::Of<Self>> {
        &both.1
    }
}

impl<F: ForEach> Both<F> {
    pub fn shared() -> Arc<Self> {
        Arc::new(Self(OnceBox::new(), OnceBox::new()))
    }

    pub fn get<T: FftReal>(&self, make: impl FnOnce() -> Result<F::Of<T>>) -> Result<&F::Of<T>> {
        T::choose(self).get_or_try_init(|| make().map(Box::new))
    }
}

/// Convolutions of one length. Clones share their tables.
#[derive(Clone)]
pub(super) struct Fourier {
    pub len: usize,
    plans: Arc<Both<Self>>,
}

impl ForEach for Fourier {
    type Of<T: FftReal> = Plan<T>;
}

pub(super) struct Plan<T> {
    fft: Arc<dyn Fft<T>>,
    /// ¼(1 + e^(−2πik/h)), or nothing for an odd length.
    twiddles: Vec<[T; 2]>,
}

/// rustfft has no AVX-512 kernels, so only the scalar level is below its own choice.
fn plan_fft<T: FftNum>(order: usize) -> Arc<dyn Fft<T>> {
    if matches!(level(), Level::Scalar(_)) {
        FftPlannerScalar::new().plan_fft_forward(order)
    } else {
        FftPlanner::new().plan_fft_forward(order)
    }
}

/// One thread's buffers.
pub(super) struct Workspace<'a, T> {
    plan: &'a Plan<T>,
    pub signal: Vec<T>,
    pub spectrum: Vec<[T; 2]>,
    spare: Vec<[T; 2]>,
    scratch: Vec<[T; 2]>,
}

impl Fourier {
    pub fn new(len: usize) -> Result<Self> {
        Self::ensure_room(len)?;
        Ok(Self { len, plans: Both::shared() })
    }

    /// The planner aborts if it cannot allocate its tables.
    fn ensure_room(len: usize) -> Result<()> {
        memory::ensure_available(96.0 * len as f64)
    }

    /// What a convolution is multiplied by, since the transforms are not normalised.
    pub fn gain(&self) -> f64 {
        self.order() as f64
    }

    fn order(&self) -> usize {
        if self.len.is_multiple_of(2) { self.len / 2 } else { self.len }
    }

    pub fn workspace<T: FftReal>(&self) -> Result<Workspace<'_, T>> {
        let order = self.order();
        let plan = self.plans.get::<T>(|| {
            Self::ensure_room(self.len)?;
            let twiddles = (0..if order < self.len { order } else { 0 }).map(|k| {
                let (sin, cos) = (std::f64::consts::TAU * k as f64 / order as f64).sin_cos();
                [T::narrow((1.0 + cos) / 4.0), T::narrow(-sin / 4.0)]
            });
            Ok(Plan { fft: plan_fft(order), twiddles: memory::collected(twiddles)? })
        })?;
        Ok(Workspace {
            plan,
            signal: memory::zeros(self.len)?,
            spectrum: memory::zeros(order)?,
            spare: memory::zeros(order)?,
            scratch: memory::zeros(plan.fft.get_outofplace_scratch_len())?,
        })
    }
}

impl<T: FftReal> Workspace<'_, T> {
    /// From `signal`, which is overwritten, to `spectrum`.
    pub fn forward(&mut self) {
        let Self { plan, signal, spectrum, spare, scratch } = self;
        let packed = if plan.twiddles.is_empty() {
            spare.iter_mut().zip(signal).for_each(|(to, x)| *to = [*x, T::zeroed()]);
            spare
        } else {
            signal.as_chunks_mut().0
        };
        plan.transform(packed, spectrum, scratch);
    }

    /// Makes `spectrum` that of its vector's convolution with the vector of spectrum `other`.
    pub fn convolve(&mut self, other: &[[T; 2]]) {
        self.spare_product::<false>(other);
        std::mem::swap(&mut self.spectrum, &mut self.spare);
    }

    /// Writes that convolution itself to `signal`, times [`Fourier::gain`].
    pub fn convolve_to_signal(&mut self, other: &[[T; 2]]) {
        self.spare_product::<true>(other);
        let Self { plan, signal, spectrum, spare, scratch } = self;
        if plan.twiddles.is_empty() {
            plan.transform(spare, spectrum, scratch);
            signal.iter_mut().zip(spectrum).for_each(|(to, z)| *to = z[0]);
        } else {
            plan.transform(spare, signal.as_chunks_mut().0, scratch);
        }
    }

    /// Writes the module's formula to `spare`. If `REVERSED`, entry k goes to place −k, so that a
    /// forward transform of it is the inverse one.
    fn spare_product<const REVERSED: bool>(&mut self, w: &[[T; 2]]) {
        let (z, out, twiddles) = (&self.spectrum[..], &mut self.spare[..], &self.plan.twiddles[..]);
        let h = z.len();
        if twiddles.is_empty() {
            for (k, (&z, &w)) in z.iter().zip(w).enumerate() {
                out[if REVERSED && k > 0 { h - k } else { k }] = times(z, w);
            }
            return;
        }
        let (w, twiddles, out) = (&w[..h], &twiddles[..h], &mut out[..h]);
        let done = dispatch!(|simd| vector_entries::<_, T, REVERSED>(simd, [z, w, twiddles], out));
        for k in [0].into_iter().chain(done..h) {
            let minus = (h - k) % h;
            let odd = |v: &[[T; 2]]| [v[k][0] - v[minus][0], v[k][1] + v[minus][1]];
            let (plain, cross) = (times(z[k], w[k]), times(twiddles[k], times(odd(z), odd(w))));
            out[if REVERSED { minus } else { k }] = [plain[0] - cross[0], plain[1] - cross[1]];
        }
    }
}

impl<T: FftReal> Plan<T> {
    /// `input` is overwritten.
    fn transform(&self, input: &mut [[T; 2]], output: &mut [[T; 2]], scratch: &mut [[T; 2]]) {
        let [input, output, scratch] = [input, output, scratch].map(bytemuck::cast_slice_mut);
        self.fft.process_outofplace_with_scratch(input, output, scratch);
    }
}

/// The module's formula for whole vectors from k = 1 on. Gives the first k that is left.
#[inline(always)]
fn vector_entries<S: Simd, T: Real, const REVERSED: bool>(
    simd: S,
    [z, w, twiddles]: [&[[T; 2]]; 3],
    out: &mut [[T; 2]],
) -> usize {
    let (h, step) = (out.len(), lanes::<S, T>() / 2);
    if step == 0 {
        return 1;
    }
    let (minus_one, signs) = (
        T::splat(simd, T::narrow(-1.0)),
        from_lanes::<S, T>(|lane| T::narrow(-1.0).negated_if(lane as u32)),
    );
    macro_rules! load {
        ($from:expr, $k:expr) => {
            bytemuck::pod_read_unaligned::<T::Vector<S>>(bytemuck::cast_slice(
                &$from[$k..$k + step],
            ))
        };
    }
    let mut k = 1;
    while k + step <= h {
        let minus = h + 1 - k - step;
        let (zk, wk) = (load!(z, k), load!(w, k));
        let odd_z = T::fused(simd, reversed::<S, T>(load!(z, minus)), signs, zk);
        let odd_w = T::fused(simd, reversed::<S, T>(load!(w, minus)), signs, wk);
        let cross = vector_times::<S, T>(
            simd,
            load!(twiddles, k),
            vector_times::<S, T>(simd, odd_z, odd_w, signs),
            signs,
        );
        let entries = T::fused(simd, cross, minus_one, vector_times::<S, T>(simd, zk, wk, signs));
        let (to, entries) =
            if REVERSED { (minus, reversed::<S, T>(entries)) } else { (k, entries) };
        bytemuck::cast_slice_mut(&mut out[to..to + step])
            .copy_from_slice(bytemuck::bytes_of(&entries));
        k += step;
    }
    k
}

/// The same complex numbers in the opposite order.
#[inline(always)]
fn reversed<S: Simd, T: Real>(vector: T::Vector<S>) -> T::Vector<S> {
    shuffled::<S, T>(vector, |lane| lane ^ lanes::<S, T>().saturating_sub(2))
}

/// Products of complex numbers. `signs` is −1 in the real lanes, and 1 in the others.
#[inline(always)]
fn vector_times<S: Simd, T: Real>(
    simd: S,
    a: T::Vector<S>,
    b: T::Vector<S>,
    signs: T::Vector<S>,
) -> T::Vector<S> {
    let (real, imaginary) =
        (shuffled::<S, T>(b, |lane| lane & !1), shuffled::<S, T>(b, |lane| lane | 1));
    let rotated = T::times(simd, shuffled::<S, T>(a, |lane| lane ^ 1), signs);
    T::fused(simd, a, real, T::times(simd, rotated, imaginary))
}

#[inline(always)]
fn times<T: Real>(a: [T; 2], b: [T; 2]) -> [T; 2] {
    [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{assert_close, matrix, noise};

    #[test]
    fn three_vectors_of_any_length_convolve_as_by_the_sum() {
        for n in [1, 2, 7, 12, 50] {
            let (x, fourier) = (noise(n, 3, 0), Fourier::new(n).unwrap());
            let mut fft = fourier.workspace::<f64>().unwrap();
            let spectra = [0, 1, 2].map(|j| {
                fft.signal.copy_from_slice(x.col(j));
                fft.forward();
                fft.spectrum.clone()
            });
            fft.convolve(&spectra[1]);
            fft.convolve_to_signal(&spectra[0]);

            let term = |i, at: usize| {
                x[(at / n, 0)] * x[(at % n, 1)] * x[((i + 2 * n - at / n - at % n) % n, 2)]
            };
            let expected = matrix(n, 1, |i, _| (0..n * n).map(|at| term(i, at)).sum());
            assert_close(&matrix(n, 1, |i, _| fft.signal[i] / fourier.gain()), &expected, 1e-13);
        }
    }
}
