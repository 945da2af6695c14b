//! The triangle of [A b], for a caller who wants more from it than x.

use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::linalg::vector::scale;
use crate::matrix::Matrix;
use crate::solve::api::options::{Method, Options};
use crate::solve::api::solution::Solution;
use crate::solve::dense::multilevel::multilevel_cholesky;
use crate::solve::dense::qr::read_triangle;
use crate::solve::dense::stiff::restore_hidden_rank;
use crate::solve::direct::from_triangle;
use crate::solve::finish::Provenance;
use crate::solve::problem::Problem;
use crate::source::Source;

/// [R Qᵀb] above a row of residual norms, or the rows themselves if there are fewer than d.
pub fn compress(runtime: &dyn Runtime, source: &dyn Source) -> Result<Matrix> {
    let mut problem = Problem::new(runtime, source, 0.0);
    let triangle = triangle(&mut problem, &Options::new())?;
    in_callers_units(&problem, triangle)
}

/// That, which leaves out any penalty, and the solution that it gives.
pub fn compress_and_solve(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<(Matrix, Solution)> {
    let mut problem = Problem::posed(runtime, source, options)?;
    let triangle = triangle(&mut problem, options)?;
    let outcome = (from_triangle(&problem, triangle.copy()?, options)?, Provenance::DIRECT);
    let (candidate, provenance) = restore_hidden_rank(&problem, outcome, options)?;
    Ok((in_callers_units(&problem, triangle)?, candidate.report(&problem, provenance, None)?))
}

fn triangle(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Matrix> {
    if options.method != Method::Direct && problem.profile.cols > 0 {
        match multilevel_cholesky(problem) {
            Ok(triangle) => return Ok(triangle),
            Err(failure) => failure.unless_fatal()?,
        }
    }
    read_triangle(problem, options)
}

fn in_callers_units(problem: &Problem<'_>, mut triangle: Matrix) -> Result<Matrix> {
    for (j, column) in triangle.columns_mut().enumerate() {
        scale(column, 1.0 / problem.scale(j));
    }
    let too_long = Error::Numerical("a column is too long for float64: rescale the data");
    if triangle.data.iter().all(|entry| entry.is_finite()) { Ok(triangle) } else { Err(too_long) }
}
