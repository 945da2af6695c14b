//! Sketch-and-precondition, with the Gram matrix as a cheaper first try and QR as the last resort.

use super::direct::direct;
use super::outlook::plan;
use super::sketch_and_solve::sketch_and_solve;
use super::stage::precondition;
use super::transposed;
use crate::error::{Error, Result};
use crate::solve::finish::{Answer, Course, Improve, conclude};
use crate::solve::iterate::Goal;
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::setback::Setback;

pub fn by_stages(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<(Answer, Course)> {
    if let Some(outcome) = transposed::solve(problem, options)? {
        return Ok(outcome);
    }

    // 1. List the preconditioners worth trying, cheapest first.
    let stages = plan(problem, options, 1.0)?;
    if options.method == Method::Sketch {
        return sketch_and_solve(problem, &stages, options);
    }

    let (improve, mut unconverged) = (Improve::Until(Goal::of(options.eps)), None);
    for stage in &stages {
        // 2. Read AᵀA or S·A, factor it, and decide the rank. Refine against A, and finish.
        let attempt = precondition(problem, stage, options).and_then(|(revealed, course)| {
            Ok((conclude(problem, &revealed, improve, options.precision)?, course))
        });

        // 3. Stop if the answer has been shown to be good.
        match attempt {
            Ok((answer, course)) if answer.converged => {
                problem.runtime.note(format_args!("converged in {} steps", answer.iterations));
                return Ok((answer, course));
            }
            Ok((answer, course)) => {
                problem.runtime.note(format_args!("no convergence in {} steps", answer.iterations));
                unconverged = Some((answer, course, problem.scales.clone()));
            }
            Err(Setback::DroppedTooMuch) => break,
            Err(Setback::Fatal(Error::OutOfMemory { .. })) => {}
            Err(setback) => setback.unless_fatal()?,
        }
    }

    // 4. Fall back on QR. If that does not fit in memory, return what there is, marked as such.
    match (direct(problem, options), unconverged) {
        (Err(Error::OutOfMemory { .. }), Some((answer, course, scales))) => {
            problem.scales = scales;
            Ok((answer, course))
        }
        (result, _) => Ok((result?, Course::DIRECT)),
    }
}
