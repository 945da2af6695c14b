//! The main driver: sketch-and-precondition, with the Gram matrix as a cheaper first try and QR as
//! the last resort.

use super::direct::direct;
use super::sketch_and_solve::sketch_and_solve;
use super::stage::precondition;
use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::solve::iterate::{Goal, refine};
use crate::solve::options::{Method, Options};
use crate::solve::plan;
use crate::solve::problem::Problem;
use crate::solve::setback::Setback;
use crate::solve::solution::Solution;
use crate::source::Source;

/// Solves the problem that `source` holds. Weights are the source's business, not the options'.
pub fn solve(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<Solution> {
    let mut problem = Problem::new(runtime, source, options.ridge);
    options.check(&problem.profile)?;

    // 1. List the preconditioners worth trying, cheapest first.
    let stages = plan::stages(&problem.profile, options, 1.0);
    if options.method == Method::Sketch {
        return sketch_and_solve(&mut problem, &stages, options);
    }

    let mut unconverged = None;
    for stage in &stages {
        // 2. Read AᵀA or S·A, factor it, and decide the rank.
        let (prepared, route) = match precondition(&mut problem, stage, options) {
            Ok(found) => found,
            Err(Setback::Fatal(Error::OutOfMemory { .. })) => continue,
            Err(Setback::Fatal(error)) => return Err(error),
            Err(_) => continue,
        };

        // 3. Refine the factor's own solution against A.
        let goal = Goal::of(options.eps);
        let refined = refine(&problem, &prepared.preconditioner, prepared.start, goal)?;
        if refined.converged {
            runtime.note(format_args!("converged in {} steps", refined.iterations));
            return route.report(&problem, refined, options.eps);
        }
        runtime.note(format_args!("no convergence in {} steps", refined.iterations));
        unconverged = route.report(&problem, refined, options.eps).ok();
    }

    // 4. Fall back on QR. If that does not fit in memory, return what there is, marked as such.
    match (direct(&mut problem, options), unconverged) {
        (Err(Error::OutOfMemory { .. }), Some(solution)) => Ok(solution),
        (result, _) => result,
    }
}
