//! A weighted grid: sparse Cholesky of the Gram matrix that GLAM gives, and refinement.

use super::accept::with_analysis;
use super::search::{Way, attempt};
use super::tall::unvouched;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::solve::api::options::Options;
use crate::solve::api::solution::Solution;
use crate::solve::failure::Failure;
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::{Analysis, Patience};
use crate::source::Grid;

/// Of `options`, only the ridge and the precision count. If the solution has not converged, the
/// caller may still form the rows.
pub fn solve_grid(
    runtime: &dyn Runtime,
    grid: &Grid<'_>,
    options: &Options<'_>,
) -> Result<Solution> {
    options.check_values()?;
    let (problem, lengths) = (Problem::new(runtime, grid, options.ridge), grid.lengths(runtime)?);
    let solve = |analysis: Analysis, x| with_analysis(&problem, &analysis, x, options.precision);

    let mut outcome = attempt(&problem, &lengths, Way::Cholesky, solve);
    if matches!(outcome, Err(Failure::TooMuchFill)) {
        // The columns at the rim of a hole are all but empty, and a probe would never settle on them.
        let way = if options.ridge > 0.0 { Way::Penalised } else { Way::Iteration(Patience::Long) };
        outcome = attempt(&problem, &lengths, way, solve);
    }
    let candidate = outcome.or_else(|failure| {
        failure.unless_fatal().and_then(|()| unvouched(&problem, &lengths, options.precision))
    })?;
    crate::solve::finish::report(&problem, candidate, None)
}
