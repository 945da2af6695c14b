//! Decides how much to spend on the inverse M, by trying cheap plans before costly ones.
//!
//! Well mixed groups give a Schur complement that is well conditioned, and whose factor fills in.
//! Barely linked groups give the opposite. So the plans alternate between a factor and iteration,
//! each with a larger budget than the last. All start in `f64`, and move to double-double if a
//! pivot or a probe shows that this is not enough.

use super::analysis::{Analysis, NullSpace, Trial};
use super::inverse::{Partition, Plan, Solver, is_scattered};
use super::normal::{Gram, NormalMatrix};
use crate::error::Error;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::StepLimits;
use crate::solve::problem::Problem;

/// If λⱼ/Dⱼ² is always below this, iteration would hardly see the ridge along a null vector of A.
/// The inverse is then that of AᵀA, and the least norm stands in for the ridge on the null space.
const WEAK_RIDGE: f64 = 1e-5;
/// The multiplications that a factor may take, for each entry of A and at least. The first is about
/// the time of a brief iteration.
const CHEAP_FACTOR: (f64, f64) = (100.0, 5e7);
const SMALL_FACTOR: (f64, f64) = (1200.0, 3e9);
const LARGE_FACTOR: (f64, f64) = (5000.0, 2e11);

#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// These two are for Aᵀ, when A itself can still be tried. A weak ridge is always left out.
    Least,
    Low,
    Full,
}

pub struct Demand {
    /// The σᵢ/σ₁ up to which a direction is null.
    pub level: f64,
    pub effort: Effort,
    /// Whether to start in double-double precision.
    pub is_precise: bool,
}

/// Gives `solve` one analysis after another until it accepts one. Any `gradient` shares the
/// first run of the probes.
pub fn escalate<T>(
    (problem, matrix): (&Problem<'_>, &NormalMatrix),
    Demand { level, effort, is_precise }: Demand,
    gradient: Option<&[f64]>,
    mut solve: impl FnMut(Analysis) -> Attempt<T>,
) -> Attempt<T> {
    let has_ridge = matrix.penalties.iter().any(|&penalty| penalty > 0.0);
    let is_weak = problem.ridges.is_none()
        && (0..matrix.order())
            .all(|j| matrix.is_empty(j) || matrix.relative_penalty(j) < WEAK_RIDGE);

    // If elimination would be slow, first see whether iteration on G itself is fast.
    if is_scattered(matrix) && !is_precise {
        let gram = Gram { problem, matrix, is_penalised: has_ridge && !is_weak };
        let solver = Solver { budget: 0.0, jacobi: Some(StepLimits::TRIAL) };
        let mut search = Search { partition: None, level, gradient, state: State::default() };
        match search.attempt(gram, solver, &mut solve) {
            Ok(found) => return Ok(found),
            Err(failure) => failure.unless_fatal()?,
        }
    }

    let partition = matrix.rows.as_ref().map(|rows| Partition::new(problem.runtime, matrix, rows));
    let partition = partition.transpose()?;
    let state = State { is_precise: is_precise && partition.is_some(), ..State::default() };
    let mut search = Search { partition: partition.as_ref(), level, gradient, state };
    let mut failure = Failure::NoConvergence;
    for (place, solver) in solvers(problem, matrix, effort).into_iter().enumerate() {
        let is_first = place == 0 && partition.is_some();
        let is_penalised = has_ridge && !(is_weak && (is_first || effort != Effort::Full));
        let gram = Gram { problem, matrix, is_penalised };
        if solver.jacobi.is_some() || solver.budget > search.state.factor_exceeds {
            match search.attempt(gram, solver, &mut solve) {
                Ok(found) => return Ok(found),
                Err(latest) => failure = latest.if_not_fatal()?,
            }
        }

        if search.state.was_exact && is_penalised == has_ridge {
            break;
        }

        // No factor has given the null space, so go back to the iteration that could not.
        if let Some(mut trial) = search.state.waiting.take_if(|_| !is_first) {
            let gram = Gram { is_penalised: trial.inverse.is_penalised, ..gram };
            let verified = trial.verify(gram, partition.as_ref(), false);
            match verified.and_then(|null_space| solve(trial.analysis(null_space))) {
                Ok(found) => return Ok(found),
                Err(failure) => failure.unless_fatal()?,
            }
        }
    }
    Err(failure)
}

fn solvers(problem: &Problem<'_>, matrix: &NormalMatrix, effort: Effort) -> Vec<Solver> {
    let entries = matrix.sparse_entries() as f64;
    let factor =
        |(each, least): (f64, f64)| Solver { budget: least.max(each * entries), jacobi: None };
    // Over three factors have more null vectors than the first probes can find, which favours a
    // factor.
    let has_many = matrix.rows.as_ref().is_some_and(|rows| entries > 3.5 * rows.len() as f64);
    let budget = factor(CHEAP_FACTOR).budget * if has_many { 5.0 } else { 1.0 };
    let brief = Solver { budget, jacobi: Some(StepLimits::BRIEF) };
    let long = Solver { budget: 0.0, jacobi: Some(StepLimits::LONG) };
    match effort {
        _ if problem.profile.is_matrix_free && matrix.rows.is_none() => vec![long],
        // A pass over a grid costs a good part of what its factor does.
        _ if matrix.rows.is_none() => vec![factor(LARGE_FACTOR), long],
        Effort::Least => vec![brief],
        Effort::Low => vec![brief, factor(SMALL_FACTOR)],
        Effort::Full => vec![brief, factor(SMALL_FACTOR), long, factor(LARGE_FACTOR)],
    }
}

struct Search<'a> {
    partition: Option<&'a Partition>,
    level: f64,
    gradient: Option<&'a [f64]>,
    state: State,
}

