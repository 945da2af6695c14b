//! Iteration alone, for a source that has preconditioned itself.

use super::report::Route;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;
use crate::solve::iterate::{Goal, refine};
use crate::solve::options::Method;
use crate::solve::precondition::Identity;
use crate::solve::problem::Problem;
use crate::solve::solution::Solution;
use crate::source::Source;

/// Solves from zero, asking `source` only for gradients. The rank is not examined.
///
/// A's columns have lengths near 1, and the goal is full precision.
pub fn solve_preconditioned(runtime: &dyn Runtime, source: &dyn Source) -> Result<Solution> {
    let problem = Problem::new(runtime, source, 0.0);
    let (d, k) = (problem.profile.cols, problem.profile.rhs);
    let identity = Identity::new(d)?;
    let refined = refine(&problem, &identity, Matrix::zeros(d, k)?, Goal::FullPrecision)?;

    let route = Route { method: Method::Precondition, rank: d, cond: f64::NAN, sketch: None };
    Ok(Solution { cond: None, ..route.report(&problem, refined, None)? })
}
