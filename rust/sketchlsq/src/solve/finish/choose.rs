//! Chooses among the solutions of a deficient problem, by what each does to the measured fit.

use super::answer::Answer;
use super::rounding::{Metric, round};
use crate::error::Result;
use crate::matrix::{Matrix, Precision};
use crate::solve::iterate::{BackwardError, Goal, Refined, Start, correct_once, measure, refine};
use crate::solve::precondition::{Factor, Preconditioner};
use crate::solve::problem::Problem;
use crate::solve::rank::{
    Dependence, Doubtful, LeastNorm, Offer, Policy, Prepared, Revealed, may_earn,
};
use crate::solve::setback::{Attempt, Setback};

/// What is done with the solution of the factor's own problem.
#[derive(Clone, Copy)]
pub enum Improve {
    /// Nothing: it is only measured.
    Not,
    /// It is refined until it meets the goal.
    Until(Goal),
    /// It is backward stable already, and is refined if that converges.
    IfPossible,
}

/// The answer that the rules give, from one factor.
pub fn conclude(
    problem: &Problem<'_>,
    revealed: &Revealed,
    improve: Improve,
    precision: Precision,
) -> Attempt<Answer> {
    let Revealed { factor, dependence, prepared } = revealed;
    let (solver, policy) =
        (Solver { problem, factor, improve, precision }, Policy::of(&problem.profile));
    let Some(dependence) = dependence else { return Ok(solver.solve(prepared)?) };

    // 1. Solve at the rank that is sure.
    let mut answer = solver.fit_first(prepared, dependence, policy.cutoff())?;
    if !answer.converged || dependence.misfit() <= policy.floor() * factor.largest {
        return Ok(answer);
    }

    // 2. Some of what was dropped is doubtful. Without b's coordinates along it, only ask if it matters.
    if !factor.accuracy.is_exact() || factor.c.cols != answer.x.cols {
        let matters = may_earn(problem, factor, dependence, &answer.x)?;
        return if matters { Err(Setback::DroppedTooMuch) } else { Ok(answer) };
    }

    // 3. Solve at higher ranks. Each column of x moves up where its rounded residual earns that.
    let doubtful = Doubtful::new(problem, factor, answer.rank)?;
    let mut ranks = vec![answer.rank; answer.x.cols];
    for rank in doubtful.ranks(problem, factor, answer.rank) {
        let (dependence, size) = (doubtful.dependence(problem, rank)?, doubtful.size(rank));
        let cutoff = dependence.misfit() / factor.largest;
        let prepared =
            Prepared::of_least_norm(problem, factor, &dependence, LeastNorm::Callers, cutoff)?;
        let other = solver.fit_first(&prepared, &dependence, cutoff)?;

        let earned = Vec::from_iter(answer.columns.iter().zip(&other.columns).zip(&ranks).map(
            |((ours, theirs), &from)| {
                let offer = Offer {
                    ranks: (from, rank),
                    size,
                    objectives: (ours.objective, theirs.objective),
                };
                other.converged && policy.earns(&offer, ours.tolerance.rhs_norm)
            },
        ));
        if answer.take_from(&other, |j, _, _| earned[j]) {
            problem.runtime.note(format_args!("doubtful directions earn their place: rank {rank}"));
            ranks.iter_mut().zip(earned).filter(|pair| pair.1).for_each(|(from, _)| *from = rank);
            answer.basis = other.basis;
        }
    }
    Ok(answer)
}

struct Solver<'a> {
    problem: &'a Problem<'a>,
    factor: &'a Factor,
    improve: Improve,
    precision: Precision,
}

