//! Iterative refinement: each round computes r = b − A·x afresh, and solves AᵀA·δx = Aᵀr roughly.
//!
//! With a sketch and conjugate gradients this is SPIR (Epperly, Meier and Nakatsukasa, *Fast
//! randomized least-squares solvers can be just as accurate and stable as classical direct
//! solvers*, 2024). The restarts make it backward stable, which one long run is not.

use super::goal::{ACCEPT, ACCEPT_STALLED, Goal};
use super::preconditioner::Preconditioner;
use super::state::{Progress, Refined, Start, State};
use super::{cg, richardson};
use crate::error::Result;
use crate::linalg::vector::norm;
use crate::matrix::Matrix;
use crate::solve::evidence::quotient;
use crate::solve::problem::Problem;

const MOST_ROUNDS: usize = 24;

/// How to assess the backward error.
#[derive(Clone, Copy, PartialEq)]
pub enum BackwardError {
    /// By a bound that costs nothing more.
    Bound,
    /// By the Karlson–Waldén estimate, in O(d³), where that bound is not enough.
    Estimate,
}

/// Measures `x` in one pass, and leaves it as it is.
pub fn measure(
    problem: &Problem<'_>,
    preconditioner: &dyn Preconditioner,
    x: Matrix,
    backward_error: BackwardError,
) -> Result<Refined> {
    let mut state = State::new(problem, preconditioner, x.into(), Goal::FullPrecision)?;
    if backward_error == BackwardError::Estimate {
        state.karlson_walden()?;
    }
    Ok(state.finish(false))
}

/// One pass and one step, from the solution of an exact factor. The step keeps it backward stable.
pub fn correct_once(
    problem: &Problem<'_>,
    preconditioner: &dyn Preconditioner,
    start: Start<'_>,
) -> Result<Refined> {
    let mut state = State::new(problem, preconditioner, start, Goal::FullPrecision)?;
    state.karlson_walden()?;
    richardson::polish(&mut state)?;
    for (j, objective) in state.objectives.iter_mut().enumerate() {
        *objective = (*objective - norm(state.z.col(j)).powi(2)).max(0.0);
    }
    Ok(state.finish(true))
}

/// Improves `x` until it meets `goal`, or stops improving.
pub fn refine(
    problem: &Problem<'_>,
    preconditioner: &dyn Preconditioner,
    start: Start<'_>,
    goal: Goal,
) -> Result<Refined> {
    let contraction = preconditioner.contraction();
    // The rounds that usually suffice. After those, the costlier estimate is worth taking.
    let usual_rounds = if contraction.is_some() { 3 } else { 1 };
    let mut state = State::new(problem, preconditioner, start, goal)?;
    let mut earlier: Option<Vec<Errors>> = None;

    for round in 0..MOST_ROUNDS {
        // 1. Stop at the goal. A Richardson step needs no pass, so the first is taken anyway.
        if round >= usual_rounds {
            state.karlson_walden()?;
        }
        if state.all_meet(ACCEPT) && (round > 0 || contraction.is_none()) {
            if contraction.is_some() && state.was_compensated() {
                richardson::polish(&mut state)?;
            }
            return Ok(state.finish(true));
        }

        // 2. Stop if the last round gained nothing.
        let now = Vec::from_iter(state.columns().map(|j| Errors::of(&state, j)));
        if let Some(earlier) = &earlier
            && !state.unmet().any(|j| now[j].has_gained_since(&earlier[j]))
        {
            break;
        }

        // 3. Correct x.
        let progress = match contraction {
            Some(bound) => richardson::step(&mut state, bound, |j| {
                earlier.as_ref().map_or(bound, |earlier| now[j].next_rate(&earlier[j], bound))
            })?,
            None => cg::run(&mut state)?,
        };
        if progress == Progress::Done {
            return Ok(state.finish(true));
        }

        // 4. Start again from the true residual.
        earlier = Some(now);
        state.read()?;
    }

    // No more digits can be had. The result stands if it is backward stable.
    state.karlson_walden()?;
    state.errors.iter_mut().for_each(|estimates| estimates.forward_error = 0.0);
    let is_stable = state.all_meet(ACCEPT_STALLED * (state.x.rows as f64).sqrt());
    Ok(state.finish(is_stable))
}

/// One column's errors at the start of a round.
struct Errors {
    /// ‖Pᵀg‖, which is about ‖A(x − x*)‖.
    distance: f64,
    backward: f64,
    /// Whether x is sensitive, and has yet to be seen by a compensated gradient.
    unmeasured: bool,
}

impl Errors {
    fn of(state: &State<'_>, j: usize) -> Self {
        let estimates = state.errors[j];
        Self {
            distance: norm(state.z.col(j)),
            backward: estimates.backward_error,
            unmeasured: estimates.forward_error.is_infinite(),
        }
    }

    fn has_gained_since(&self, earlier: &Self) -> bool {
        self.distance < 0.5 * earlier.distance
            || self.backward < 0.5 * earlier.backward
            || (earlier.unmeasured && !self.unmeasured)
    }

    /// The last step shows the true rate, which is usually far better than the `bound`.
    fn next_rate(&self, earlier: &Self, bound: f64) -> f64 {
        let seen = quotient(self.distance, earlier.distance);
        (8.0 * seen).min(bound).max(2.0 * seen).min(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{assert_close, matrix, minus, noise, times};
    use crate::solve::dense::factor::TriangularInverse;
    use crate::solve::iterate::Identity;
    use crate::solve::testing::with_problem;

    #[test]
    fn both_iterations_find_a_planted_solution_from_zero() {
        let (entries, x) = (noise(60, 6, 0), noise(6, 2, 1));
        let a = matrix(60, 6, |i, j| entries[(i, j)] / 5.0);
        with_problem(&a, &times(&a, &x), |problem, factor| {
            let (exact, none) = (TriangularInverse::whole(&factor), Identity::new(6).unwrap());
            for preconditioner in [&exact as &dyn Preconditioner, &none] {
                let refined =
                    refine(problem, preconditioner, minus(&x, &x).into(), Goal::FullPrecision)
                        .unwrap();
                assert!(refined.is_backward_stable());
                assert_close(&refined.x, &x, 2e-15);
            }
        });
    }
}
