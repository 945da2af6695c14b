//! The solution of least norm from a copy of the rows.
//!
//! If Aᵀ = Q·R is well conditioned, then A·Aᵀ = RᵀR, and `minimum_norm.rs` finds x. Otherwise the
//! rank is in doubt, and the dense rank policy decides it on the rows themselves.

use std::sync::Arc;

use super::minimum_norm::{MinimumNorm, minimum_norm};
use crate::error::Result;
use crate::linalg::householder::triangularize;
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::Upper;
use crate::matrix::{Matrix, Operand};
use crate::solve::dense::factor::{Accuracy, Factor, TriangularInverse};
use crate::solve::dense::qr;
use crate::solve::finish::{Candidate, measure_and_round};
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::solve::rank::unscaled_cutoff;
use crate::solve::solution::RFactor;

/// The κ up to which the seminormal equations converge in a step or two.
const MOST_CONDITION: f64 = 1e5;

/// `rows` holds all of [A b]. There is no penalty.
pub fn solve(problem: &Problem<'_>, rows: Matrix, options: &Options<'_>) -> Result<Candidate> {
    let r = row_triangle(problem, &rows)?;
    let candidate = match of_independent_rows(problem, &rows, &r, options.rcond)? {
        Some((MinimumNorm { x, evidence, .. }, cond)) => {
            let factor = Factor::scaled(&rows, problem.profile.cols, Accuracy::EXACT)?;
            let metric = factor.metric(cond, Some(0.0));
            let candidate = measure_and_round(problem, metric, x, evidence, options.precision)?;
            Candidate { rank: rows.rows, cond, ..candidate }
        }
        None => qr::solve(problem, rows, options)?,
    };
    let r_factor = RFactor { norms: vec![1.0; r.cols], r: Arc::new(r), error: None };
    Ok(Candidate { r_factor: problem.scales.is_none().then_some(r_factor), ..candidate })
}

/// R, where Aᵀ = Q·R.
pub(super) fn row_triangle(problem: &Problem<'_>, rows: &Matrix) -> Result<Matrix> {
    let (n, d) = (rows.rows, problem.profile.cols);
    triangularize(problem.runtime, rows.block(0..n, 0..d)?.transposed()?, n)?.block(0..n, 0..n)
}

/// The solution and the condition number, if that is so small that the rows are surely independent.
pub(super) fn of_independent_rows(
    problem: &Problem<'_>,
    rows: &Matrix,
    r: &Matrix,
    rcond: Option<f64>,
) -> Result<Option<(MinimumNorm, f64)>> {
    let (n, d) = (rows.rows, problem.profile.cols);
    // Scales, or an intercept, change the norm that is to be least.
    if problem.scales.is_some() || problem.profile.intercept {
        return Ok(None);
    }
    let cond = condition_estimate(Upper(r), &mut vec![0.0; n]);
    if !(cond <= MOST_CONDITION && cond * unscaled_cutoff(rcond, problem.profile.epsilon, d) <= 0.1)
    {
        return Ok(None);
    }

    let (a, b) = (Operand::from(rows.view()).col_range(0..d), rows.block(0..n, d..rows.cols)?);
    let inverse = TriangularInverse::whole(&Factor::scaled(r, n, Accuracy::EXACT)?);
    match minimum_norm(problem.runtime, (&a, &b), 0.0, &inverse, cond.max(1.0)) {
        Ok(found) => Ok(Some((found, cond.max(1.0)))),
        Err(failure) => failure.unless_fatal().map(|()| None),
    }
}
