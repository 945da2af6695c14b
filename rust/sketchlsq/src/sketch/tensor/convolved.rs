//! TensorSketch: the CountSketch of a product is the convolution of its factors' sketches.
//!
//! Pagh, *Compressed matrix multiplication* (2013).

use std::ops::Range;

use super::operator::{TensorKernel, TensorOperator, digits, fibres, for_sparse_rows};
use crate::error::Result;
use crate::exec::memory;
use crate::exec::runtime::Runtime;
use crate::matrix::{Csr, MatrixView, Operand, Output, with_output};
use crate::sketch::family::{Drawn, Family, Tails};
use crate::sketch::fourier::{FftReal, Fourier, Workspace};
use crate::sketch::hashing::{Buckets, Entry, Hashed};
use crate::sketch::operator::delegate_sketch;
use crate::sketch::spec::Spec;

/// A CountSketch whose row is the sum, modulo m, of one hash for each factor, and whose sign is the
/// product of their signs. It sketches x ⊗ y in O(Σ nᵢ + m log m).
///
/// ```
/// use sketchlsq::{MatrixView, TensorOperator, TensorSketch};
///
/// let unit = MatrixView::column(&[0.0, 1.0, 0.0]);
/// let y = TensorSketch::new(8, &[3, 3], 1)?.apply_kron(&[unit, unit])?;
/// assert_eq!(y.as_slice().iter().filter(|v| v.abs() > 0.5).count(), 1);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct TensorSketch {
    spec: Spec,
    hashes: Hashes,
    fourier: Fourier,
}

impl TensorSketch {
    pub(crate) const FAMILY: Family = Family {
        kind: "TensorSketch",
        draw: |spec| Self::new(spec.rows, &spec.dims, spec.seed).map(Drawn::tensor),
        tails: |spec| Tails { collisions: 4.0, ..Tails::of_product(spec) },
    };

    /// Takes two or more `dims`.
    ///
    /// ```
    /// assert!(sketchlsq::TensorSketch::new(8, &[3, 5], 0).is_ok());
    /// assert!(sketchlsq::TensorSketch::new(8, &[3], 0).is_err());
    /// ```
    pub fn new(m: usize, dims: &[usize], seed: u64) -> Result<Self> {
        let spec = Spec::tensor(Self::FAMILY.kind, (m, dims), Some, seed)?;
        let each =
            dims.iter().enumerate().map(|(f, &len)| Buckets::new(m, 1, seed, f).draw(0..len));
        let hashes = Hashes { rows: m, dims: dims.to_vec(), entries: each.collect::<Result<_>>()? };
        Ok(Self { spec, hashes, fourier: Fourier::new(m)? })
    }

    /// Leaves in `fft` the spectrum of a factor's CountSketch of the vector with these `entries`.
    fn factor_spectrum<T: FftReal>(
        &self,
        factor: usize,
        entries: impl Iterator<Item = (usize, T)>,
        fft: &mut Workspace<'_, T>,
    ) {
        let scale = T::narrow(if factor == 0 { 1.0 / self.fourier.gain() } else { 1.0 });
        fft.signal.fill(T::zeroed());
        let hashes = &self.hashes.entries[factor][..];
        for (entry, value) in entries.map(|(i, value)| (hashes[i], value)) {
            fft.signal[entry.row()] += entry.signed(scale * value);
        }
        fft.forward();
    }

