//! Iteration alone, for a source that has preconditioned itself.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;
use crate::solve::api::options::Method;
use crate::solve::api::solution::{Algorithm, Solution};
use crate::solve::iterate::Identity;
use crate::solve::iterate::{Goal, refine};
use crate::solve::problem::Problem;
use crate::source::Source;

/// Solves from zero, asking `source` only for gradients. The rank is not examined, and x is in the
/// source's own variables, so finishing is left to the caller.
///
/// A's columns have lengths near 1, and the goal is full precision.
pub fn solve_preconditioned(runtime: &dyn Runtime, source: &dyn Source) -> Result<Solution> {
    let problem = Problem::new(runtime, source, 0.0);
    let (d, k) = (problem.profile.cols, problem.profile.rhs);
    let start = Matrix::zeros(d, k)?.into();
    let refined = refine(&problem, &Identity::new(d)?, start, Goal::FullPrecision)?;

    let residual_norms = refined.objectives.iter().map(|objective| objective.sqrt()).collect();
    Ok(Solution {
        residual_bound: refined.converged.then_some(1.0),
        converged: Some(refined.converged),
        method: Method::Precondition,
        route: Algorithm::Iteration,
        iterations: refined.iterations,
        ..Solution::direct(refined.x, residual_norms, None)
    })
}
