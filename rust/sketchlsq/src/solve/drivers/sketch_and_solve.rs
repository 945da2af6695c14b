//! Sketch-and-solve: x minimises ‖S(A·x − b)‖, and is measured but not refined.
//!
//! Algorithms 1 and 2 of Drineas, Mahoney, Muthukrishnan and Sarlós, *Faster least squares
//! approximation*. Keeping the best of t trials lowers their failure rate from 1/4 to 4⁻ᵗ.

use super::direct::direct;
use super::report::Route;
use super::stage::precondition;
use crate::error::Result;
use crate::solve::iterate::{BackwardError, Refined, measure};
use crate::solve::options::Options;
use crate::solve::plan::Stage;
use crate::solve::problem::Problem;
use crate::solve::solution::Solution;

pub fn sketch_and_solve(
    problem: &mut Problem<'_>,
    trials: &[Stage],
    options: &Options<'_>,
) -> Result<Solution> {
    let mut best: Option<(Refined, Route)> = None;
    for stage in trials {
        // Solve the sketched problem, and measure that solution on A.
        let (prepared, route) = match precondition(problem, stage, options) {
            Ok(found) => found,
            Err(setback) => {
                setback.unless_fatal()?;
                continue;
            }
        };
        let trial =
            measure(problem, &prepared.preconditioner, prepared.start, BackwardError::Bound)?;

        match &mut best {
            Some((kept, _)) => keep_better_columns(kept, &trial),
            None => best = Some((trial, route)),
        }
    }

    match best {
        Some((refined, route)) => route.report(problem, refined, options.eps),
        None => direct(problem, options),
    }
}

fn keep_better_columns(kept: &mut Refined, trial: &Refined) {
    for j in 0..trial.x.cols {
        if trial.objectives[j] < kept.objectives[j] {
            kept.x.col_mut(j).copy_from_slice(trial.x.col(j));
            (kept.objectives[j], kept.qualities[j]) = (trial.objectives[j], trial.qualities[j]);
        }
    }
}
