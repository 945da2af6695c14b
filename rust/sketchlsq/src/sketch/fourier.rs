//! Planned real FFTs, for circular convolution.

use std::sync::Arc;

use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::error::{Error, Result};
use crate::exec::memory;

#[derive(Clone)]
pub(super) struct Fourier {
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

/// One thread's buffers.
pub(super) struct Workspace<'a> {
    plans: &'a Fourier,
    pub signal: Vec<f64>,
    pub spectrum: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Fourier {
    /// Plans of one length from one `planner` share their tables.
    pub fn new(planner: &mut RealFftPlanner<f64>, len: usize) -> Result<Self> {
        // The planner aborts if it cannot allocate its tables.
        memory::ensure_available(96.0 * len as f64)?;
        Ok(Self { forward: planner.plan_fft_forward(len), inverse: planner.plan_fft_inverse(len) })
    }

    pub fn len(&self) -> usize {
        self.forward.len()
    }

    pub fn workspace(&self) -> Result<Workspace<'_>> {
        let scratch = self.forward.get_scratch_len().max(self.inverse.get_scratch_len());
        Ok(Workspace {
            plans: self,
            signal: memory::zeros(self.len())?,
            spectrum: memory::zeros(self.len() / 2 + 1)?,
            scratch: memory::zeros(scratch)?,
        })
    }
}

impl Workspace<'_> {
    /// From `signal`, which is spoilt, to `spectrum`.
    pub fn forward(&mut self) -> Result<()> {
        let Self { plans, signal, spectrum, scratch } = self;
        let outcome = plans.forward.process_with_scratch(signal, spectrum, scratch);
        outcome.map_err(|_| Error::Numerical("an FFT was given buffers of the wrong length"))
    }

    /// From `spectrum`, which is spoilt, to `signal`, without the factor 1/len.
    pub fn inverse(&mut self) -> Result<()> {
        let Self { plans, signal, spectrum, scratch } = self;
        // These are zero already unless the data held NaN, which realfft would take for a misuse.
        spectrum[0].im = 0.0;
        if signal.len().is_multiple_of(2) {
            spectrum[signal.len() / 2].im = 0.0;
        }
        let outcome = plans.inverse.process_with_scratch(spectrum, signal, scratch);
        outcome.map_err(|_| Error::Numerical("an FFT was given buffers of the wrong length"))
    }
}

pub(super) fn multiply(spectrum: &mut [Complex64], by: &[Complex64]) {
    crate::exec::simd::dispatch!(|_simd| spectrum.iter_mut().zip(by).for_each(|(x, by)| *x *= by));
}
