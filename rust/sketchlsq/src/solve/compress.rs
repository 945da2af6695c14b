//! The triangle T = [R Qᵀb; 0 ρ] of [A b], for which ‖T·[x; −1]‖ = ‖A·x − b‖ at every x.
//!
//! Standard errors and leverage scores start from it.

use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::linalg::vector::scale;
use crate::matrix::Matrix;
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::solve::route;
use crate::solve::solution::Solution;
use crate::source::{Block, ReducedRows, Source};

/// T, or the rows themselves if there are fewer than d.
pub fn compress(runtime: &dyn Runtime, source: &dyn Source) -> Result<Matrix> {
    triangle_of(Problem::new(runtime, source, 0.0), &Options::new())
}

pub(super) fn triangle_of(mut problem: Problem<'_>, options: &Options<'_>) -> Result<Matrix> {
    let (triangle, _) = route::triangle(&mut problem, options)?;
    in_callers_units(&problem, triangle)
}

/// T, with all that merging it with others needs. `is_single` is as in [`Options::single_columns`].
pub fn compress_for_merging(
    runtime: &dyn Runtime,
    block: &Block<'_>,
    is_single: Option<&[bool]>,
) -> Result<ReducedRows> {
    ReducedRows::by(runtime, block, is_single, |block| compress(runtime, block))
}

/// That, which leaves out any penalty, and the solution that it gives.
pub fn compress_and_solve(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<(Matrix, Solution)> {
    let mut problem = Problem::posed(runtime, source, options)?;
    let (triangle, algorithm) = route::triangle(&mut problem, options)?;
    let mut candidate = route::from_triangle(&problem, triangle.copy()?, options)?;
    candidate.provenance.algorithm = algorithm;
    let solution = route::finish(
        &problem,
        candidate,
        &Options { eps: None, ignores_b_for_rank: true, ..*options },
    )?;
    Ok((in_callers_units(&problem, triangle)?, solution))
}

fn in_callers_units(problem: &Problem<'_>, mut triangle: Matrix) -> Result<Matrix> {
    for (j, column) in triangle.columns_mut().enumerate() {
        scale(column, 1.0 / problem.scale(j));
    }
    let overflow = Error::Numerical("the norm of a column overflows float64: rescale the data");
    if triangle.is_finite() { Ok(triangle) } else { Err(overflow) }
}
