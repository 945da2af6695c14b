//! Sketch-and-precondition, with the Gram matrix as a cheaper first try and QR as the last resort.

use crate::error::{Error, Result};
use crate::solve::api::options::{Method, Options};
use crate::solve::dense::candidates::{Refinement, solve_with_factor};
use crate::solve::dense::precondition::precondition;
use crate::solve::dense::sketch_and_solve::sketch_and_solve;
use crate::solve::direct::direct;
use crate::solve::failure::Failure;
use crate::solve::finish::{Candidate, Provenance};
use crate::solve::iterate::Goal;
use crate::solve::plan::condition::plan;
use crate::solve::problem::Problem;
use crate::solve::wide::in_place as transposed;

pub fn by_stages(
    problem: &mut Problem<'_>,
    options: &Options<'_>,
) -> Result<(Candidate, Provenance)> {
    if let Some(outcome) = transposed::solve(problem, options)? {
        return Ok(outcome);
    }

    // 1. List the preconditioners worth trying, cheapest first.
    let stages = plan(problem, options, 1.0)?;
    if options.method == Method::Sketch {
        return sketch_and_solve(problem, &stages, options);
    }

    let (refinement, mut unconverged) = (Refinement::Until(Goal::of(options.eps)), None);
    for stage in &stages {
        // 2. Read AᵀA or S·A, factor it, and decide the rank. Refine against A, and finish.
        let attempt = precondition(problem, stage, options).and_then(|(revealed, provenance)| {
            Ok((solve_with_factor(problem, &revealed, refinement, options.precision)?, provenance))
        });

        // 3. Stop if the answer has been shown to be good.
        match attempt {
            Ok((candidate, provenance)) if candidate.converged => {
                problem.runtime.note(format_args!("converged in {} steps", candidate.iterations));
                return Ok((candidate, provenance));
            }
            Ok((candidate, provenance)) => {
                problem
                    .runtime
                    .note(format_args!("no convergence in {} steps", candidate.iterations));
                unconverged = Some((candidate, provenance, problem.scales.clone()));
            }
            Err(Failure::NeedsQr) => break,
            Err(Failure::Fatal(Error::OutOfMemory { .. })) => {}
            Err(failure) => failure.unless_fatal()?,
        }
    }

    // 4. Fall back on QR. If that does not fit in memory, return what there is, marked as such.
    match (direct(problem, options), unconverged) {
        (Err(Error::OutOfMemory { .. }), Some((candidate, provenance, scales))) => {
            problem.scales = scales;
            Ok((candidate, provenance))
        }
        (result, _) => Ok((result?, Provenance::DIRECT)),
    }
}
