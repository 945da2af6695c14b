//! One factor A = Q·R of a Kronecker design, with the two SVDs of R that make the product diagonal.

use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::linalg::blas::product;
use crate::linalg::householder::thin_qr;
use crate::linalg::jacobi::graded_svd;
use crate::linalg::svd::{Svd, thin_svd};
use crate::linalg::vector::{norm, scale, scaled_norm};
use crate::matrix::{Matrix, MatrixView, Operand};
use crate::solve::options::{Method, Options};
use crate::solve::rank::{FactorRank, factor_rank};
use crate::solve::route::solve;
use crate::source::{Block, Summary};

pub struct Axis {
    pub q: Matrix,
    pub r: Matrix,
    /// The column norms: the diagonal of D.
    pub norms: Vec<f64>,
    /// The SVD of R·D⁻¹, by which the rank policy judges.
    pub scaled: Svd,
    /// As in [`FactorRank`].
    invertible: usize,
    /// R·`right` = `left`·diag(`values`), on the x of least norm. With a ridge it is R's own SVD.
    pub reduced: Svd,
    pub cond: f64,
}

impl Axis {
    /// The design's entries have the relative precision `epsilon`.
    pub fn new(
        runtime: &dyn Runtime,
        factor: MatrixView<'_>,
        epsilon: f64,
        has_ridge: bool,
    ) -> Result<Self> {
        let mut columns = Operand::from(factor).to_matrix()?;
        if let Some(place) = columns.data.iter().position(|entry| !entry.is_finite()) {
            let (row, column) = (place % columns.rows, place / columns.rows);
            return Err(Error::NonFinite { argument: "factors", row, column });
        }
        let norms = Vec::from_iter((0..columns.cols).map(|j| norm(columns.col(j))));
        if !norms
            .iter()
            .all(|&column_norm| column_norm == 0.0 || (1e-300..1e300).contains(&column_norm))
        {
            return Err(Error::Numerical("a factor is too large or small for float64: rescale it"));
        }
        for (column, &column_norm) in columns.columns_mut().zip(&norms).filter(|pair| *pair.1 > 0.0)
        {
            scale(column, 1.0 / column_norm);
        }
        let (q, mut r) = thin_qr(runtime, columns)?;
        let scaled = thin_svd(&r)?;
        r.columns_mut().zip(&norms).for_each(|(column, &column_norm)| scale(column, column_norm));

        let FactorRank { rank, epsilon, invertible, .. } =
            factor_rank(&relative_sigmas(&scaled), epsilon);
        let left = scaled.left.block(0..r.rows, 0..rank)?;

        let (reduced, cond) = if has_ridge && rank > 0 {
            let own = graded_svd(runtime, &product(runtime, left.faer().transpose(), r.faer())?)?;
            let cond = own.values[0] / own.values[rank - 1];
            (Svd { left: product(runtime, left.faer(), own.left.faer())?, ..own }, cond)
        } else {
            least_norm(runtime, &r, left, epsilon)?
        };
        Ok(Self { q, r, norms, scaled, invertible, reduced, cond })
    }

    /// ‖D·v‖ for each column v of `reduced.right`.
    pub fn scaled_norms_of_right_vectors(&self) -> Vec<f64> {
        let right = &self.reduced.right;
        (0..right.cols).map(|j| scaled_norm(right.col(j), &self.norms)).collect()
    }

    /// D⁻¹·V·Σ⁺, which takes coordinates along `scaled.left` to x.
    pub fn inverse(&self) -> Result<Matrix> {
        let Svd { values, right, .. } = &self.scaled;
        Matrix::from_fn(right.rows, right.cols, |i, j| {
            let is_kept = j < self.invertible && self.norms[i] > 0.0;
            if is_kept { right[(i, j)] / values[j] / self.norms[i] } else { 0.0 }
        })
    }
}

/// σᵢ/σ₁.
pub fn relative_sigmas(scaled: &Svd) -> Vec<f64> {
    let largest = scaled.values.iter().fold(1.0, |most: f64, &value| most.max(value));
    scaled.values.iter().map(|value| value / largest).collect()
}

/// R⁺·`left`, from the dense solver, so that the least norm means the same everywhere. Only the
/// real b can show whether rounding raises the residual, so an added row gives these right-hand
/// sides a residual of 1, beside which it cannot.
fn least_norm(runtime: &dyn Runtime, r: &Matrix, left: Matrix, epsilon: f64) -> Result<(Svd, f64)> {
    let a = r.stacked(&Matrix::zeros(1, r.cols)?)?;
    let b = left.stacked(&Matrix::from_fn(1, left.cols, |_, _| 1.0)?)?;
    let block = Block::new(a.view().into(), b.view(), None, false, 0)?;
    let source = Summary { block, epsilon, summarised_rows: None };
    let solution = solve(runtime, &source, &Options::new().method(Method::Direct))?;
    Ok((
        Svd { values: vec![1.0; left.cols], left, right: solution.x },
        solution.cond.unwrap_or(1.0),
    ))
}
