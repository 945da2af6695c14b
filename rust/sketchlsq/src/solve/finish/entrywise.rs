//! Rounds each entry of x to the nearest number of the caller's format, for a route that has no
//! factor from which to predict the new residual. If x changes, the residual is measured again.

use super::candidate::{Candidate, Column};
use super::tolerance::Tolerance;
use crate::error::Result;
use crate::linalg::vector::scaled_norm;
use crate::matrix::{Matrix, Precision};
use crate::solve::evidence::quotient;
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::source::Residual;

/// `norms` are those of A's columns.
pub fn round_entrywise(
    problem: &Problem<'_>,
    refined: Refined,
    norms: &[f64],
    precision: Precision,
) -> Result<Candidate> {
    let objectives = |x: &Matrix| Ok(problem.gradient(x, Residual::Compensated)?.1);
    round_entrywise_by(problem, refined, norms, precision, objectives)
}

/// For a route that can `measure` the objectives more cheaply. Without `norms`, ‖D·x‖ is left at 0.
pub fn round_entrywise_by(
    problem: &Problem<'_>,
    refined: Refined,
    norms: &[f64],
    precision: Precision,
    measure: impl FnOnce(&Matrix) -> Result<Vec<f64>>,
) -> Result<Candidate> {
    let Refined { mut x, objectives, errors, evidence, iterations } = refined;
    let (mut columns, mut has_changed) = (Vec::new(), false);
    let is_exact = precision == Precision::Double && problem.scales.is_none();
    for (j, rhs_norm) in problem.rhs_norms()?.into_iter().enumerate() {
        let (x_norm, mut moved) = (scaled_norm(x.col(j), norms), 0.0);
        for (i, entry) in x.col_mut(j).iter_mut().enumerate().filter(|_| !is_exact) {
            let rounded = problem.representable((i, j), *entry, precision);
            let change = rounded - std::mem::replace(entry, rounded);
            has_changed |= change != 0.0;
            moved += (change * norms.get(i).unwrap_or(&0.0)).powi(2);
        }
        columns.push(Column {
            residual: objectives[j].sqrt(),
            scaled_norm: x_norm,
            tolerance: Tolerance { precision, epsilon: problem.profile.epsilon, rhs_norm },
            unrounded_residual: objectives[j].sqrt(),
            evidence: evidence[j],
            backward_error: errors[j].backward_error,
            rounding_error: Some(quotient(f64::sqrt(moved), x_norm) / 2.0),
        });
    }
    if has_changed {
        let measured = columns.iter_mut().zip(measure(&x)?);
        measured.for_each(|(column, objective)| column.residual = objective.sqrt());
    }
    Ok(Candidate::new(x, columns, iterations))
}
