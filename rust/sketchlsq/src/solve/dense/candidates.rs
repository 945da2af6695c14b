//! Chooses among the solutions of a deficient problem, by what each does to the measured fit.

use crate::error::Result;
use crate::matrix::{Matrix, Precision};
use crate::solve::dense::factor::Factor;
use crate::solve::dense::rank::{
    Borderline, Dependence, LeastNorm, Policy, RankIncrease, RankRevealed, Subspace,
    may_be_significant,
};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Candidate;
use crate::solve::finish::{Metric, round};
use crate::solve::iterate::Preconditioner;
use crate::solve::iterate::{BackwardError, Goal, Refined, Start, correct_once, measure, refine};
use crate::solve::problem::Problem;

/// What is done with the solution of the factor's own problem.
#[derive(Clone, Copy)]
pub enum Refinement {
    /// Nothing: it is only measured.
    Not,
    /// It is refined until it meets the goal.
    Until(Goal),
    /// It is backward stable already, and is refined if that converges.
    IfPossible,
}

/// The answer that the rules give, from one factor.
pub fn solve_with_factor(
    problem: &Problem<'_>,
    revealed: &RankRevealed,
    refinement: Refinement,
    precision: Precision,
) -> Attempt<Candidate> {
    let RankRevealed { factor, dependence, subspace } = revealed;
    let (solver, policy) =
        (Solver { problem, factor, refinement, precision }, Policy::of(&problem.profile));
    let Some(dependence) = dependence else { return Ok(solver.solve(subspace)?) };

    // 1. Solve at the rank that is sure.
    let mut candidate = solver.fit_first(subspace, dependence, policy.cutoff())?;
    if !candidate.converged || dependence.null_residual() <= policy.floor() * factor.largest {
        return Ok(candidate);
    }

    // 2. Some of what was dropped is doubtful. Without b's coordinates along it, only ask if it matters.
    if !factor.accuracy.is_exact() || factor.c.cols != candidate.x.cols {
        let matters = may_be_significant(problem, factor, dependence, &candidate.x)?;
        return if matters { Err(Failure::NeedsQr) } else { Ok(candidate) };
    }

    // 3. Solve at higher ranks. Each column of x moves up where its rounded residual earns that.
    let borderline = Borderline::new(problem, factor, candidate.rank)?;
    let mut ranks = vec![candidate.rank; candidate.x.cols];
    for rank in borderline.ranks(problem, factor, candidate.rank) {
        let (dependence, size) = (borderline.dependence(problem, rank)?, borderline.size(rank));
        let cutoff = dependence.null_residual() / factor.largest;
        let subspace =
            Subspace::of_least_norm(problem, factor, &dependence, LeastNorm::Callers, cutoff)?;
        let other = solver.fit_first(&subspace, &dependence, cutoff)?;

        let earned = Vec::from_iter(candidate.columns.iter().zip(&other.columns).zip(&ranks).map(
            |((ours, theirs), &from)| {
                let increase = RankIncrease {
                    ranks: (from, rank),
                    size,
                    objectives: (ours.objective, theirs.objective),
                };
                other.converged && policy.is_significant(&increase, ours.tolerance.rhs_norm)
            },
        ));
        if candidate.take_from(&other, |j, _, _| earned[j]) {
            problem
                .runtime
                .note(format_args!("borderline directions earn their place: rank {rank}"));
            ranks.iter_mut().zip(earned).filter(|pair| pair.1).for_each(|(from, _)| *from = rank);
            candidate.basis = other.basis;
        }
    }
    Ok(candidate)
}

struct Solver<'a> {
    problem: &'a Problem<'a>,
    factor: &'a Factor,
    refinement: Refinement,
    precision: Precision,
}

