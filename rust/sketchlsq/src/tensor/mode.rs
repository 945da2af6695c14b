//! Mode products with a sparse factor.
//!
//! Each product acts on the first axis of a tensor, whose slices are contiguous *lines*, and then
//! moves that axis to the end. One product for each axis restores their order. This is the rotated
//! H-transform of Currie, Durbán and Eilers, *Generalized linear array models with applications to
//! multidimensional smoothing* (2006).

use faer::MatRef;

use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::blas::product;
use crate::linalg::compensated::subtract_lines;
use crate::linalg::vector::add_scaled_with;
use crate::matrix::{Csr, Matrix};

/// A factor with more than one entry in this many is applied as a dense matrix.
const SPARSE: usize = 8;

/// A factor F, by the (column, value) pairs of each row. A row has no column twice.
pub struct Mode {
    pub rows: Vec<Vec<(usize, f64)>>,
    pub cols: usize,
}

impl Mode {
    pub fn new(runtime: &dyn Runtime, factor: &Csr<'_>) -> Result<Self> {
        ensure_available(16.0 * factor.entry_count() as f64 + 48.0 * factor.rows as f64)?;
        let mut rows = Vec::with_capacity(factor.rows);
        factor.for_rows(runtime, 0..factor.rows, |_, entries| {
            let mut row = entries.to_vec();
            row.sort_by_key(|entry| entry.0);
            row.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
                next.0 == kept.0
            });
            row.retain(|entry| entry.1 != 0.0);
            rows.push(row);
        })?;
        Ok(Self { rows, cols: factor.cols() })
    }

    pub fn entry_count(&self) -> usize {
        self.rows.iter().map(Vec::len).sum()
    }

    /// F with each entry squared.
    pub fn squared(&self) -> Result<Self> {
        ensure_available(16.0 * self.entry_count() as f64)?;
        let square = |row: &Vec<(usize, f64)>| row.iter().map(|&(j, v)| (j, v * v)).collect();
        Ok(Self { rows: self.rows.iter().map(square).collect(), cols: self.cols })
    }

    /// F times the first axis of `tensor`.
    pub fn expand(&self, runtime: &dyn Runtime, tensor: &[f64]) -> Result<Vec<f64>> {
        self.apply(runtime, tensor, false)
    }

    /// Fᵀ times the first axis of `tensor`.
    pub fn contract(&self, runtime: &dyn Runtime, tensor: &[f64]) -> Result<Vec<f64>> {
        self.apply(runtime, tensor, true)
    }

    fn apply(&self, runtime: &dyn Runtime, tensor: &[f64], transpose: bool) -> Result<Vec<f64>> {
        let (n, d) = (self.rows.len(), self.cols);
        let (from, to) = if transpose { (n, d) } else { (d, n) };
        let len = tensor.len() / from;
        if self.entry_count().saturating_mul(SPARSE) > n.saturating_mul(d) {
            let mut dense = Matrix::zeros(d, n)?;
            for (column, row) in dense.columns_mut().zip(&self.rows) {
                row.iter().for_each(|&(j, value)| column[j] = value);
            }
            let factor = if transpose { dense.faer() } else { dense.faer().transpose() };
            let lines = MatRef::from_row_major_slice(tensor, from, len);
            return Ok(product(runtime, factor, lines)?.data);
        }

        let mut result = Matrix::zeros(len, to)?;
        for (i, row) in self.rows.iter().enumerate() {
            runtime.check()?;
            dispatch!(|simd| for &(j, value) in row {
                let (source, target) = if transpose { (i, j) } else { (j, i) };
                let line = &tensor[source * len..][..len];
                add_scaled_with(simd, result.col_mut(target), value, line);
            });
        }
        Ok(result.transposed()?.data)
    }

    /// [`Mode::contract`] in doubled precision, for a tensor that is `sums` + `errors`.
    pub fn contract_compensated(
        &self,
        runtime: &dyn Runtime,
        (sums, errors): (&[f64], &[f64]),
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let len = sums.len() / self.rows.len();
        let (mut high, mut low) = (Matrix::zeros(len, self.cols)?, Matrix::zeros(len, self.cols)?);
        for (line, row) in sums.chunks(len).zip(&self.rows) {
            runtime.check()?;
            for &(j, value) in row {
                subtract_lines(high.col_mut(j), low.col_mut(j), line, &[-value]);
            }
        }
        let mut low = low.transposed()?.data;
        low.iter_mut().zip(self.contract(runtime, errors)?).for_each(|(sum, term)| *sum += term);
        Ok((high.transposed()?.data, low))
    }
}

/// `tensor` with its first axis, which has length `len`, moved to the end.
pub fn rotated(tensor: Vec<f64>, len: usize) -> Result<Vec<f64>> {
    Ok(Matrix { rows: tensor.len() / len, cols: len, data: tensor }.transposed()?.data)
}
