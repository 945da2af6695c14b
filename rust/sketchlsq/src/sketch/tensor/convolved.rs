//! TensorSketch: the CountSketch of a product is the convolution of its factors' sketches.
//!
//! Pagh, *Compressed matrix multiplication*.

use super::operator::{TensorKernel, TensorOperator, digits, fibres};
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, MatrixView, Operand};
use crate::sketch::buckets::{Buckets, Entry};
use crate::sketch::family::{Drawn, Family, Tails};
use crate::sketch::fourier::{Fourier, Workspace, multiply};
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
        Ok(Self { spec, hashes, fourier: Fourier::new(&mut realfft::RealFftPlanner::new(), m)? })
    }

    /// Leaves in `fft` the spectrum of the CountSketch of one column of a factor.
    fn factor_spectrum(
        &self,
        factor: usize,
        column: &[f64],
        fft: &mut Workspace<'_>,
    ) -> Result<()> {
        let scale = if factor == 0 { 1.0 / self.spec.rows as f64 } else { 1.0 };
        fft.signal.fill(0.0);
        for (entry, value) in self.hashes.entries[factor].iter().zip(column) {
            fft.signal[entry.row()] += entry.sign() * scale * value;
        }
        fft.forward()
    }
}

delegate_sketch!(TensorSketch, hashes);

impl TensorOperator for TensorSketch {}

impl TensorKernel for TensorSketch {
    fn fill_kron(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: &mut Matrix,
    ) -> Result<()> {
        let (m, widths) = (self.spec.rows, Vec::from_iter(factors.iter().map(|f| f.shape().1)));

        // The spectrum of every column of every factor.
        let mut spectra = Vec::from_iter(widths.iter().map(|&width| vec![Vec::new(); width]));
        for (f, (factor, spectra)) in factors.iter().zip(&mut spectra).enumerate() {
            let work = widths[f].saturating_mul(factor.shape().0 + m);
            runtime.for_each(work, spectra.iter_mut().enumerate(), |(j, spectrum)| {
                let (column, mut fft) =
                    (Operand::from(factor.col_range(j..j + 1)), self.fourier.workspace()?);
                self.factor_spectrum(f, &column.to_matrix()?.data, &mut fft)?;
                *spectrum = fft.spectrum;
                Ok(())
            })?;
        }

        // A column of the result is the inverse transform of one spectrum from each.
        runtime.for_each(4 * out.data.len(), out.columns_mut().enumerate(), |(j, column)| {
            let mut fft = self.fourier.workspace()?;
            fft.spectrum.fill(1.0.into());
            digits(j, &widths)
                .for_each(|(f, index)| multiply(&mut fft.spectrum, &spectra[f][index]));
            fft.inverse()?;
            column.copy_from_slice(&fft.signal);
            Ok(())
        })
    }

    fn fill_khatri_rao(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: &mut [f64],
    ) -> Result<()> {
        let loaded =
            factors.iter().map(|&f| Operand::from(f).to_matrix()).collect::<Result<Vec<_>>>()?;
        let mut fft = self.fourier.workspace()?;
        let mut earlier = fft.spectrum.clone();
        for (j, column) in out.chunks_mut(self.spec.rows).enumerate() {
            runtime.check()?;
            self.factor_spectrum(0, loaded[0].col(j), &mut fft)?;
            for (f, factor) in loaded.iter().enumerate().skip(1) {
                std::mem::swap(&mut earlier, &mut fft.spectrum);
                self.factor_spectrum(f, factor.col(j), &mut fft)?;
                multiply(&mut fft.spectrum, &earlier);
            }
            fft.inverse()?;
            column.copy_from_slice(&fft.signal);
        }
        Ok(())
    }
}

/// The operator as one CountSketch, for dense input.
#[derive(Clone)]
struct Hashes {
    rows: usize,
    dims: Vec<usize>,
    entries: Vec<Vec<Entry>>,
}

impl Hashes {
    /// Calls `visit(position - cols.start, row, sign)` for the operator's columns `cols`.
    #[inline]
    fn visit(&self, cols: std::ops::Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        let last = self.dims.len() - 1;
        let len = self.dims[last];
        for fibre in fibres(cols.clone(), len) {
            let leading =
                digits(fibre.start / len, &self.dims[..last]).map(|(f, i)| self.entries[f][i]);
            let (shift, sign) = leading
                .fold((0, 1.0), |(row, sign), e| ((row + e.row()) % self.rows, sign * e.sign()));
            for (position, entry) in fibre.clone().zip(&self.entries[last][fibre.start % len..]) {
                let row = shift + entry.row();
                visit(
                    position - cols.start,
                    row.min(row.wrapping_sub(self.rows)),
                    sign * entry.sign(),
                );
            }
        }
    }

    fn accumulate(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let parts = part_count(input.rows(), (8 * self.rows).max(1 << 16));
        runtime.for_each(input.entry_count(), out.chunks_mut(self.rows).enumerate(), |(j, out)| {
            let leaf = |index| {
                let (mut sums, mut values) = (Matrix::zeros(self.rows, 1)?, vec![0.0; 4096]);
                for rows in pieces(part(input.rows(), parts, index), values.len()) {
                    input
                        .col_range(j..j + 1)
                        .row_range(rows.clone())
                        .load_columns(&mut values, rows.len());
                    self.visit(start + rows.start..start + rows.end, |i, row, sign| {
                        sums.data[row] += sign * values[i]
                    });
                }
                Ok(sums)
            };
            let sums = runtime.reduce(input.rows(), parts, &leaf, &Matrix::plus)?;
            out.iter_mut().zip(sums.data).for_each(|(to, sum)| *to += sum);
            Ok(())
        })
    }

    fn adjoint(&self, runtime: &dyn Runtime, input: &Operand<'_>) -> Result<Matrix> {
        let (mut out, values) =
            (Matrix::zeros(self.dims.iter().product(), input.cols())?, input.to_matrix()?);
        runtime.for_each(out.data.len(), out.columns_mut().enumerate(), |(j, column)| {
            let values = values.col(j);
            self.visit(0..column.len(), |i, row, sign| column[i] = sign * values[row]);
            Ok(())
        })?;
        Ok(out)
    }
}
