//! NumPy's meaning of `rcond`: x = Σ vᵢuᵢᵀb/σᵢ over the singular values of the unscaled A with σᵢ >
//! rcond·σ₁, as in LAPACK's `dgelsd`.

use super::subspace::{Subspace, relative_norms};
use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::linalg::svd::right_singular_vectors;
use crate::linalg::vector::{multiply, normalise, scale};
use crate::matrix::Matrix;
use crate::solve::dense::factor::Factor;
use crate::solve::iterate::Preconditioner;
use crate::solve::problem::Problem;
use crate::solve::rank::{QR_NOISE, cutoff};

/// Whether cutting A's own singular values at `rcond` would surely keep the same directions.
pub fn agrees_with(subspace: &Subspace, rcond: f64) -> bool {
    let preconditioner = &subspace.preconditioner;
    let dropped = if preconditioner.rank() < preconditioner.column_norms().len() {
        2.0 * cutoff(f64::EPSILON) * preconditioner.spectrum().largest
    } else {
        0.0
    };
    // `cond` is an estimate from below, hence the margin.
    rcond * subspace.cond < 0.05 && rcond > dropped
}

/// Whether the diagonal suggests real directions below `rcond`, which only the SVD can cut.
pub fn surely_cuts(problem: &Problem<'_>, factor: &Factor, rcond: f64) -> bool {
    let real = 10.0 * factor.accuracy.noise_floor.max(QR_NOISE);
    let pivots = relative_norms(problem, factor).into_iter().enumerate();
    factor.r.rows == factor.r.cols
        && pivots
            .map(|(j, unit)| (factor.r[(j, j)].abs(), unit))
            .any(|(pivot, unit)| pivot > real && pivot * unit < 20.0 * rcond)
}

/// `factor` is exact.
pub fn truncate(problem: &Problem<'_>, factor: &Factor, rcond: f64) -> Result<Subspace> {
    // Undo the scaling.
    let (units, mut unscaled) = (relative_norms(problem, factor), factor.r.copy()?);
    unscaled.columns_mut().zip(&units).for_each(|(column, &unit)| scale(column, unit));

    // Keep the leading right singular vectors.
    let mut basis = Matrix::zeros(unscaled.cols, 0)?;
    if unscaled.data.iter().any(|&entry| entry != 0.0) {
        ensure_available(96.0 * unscaled.data.len() as f64)?;
        let (values, vectors) = right_singular_vectors(problem.runtime, &unscaled)?;
        let rank = values.iter().take_while(|&&value| value > rcond * values[0]).count();
        basis = vectors.block(0..vectors.rows, 0..rank)?;
    }

    // Take them back to scaled coordinates.
    for column in basis.columns_mut() {
        multiply(column, &units);
        normalise(column);
    }
    Subspace::on_subspace(problem, factor, basis)
}