/// What one attempt leaves to the next.
#[derive(Default)]
struct State {
    is_precise: bool,
    factor_exceeds: f64,
    /// Whether the last was a whole factor in the highest precision, on which nothing can improve.
    was_exact: bool,
    /// A brief iteration that converged, but whose first probes did not exhaust the null space.
    waiting: Option<Trial>,
}

impl Search<'_> {
    /// Tries one solver, and again in double-double if that might cure its failure.
    fn attempt<T>(
        &mut self,
        gram: Gram<'_>,
        solver: Solver,
        solve: &mut impl FnMut(Analysis) -> Attempt<T>,
    ) -> Attempt<T> {
        let can_retry = self.partition.is_some() && !self.state.is_precise;
        let (mut is_factored, is_brief) =
            (true, solver.jacobi.is_some_and(|it| it != StepLimits::LONG));
        let retries = |failure: &Failure, is_factored: bool| match failure {
            Failure::IllConditioned | Failure::RankUndecided => can_retry,
            Failure::NoConvergence => can_retry && is_factored,
            _ => false,
        };

        let plan = Plan { solver, is_precise: self.state.is_precise, level: self.level };
        let outcome =
            Trial::new(gram, self.partition, plan, self.gradient).and_then(|mut trial| {
                is_factored = trial.inverse.has_sparse_factor();
                self.state.was_exact = !can_retry && !trial.inverse.iterates();
                self.state.factor_exceeds =
                    self.state.factor_exceeds.max(trial.inverse.factor_exceeds);
                let is_first_round = is_brief && !is_factored;
                match trial.verify(gram, self.partition, is_first_round) {
                    Ok(NullSpace::Support(..)) if is_first_round => {
                        self.state.waiting = Some(trial);
                        Err(Failure::NoConvergence)
                    }
                    Ok(null_space) => solve(trial.analysis(null_space)),
                    Err(failure @ Failure::Fatal(_)) => Err(failure),
                    Err(failure) if is_first_round || retries(&failure, is_factored) => {
                        Err(failure)
                    }
                    Err(_) => solve(trial.analysis(NullSpace::Unverified)),
                }
            });
        match outcome {
            Err(failure) if retries(&failure, is_factored) => {
                self.state.is_precise = true;
                self.attempt(gram, solver, solve)
            }
            Err(Failure::Fatal(Error::OutOfMemory { .. })) if solver.jacobi.is_none() => {
                Err(Failure::TooMuchFill)
            }
            outcome => outcome,
        }
    }
}
