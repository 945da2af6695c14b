//! Conjugate gradients with restarts, for a weighted or sampled Kronecker design.
//!
//! Python changes variables so that the columns are nearly orthonormal, and supplies the products.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;
use crate::solve::iterate::{Goal, Identity, refine};
use crate::solve::problem::Problem;
use crate::source::Source;

/// Solves from zero to full precision, asking `source` only for gradients.
///
/// Gives x in the source's own variables, its objectives, and whether it is backward stable.
pub fn solve_preconditioned(
    runtime: &dyn Runtime,
    source: &dyn Source,
) -> Result<(Matrix, Vec<f64>, bool)> {
    let problem = Problem::new(runtime, source, 0.0);
    let (d, k) = (problem.profile.cols, problem.profile.rhs);
    let start = Matrix::zeros(d, k)?.into();
    let refined = refine(&problem, &Identity::new(d)?, start, Goal::FullPrecision)?;
    let is_stable = refined.is_backward_stable();
    Ok((refined.x, refined.objectives, is_stable))
}
