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
/// Gives x in the source's own variables, its objectives, and its backward error, which is infinite
/// if the iteration failed.
pub fn solve_preconditioned(
    runtime: &dyn Runtime,
    source: &dyn Source,
) -> Result<(Matrix, Vec<f64>, f64)> {
    let problem = Problem::new(runtime, source, 0.0);
    let (d, k) = (problem.profile.cols, problem.profile.rhs);
    let start = Matrix::zeros(d, k)?.into();
    let refined = refine(&problem, &Identity::new(d)?, start, Goal::FullPrecision)?;
    let errors = refined.errors.iter().map(|errors| errors.relative_backward_error(d));
    let error =
        if refined.is_backward_stable() { errors.fold(0.0, f64::max) } else { f64::INFINITY };
    Ok((refined.x, refined.objectives, error))
}
