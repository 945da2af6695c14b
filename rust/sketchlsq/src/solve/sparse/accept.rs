//! Which answers stand, and which are left to the dense routes.

use super::tall;
use crate::exec::memory::ensure_available;
use crate::matrix::{Matrix, Precision};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Candidate;
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::Analysis;
use crate::source::Profile;

/// d³ up to which the dense routes are a last resort. They then take minutes.
pub const MOST_DENSE_WORK: f64 = 1e12;

pub type Outcome = Candidate;

pub fn dense_fits(profile: &Profile, most_work: f64) -> bool {
    let (n, d) = (profile.rows as f64, profile.cols as f64);
    !profile.is_matrix_free
        && d * n.min(d).powi(2) <= most_work
        && ensure_available(48.0 * d * n.min(d)).is_ok()
}

/// Solves from `x`, and refuses an answer that has not converged, or that rounding spoils.
pub fn with_analysis(
    problem: &Problem<'_>,
    analysis: &Analysis,
    x: Matrix,
    precision: Precision,
) -> Attempt<Outcome> {
    let refined = tall::refine(problem, analysis, x)?;
    if !refined.is_backward_stable() || (problem.profile.rhs == 0 && !analysis.serves(problem)?) {
        return Err(Failure::NoConvergence);
    }
    let rank = analysis.nullity().map(|nullity| problem.profile.cols - nullity);
    unless_spoilt(
        problem,
        tall::finish(problem, analysis, refined, (&analysis.norms, rank), precision)?,
    )
}

/// The dense routes can often round such an x better, or choose another.
pub fn unless_spoilt(problem: &Problem<'_>, outcome: Outcome) -> Attempt<Outcome> {
    let holds = outcome.columns.iter().all(|column| {
        let (tolerance, optimum) = (column.tolerance, column.unrounded_residual);
        tolerance.is_negligible(optimum, column.residual - optimum)
            && tolerance.is_negligible_in_quadrature(optimum, f64::EPSILON * column.scaled_norm)
    });
    if holds || !dense_fits(&problem.profile, MOST_DENSE_WORK) {
        Ok(outcome)
    } else {
        Err(Failure::NeedsQr)
    }
}
