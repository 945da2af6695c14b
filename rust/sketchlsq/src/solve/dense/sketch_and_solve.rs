//! Sketch-and-solve: x minimises ‖S(A·x − b)‖, and is measured on A but not refined.
//!
//! Algorithms 1 and 2 of Drineas, Mahoney, Muthukrishnan and Sarlós, *Faster least squares
//! approximation* (2011). Keeping the best of t trials lowers their failure rate from 1/4 to 4⁻ᵗ.

use super::candidates::{Preconditioned, Refinement};
use crate::matrix::Precision;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Candidate;
use crate::solve::problem::Problem;

/// `factor` draws and factors the sketch of one trial. A trial that loses rank is left out.
pub fn sketch_and_solve<T>(
    problem: &mut Problem<'_>,
    trials: &[T],
    precision: Precision,
    factor: impl Fn(&mut Problem<'_>, &T) -> Attempt<Preconditioned>,
) -> Attempt<Candidate> {
    let mut best: Option<Candidate> = None;
    for trial in trials {
        let found = factor(problem, trial)
            .and_then(|factor| factor.solve(problem, Refinement::None, precision));
        match (found, &mut best) {
            (Ok(found), Some(kept)) => {
                kept.take_from(&found, |_, ours, theirs| theirs.residual < ours.residual);
            }
            (Ok(first), None) => best = Some(first),
            (Err(failure), _) => failure.unless_fatal()?,
        }
    }
    best.ok_or(Failure::RankUndecided)
}