    fn fill_kron<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: &mut [T],
    ) -> Result<()> {
        let (m, widths) = (self.spec.rows, Vec::from_iter(factors.iter().map(|f| f.shape().1)));

        // The spectrum of every column of every factor.
        let mut spectra = Vec::from_iter(widths.iter().map(|&width| vec![Vec::new(); width]));
        for (f, (factor, spectra)) in factors.iter().zip(&mut spectra).enumerate() {
            let work = widths[f].saturating_mul(factor.shape().0 + m);
            runtime.for_each(work, spectra.iter_mut().enumerate(), |(j, spectrum)| {
                let (column, mut fft) =
                    (Operand::from(factor.col_range(j..j + 1)), self.fourier.workspace()?);
                self.factor_spectrum(f, column.to_vec::<T>()?.into_iter().enumerate(), &mut fft);
                *spectrum = fft.spectrum;
                Ok(())
            })?;
        }

        // A column of the result is the convolution of one sketch from each.
        runtime.for_each(4 * out.len(), out.chunks_mut(m).enumerate(), |(j, column)| {
            let mut fft = self.fourier.workspace()?;
            for (f, index) in digits(j, &widths) {
                match f {
                    0 => fft.convolve_to_signal(&spectra[f][index]),
                    _ if f + 1 == widths.len() => fft.spectrum.copy_from_slice(&spectra[f][index]),
                    _ => fft.convolve(&spectra[f][index]),
                }
            }
            column.copy_from_slice(&fft.signal);
            Ok(())
        })
    }

    fn fill_khatri_rao<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: &mut [T],
    ) -> Result<()> {
        let loaded =
            factors.iter().map(|&f| Operand::from(f).to_vec::<T>()).collect::<Result<Vec<_>>>()?;
        let mut fft = self.fourier.workspace()?;
        let mut earlier = fft.spectrum.clone();
        for (j, column) in out.chunks_mut(self.spec.rows).enumerate() {
            runtime.check()?;
            let entries = |f: usize| {
                let len = self.spec.dims[f];
                loaded[f][j * len..][..len].iter().copied().enumerate()
            };
            self.convolve_factors(entries, &mut fft, &mut earlier);
            column.copy_from_slice(&fft.signal);
        }
        Ok(())
    }

    /// Leaves in `fft` the sketch of the product of the vectors that have `entries(factor)`.
    fn convolve_factors<T: FftReal, Entries: Iterator<Item = (usize, T)>>(
        &self,
        entries: impl Fn(usize) -> Entries,
        fft: &mut Workspace<'_, T>,
        earlier: &mut Vec<[T; 2]>,
    ) {
        for f in 0..self.spec.dims.len() {
            std::mem::swap(earlier, &mut fft.spectrum);
            self.factor_spectrum(f, entries(f), fft);
            match f {
                0 => {}
                _ if f + 1 == self.spec.dims.len() => fft.convolve_to_signal(earlier),
                _ => fft.convolve(earlier),
            }
        }
    }

    fn fill_sparse_powers<T: FftReal>(
        &self,
        runtime: &dyn Runtime,
        rows: &Csr<'_>,
        out: &mut [T],
    ) -> Result<()> {
        let state = || self.fourier.workspace::<T>().map(|fft| (fft.spectrum.clone(), fft));
        for_sparse_rows(runtime, rows, out, state, |(earlier, fft), entries, column| {
            let entries = |_| entries.iter().map(|&(i, value)| (i, T::narrow(value)));
            self.convolve_factors(entries, fft, earlier);
            column.copy_from_slice(&fft.signal);
            Ok(())
        })
    }
}

delegate_sketch!(
    TensorSketch,
    hashes,
    fn accumulate_sparse(
        &self,
        runtime: &dyn Runtime,
        input: &Csr<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        self.hashes.accumulate_sparse(runtime, input, start, out)
    }
);

impl TensorOperator for TensorSketch {}

impl TensorKernel for TensorSketch {
    fn kron(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: Output<'_>,
    ) -> Result<()> {
        with_output!(out, |out| self.fill_kron(runtime, factors, out))
    }

    fn khatri_rao(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: Output<'_>,
    ) -> Result<()> {
        with_output!(out, |out| self.fill_khatri_rao(runtime, factors, out))
    }

    fn sparse_powers(&self, runtime: &dyn Runtime, rows: &Csr<'_>, out: Output<'_>) -> Result<()> {
        with_output!(out, |out| self.fill_sparse_powers(runtime, rows, out))
    }
}

/// The operator as one CountSketch, for input that is not given by its factors.
#[derive(Clone)]
struct Hashes {
    rows: usize,
    dims: Vec<usize>,
    entries: Vec<Vec<Entry>>,
}

impl Hashed for Hashes {
    fn sizes(&self) -> (usize, usize, usize) {
        (self.rows, self.dims.iter().product(), 1)
    }

    fn entries<'a>(
        &'a self,
        cols: Range<usize>,
        buffer: &'a mut Vec<Entry>,
    ) -> Result<&'a [Entry]> {
        let (last, m) = (self.dims.len() - 1, self.rows);
        let len = self.dims[last];
        buffer.clear();
        memory::reserve(buffer, cols.len())?;
        for fibre in fibres(cols, len) {
            let leading =
                digits(fibre.start / len, &self.dims[..last]).map(|(f, i)| self.entries[f][i]);
            let shift = leading.fold(Entry::default(), |sum, entry| sum.convolved(entry, m));
            let own = &self.entries[last][fibre.start % len..][..fibre.len()];
            buffer.extend(own.iter().map(|&entry| shift.convolved(entry, m)));
        }
        Ok(buffer)
    }
}
