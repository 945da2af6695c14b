//! Finishes a solution that a backward-stable method has found with no preconditioner to refine by.

use crate::error::Result;
use crate::matrix::{Matrix, Precision};
use crate::solve::finish::{Candidate, Metric, round};
use crate::solve::iterate::{ErrorEstimates, Refined};
use crate::solve::problem::Problem;
use crate::source::Residual;

/// Its backward error is left unknown.
pub fn measured(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    x: Matrix,
    precision: Precision,
) -> Result<Candidate> {
    let (_, objectives) = problem.gradient(&x, Residual::Plain)?;
    let errors = vec![ErrorEstimates::UNMEASURED; x.cols];
    let refined = Refined { x, objectives, errors, iterations: 0, converged: true };
    round(problem, metric, refined, precision)
}
