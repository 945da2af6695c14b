//! Finishes a solution that a backward-stable method has found with no preconditioner to refine by.

use crate::error::Result;
use crate::matrix::{Matrix, Precision};
use crate::solve::finish::{Answer, Metric, round};
use crate::solve::iterate::{Quality, Refined};
use crate::solve::problem::Problem;
use crate::source::Residual;

/// Its backward error is left unknown.
pub fn measured(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    x: Matrix,
    precision: Precision,
) -> Result<Answer> {
    let (_, objectives) = problem.gradient(&x, Residual::Plain)?;
    let qualities = vec![Quality::ASSUMED; x.cols];
    let refined = Refined { x, objectives, qualities, iterations: 0, converged: true };
    round(problem, metric, refined, precision)
}