impl Solver<'_> {
    /// The least norm in the caller's units, unless another solution fits materially better.
    fn fit_first(
        &self,
        subspace: &Subspace,
        dependence: &Dependence,
        cutoff: f64,
    ) -> Result<Candidate> {
        let (mut candidate, (problem, factor)) =
            (self.solve(subspace)?, (self.problem, self.factor));
        let mut is_settled =
            dependence.is_empty() || self.is_harmless(&candidate, subspace, dependence);

        for norm in [LeastNorm::Scaled, LeastNorm::Basic] {
            if is_settled || !candidate.converged {
                break;
            }
            let subspace = Subspace::of_least_norm(problem, factor, dependence, norm, cutoff)?;
            let other = self.solve(&subspace)?;
            if candidate.take_from(&other, |_, ours, theirs| ours.is_worse_than(theirs)) {
                problem.runtime.note(format_args!("the solution of least norm would fit worse"));
            }
            is_settled = self.is_harmless(&other, &subspace, dependence);
        }
        Ok(candidate)
    }

    /// Whether no other choice along the null vectors could fit materially better.
    fn is_harmless(
        &self,
        candidate: &Candidate,
        subspace: &Subspace,
        dependence: &Dependence,
    ) -> bool {
        let (factor, null_residual) = (self.factor, dependence.null_residual().max(f64::EPSILON));
        let has_gap = null_residual < 0.005 * subspace.preconditioner.spectrum().smallest;
        let sees_b = factor.accuracy.gram_error == 0.0 && factor.c.cols == candidate.x.cols;
        let slack = if let Refinement::Until(Goal::Within(eps)) = self.refinement {
            eps / 4.0
        } else {
            0.0
        };

        candidate.columns.iter().enumerate().all(|(j, column)| {
            let (tolerance, residual) = (column.tolerance, column.residual());
            // With a gap, a step along them changes A·x only by their misfit. Without one, the
            // factor can show that even all of them together have little to add.
            let is_near_best = if has_gap {
                tolerance.is_negligible(residual, null_residual * column.length)
            } else {
                sees_b && {
                    let (best, left) =
                        (factor.residual_norms[j], factor.shortfall(subspace.start.col(j), j));
                    tolerance.is_negligible(best, best.hypot(left) - (1.0 + slack) * best)
                }
            };
            is_near_best
                && tolerance.is_negligible_in_quadrature(residual, tolerance.noise(column.length))
        })
    }

    /// Improves, rounds and measures the solution on one subspace.
    fn solve(&self, subspace: &Subspace) -> Result<Candidate> {
        let preconditioner = &subspace.preconditioner;
        // Where x is not unique, its last digits are less sacred.
        let freedom = if preconditioner.rank() < self.problem.profile.cols { 10.0 } else { 1.0 };
        let (factor, condition) = (self.factor, freedom * preconditioner.condition());
        let error =
            if factor.accuracy.is_exact() { Some(0.0) } else { preconditioner.contraction() };
        let metric = Metric { factor, condition, error };
        let candidate = round(self.problem, metric, self.improved(subspace)?, self.precision)?;
        Ok(Candidate {
            rank: preconditioner.rank(),
            cond: subspace.cond,
            basis: preconditioner.range()?,
            ..candidate
        })
    }

    fn improved(&self, Subspace { preconditioner, start, .. }: &Subspace) -> Result<Refined> {
        /// QR does far better than this. Its solution is not believed beyond it.
        const STABLE: f64 = 1e-10;
        let problem = self.problem;
        // A factor that was kept has never seen these right-hand sides.
        let x = || match start.cols == problem.profile.rhs {
            true => start.copy(),
            false => Matrix::zeros(start.rows, problem.profile.rhs),
        };
        let start = || x().map(|x| Start { x, residual_norms: &self.factor.residual_norms });

        let measured = match (self.refinement, preconditioner.contraction()) {
            (Refinement::Not, _) => {
                return measure(problem, preconditioner, x()?, BackwardError::Bound);
            }
            (Refinement::Until(goal), _) => return refine(problem, preconditioner, start()?, goal),
            (Refinement::IfPossible, None) => None,
            // A second step would not be worth its pass over a file.
            (Refinement::IfPossible, Some(_)) if problem.profile.costly_reads => {
                Some(correct_once(problem, preconditioner, start()?)?)
            }
            (Refinement::IfPossible, Some(_)) => {
                let refined = refine(problem, preconditioner, start()?, Goal::FullPrecision)?;
                refined.converged.then_some(refined)
            }
        };
        let measured = match measured {
            Some(measured) => measured,
            None => measure(problem, preconditioner, x()?, BackwardError::Estimate)?,
        };
        let converged = measured.errors.iter().all(|estimates| estimates.backward_error < STABLE);
        Ok(Refined { converged, ..measured })
    }
}