impl Solver<'_> {
    /// The least norm in the caller's units, unless another solution fits materially better.
    fn fit_first(
        &self,
        prepared: &Prepared,
        dependence: &Dependence,
        cutoff: f64,
    ) -> Result<Answer> {
        let (mut answer, (problem, factor)) = (self.solve(prepared)?, (self.problem, self.factor));
        let mut is_settled =
            dependence.is_empty() || self.is_harmless(&answer, prepared, dependence);

        for norm in [LeastNorm::Scaled, LeastNorm::Basic] {
            if is_settled || !answer.converged {
                break;
            }
            let prepared = Prepared::of_least_norm(problem, factor, dependence, norm, cutoff)?;
            let other = self.solve(&prepared)?;
            if answer.take_from(&other, |_, ours, theirs| ours.is_worse_than(theirs)) {
                problem.runtime.note(format_args!("the solution of least norm would fit worse"));
            }
            is_settled = self.is_harmless(&other, &prepared, dependence);
        }
        Ok(answer)
    }

    /// Whether no other choice along the null vectors could fit materially better.
    fn is_harmless(&self, answer: &Answer, prepared: &Prepared, dependence: &Dependence) -> bool {
        let (factor, misfit) = (self.factor, dependence.misfit().max(f64::EPSILON));
        let has_gap = misfit < 0.005 * prepared.preconditioner.spectrum().smallest;
        let sees_b = factor.accuracy.gram_error == 0.0 && factor.c.cols == answer.x.cols;
        let slack =
            if let Improve::Until(Goal::Within(eps)) = self.improve { eps / 4.0 } else { 0.0 };

        answer.columns.iter().enumerate().all(|(j, column)| {
            let (tolerance, residual) = (column.tolerance, column.residual());
            // With a gap, a step along them changes A·x only by their misfit. Without one, the
            // factor can show that even all of them together have little to add.
            let is_near_best = if has_gap {
                tolerance.absorbs(residual, misfit * column.length)
            } else {
                sees_b && {
                    let (best, left) =
                        (factor.residual_norms[j], factor.shortfall(prepared.start.col(j), j));
                    tolerance.absorbs(best, best.hypot(left) - (1.0 + slack) * best)
                }
            };
            is_near_best && tolerance.absorbs_noise(residual, tolerance.noise(column.length))
        })
    }

    /// Improves, rounds and measures the solution on one subspace.
    fn solve(&self, prepared: &Prepared) -> Result<Answer> {
        let preconditioner = &prepared.preconditioner;
        // Where x is not unique, its last digits are less sacred.
        let freedom = if preconditioner.rank() < self.problem.profile.cols { 10.0 } else { 1.0 };
        let (factor, condition) = (self.factor, freedom * preconditioner.condition());
        let error =
            if factor.accuracy.is_exact() { Some(0.0) } else { preconditioner.contraction() };
        let metric = Metric { factor, condition, error };
        let answer = round(self.problem, metric, self.improved(prepared)?, self.precision)?;
        Ok(Answer {
            rank: preconditioner.rank(),
            cond: prepared.cond,
            basis: preconditioner.range()?,
            ..answer
        })
    }

    fn improved(&self, Prepared { preconditioner, start, .. }: &Prepared) -> Result<Refined> {
        /// QR does far better than this. Its solution is not believed beyond it.
        const STABLE: f64 = 1e-10;
        let problem = self.problem;
        // A factor that was kept has never seen these right-hand sides.
        let x = || match start.cols == problem.profile.rhs {
            true => start.copy(),
            false => Matrix::zeros(start.rows, problem.profile.rhs),
        };
        let start = || x().map(|x| Start { x, residual_norms: &self.factor.residual_norms });

        let measured = match (self.improve, preconditioner.contraction()) {
            (Improve::Not, _) => {
                return measure(problem, preconditioner, x()?, BackwardError::Bound);
            }
            (Improve::Until(goal), _) => return refine(problem, preconditioner, start()?, goal),
            (Improve::IfPossible, None) => None,
            // A second step would not be worth its pass over a file.
            (Improve::IfPossible, Some(_)) if problem.profile.costly_reads => {
                Some(correct_once(problem, preconditioner, start()?)?)
            }
            (Improve::IfPossible, Some(_)) => {
                let refined = refine(problem, preconditioner, start()?, Goal::FullPrecision)?;
                refined.converged.then_some(refined)
            }
        };
        let measured = match measured {
            Some(measured) => measured,
            None => measure(problem, preconditioner, x()?, BackwardError::Estimate)?,
        };
        let converged = measured.qualities.iter().all(|quality| quality.backward_error < STABLE);
        Ok(Refined { converged, ..measured })
    }
}
