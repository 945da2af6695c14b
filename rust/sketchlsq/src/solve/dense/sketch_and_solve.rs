//! Sketch-and-solve: x minimises ‖S(A·x − b)‖, and is measured but not refined.
//!
//! Algorithms 1 and 2 of Drineas, Mahoney, Muthukrishnan and Sarlós, *Faster least squares
//! approximation*. Keeping the best of t trials lowers their failure rate from 1/4 to 4⁻ᵗ.

use crate::error::Result;
use crate::solve::api::options::Options;
use crate::solve::dense::candidates::{Refinement, solve_with_factor};
use crate::solve::dense::precondition::precondition;
use crate::solve::direct::direct;
use crate::solve::finish::{Candidate, Provenance};
use crate::solve::plan::Stage;
use crate::solve::problem::Problem;

pub fn sketch_and_solve(
    problem: &mut Problem<'_>,
    trials: &[Stage],
    options: &Options<'_>,
) -> Result<(Candidate, Provenance)> {
    let mut best: Option<(Candidate, Provenance)> = None;
    for stage in trials {
        // Solve the sketched problem, and measure that solution on A.
        let trial = precondition(problem, stage, options).and_then(|(revealed, provenance)| {
            Ok((
                solve_with_factor(problem, &revealed, Refinement::Not, options.precision)?,
                provenance,
            ))
        });

        // Keep the better one for each right-hand side.
        match (trial, &mut best) {
            (Ok((trial, _)), Some((kept, _))) => {
                kept.take_from(&trial, |_, ours, theirs| theirs.objective < ours.objective);
            }
            (Ok(first), None) => best = Some(first),
            (Err(failure), _) => failure.unless_fatal()?,
        }
    }
    best.map_or_else(|| Ok((direct(problem, options)?, Provenance::DIRECT)), Ok)
}
