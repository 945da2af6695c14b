//! Solves with one factor, and chooses among the solutions of a rank-deficient problem.
//!
//! Two choices can change the measured residual.
//!
//! - **Which norm is least.** In exact arithmetic all solutions fit alike. But the one of least ‖x‖
//!   can have ‖D·x‖ ≫ ‖b‖, so that rounding raises its residual. Then the one of least ‖D·x‖ is
//!   taken, or else the basic solution, with zeros for the dependent columns.
//! - **Which rank.** Borderline directions are kept if they pass the policy's χ² test, on the
//!   residual of the rounded x.

use crate::error::Result;
use crate::matrix::{Matrix, Precision};
use crate::solve::dense::factor::Factor;
use crate::solve::dense::rank::{
    Borderline, Dependence, LeastNorm, RankRevealed, Subspace, may_be_significant,
};
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::round;
use crate::solve::finish::{Candidate, Provenance};
use crate::solve::iterate::Preconditioner;
use crate::solve::iterate::{BackwardError, Goal, Refined, Start, correct_once, measure, refine};
use crate::solve::problem::Problem;
use crate::solve::rank::{Policy, RankIncrease, cutoff};

/// What is done with the solution of the factor's own problem.
#[derive(Clone, Copy)]
pub enum Refinement {
    /// Nothing: it is only measured.
    None,
    /// It is refined until it meets the goal.
    Until(Goal),
    /// It is backward stable already, and is refined if that converges.
    IfPossible,
}

/// A factor with its rank decided, and how it was made.
pub struct Preconditioned {
    pub revealed: RankRevealed,
    pub provenance: Provenance,
}

impl Preconditioned {
    pub fn solve(
        &self,
        problem: &Problem<'_>,
        refinement: Refinement,
        precision: Precision,
    ) -> Attempt<Candidate> {
        let candidate = solve_with_factor(problem, &self.revealed, refinement, precision)?;
        Ok(Candidate { provenance: self.provenance, ..candidate })
    }
}

pub fn solve_with_factor(
    problem: &Problem<'_>,
    revealed: &RankRevealed,
    refinement: Refinement,
    precision: Precision,
) -> Attempt<Candidate> {
    let RankRevealed { factor, dependence, subspace } = revealed;
    let solver = Solver { problem, factor, refinement, precision };
    let Some(dependence) = dependence else { return Ok(solver.solve(subspace)?) };
    let policy = Policy::of(problem)?;

    // 1. Solve at the rank that is sure.
    let mut candidate = solver.fit_first(subspace, dependence, policy.cutoff())?;
    if !solver.accepts(&candidate) || dependence.null_residual() <= policy.floor() * factor.largest
    {
        return Ok(candidate);
    }

    // 2. Some dropped directions are borderline. If the factor does not give b's coordinates along
    // them, only test whether they could matter.
    if !factor.accuracy.is_exact() || factor.c.cols != candidate.x.cols {
        let matters = may_be_significant(problem, factor, dependence, &candidate.x)?;
        return if matters { Err(Failure::NeedsQr) } else { Ok(candidate) };
    }

    // 3. Solve at higher ranks. Each column of x takes the higher rank if it passes the χ² test.
    let borderline = Borderline::new(problem, factor, candidate.rank)?;
    let mut ranks = vec![candidate.rank; candidate.x.cols];
    for rank in borderline.ranks(policy, factor, candidate.rank) {
        let (dependence, sigma) = (borderline.dependence(problem, rank)?, borderline.sigma(rank));
        let cutoff = dependence.null_residual() / factor.largest;
        let subspace =
            Subspace::of_least_norm(problem, factor, &dependence, LeastNorm::Callers, cutoff)?;
        let other = solver.fit_first(&subspace, &dependence, cutoff)?;

        let significant =
            Vec::from_iter(candidate.columns.iter().zip(&other.columns).zip(&ranks).map(
                |((ours, theirs), &from)| {
                    let increase = RankIncrease {
                        ranks: (from, rank),
                        sigma: Some(sigma),
                        objectives: (ours.objective(), theirs.objective()),
                    };
                    solver.accepts(&other)
                        && policy.is_significant(&increase, ours.tolerance.rhs_norm)
                },
            ));
        if candidate.take_from(&other, |j, _, _| significant[j]) {
            problem
                .runtime
                .note(format_args!("borderline directions pass the χ² test: rank {rank}"));
            ranks
                .iter_mut()
                .zip(significant)
                .filter(|pair| pair.1)
                .for_each(|(from, _)| *from = rank);
            candidate.basis = other.basis;
        }
    }
    Ok(candidate)
}

/// The solution with each column at its own precision, from the answer to a triangle request.
/// None if that shows no further dependence.
pub fn solve_with_rounded_columns(
    problem: &Problem<'_>,
    triangle: Matrix,
    is_rounded: &[bool],
    precision: Precision,
) -> Result<Option<Candidate>> {
    let factor = &Factor::from_triangle(problem, triangle)?;
    let Some(dependence) = Dependence::of_rounded_columns(problem.runtime, factor, is_rounded)?
    else {
        return Ok(None);
    };
    let cutoff = cutoff(problem.profile.epsilon);
    let subspace =
        Subspace::of_least_norm(problem, factor, &dependence, LeastNorm::Callers, cutoff)?;
    let solver = Solver { problem, factor, refinement: Refinement::IfPossible, precision };
    solver.fit_first(&subspace, &dependence, cutoff).map(Some)
}

/// Replaces each column of `triangle` that is dependent at its own precision by its fit to the others.
pub fn make_rounded_columns_exact(
    problem: &Problem<'_>,
    triangle: &mut Matrix,
    is_rounded: &[bool],
) -> Result<()> {
    let factor = Factor::from_triangle(problem, triangle.copy()?)?;
    if let Some(dependence) = Dependence::of_rounded_columns(problem.runtime, &factor, is_rounded)?
    {
        dependence.make_exact(problem.runtime, triangle, &factor.norms)?;
    }
    Ok(())
}

/// What `Theorem::HouseholderQr` allows for the backward error: n·d·ε in each of d unit columns.
/// More shows that one of its conditions has failed.
fn qr_error_bound(problem: &Problem<'_>) -> f64 {
    let (n, d) = (problem.profile.rows as f64, problem.profile.cols as f64);
    n * d * d.sqrt() * f64::EPSILON
}

struct Solver<'a> {
    problem: &'a Problem<'a>,
    factor: &'a Factor,
    refinement: Refinement,
    precision: Precision,
}

impl Solver<'_> {
    /// Whether refinement, if any was asked for, has reached its goal.
    fn accepts(&self, candidate: &Candidate) -> bool {
        match self.refinement {
            Refinement::None => true,
            Refinement::Until(goal) => candidate.meets(goal.eps()),
            Refinement::IfPossible => candidate.meets(None),
        }
    }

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
            if is_settled || !self.accepts(&candidate) {
                break;
            }
            let subspace = Subspace::of_least_norm(problem, factor, dependence, norm, cutoff)?;
            let other = self.solve(&subspace)?;
            if self.accepts(&other)
                && candidate.take_from(&other, |_, ours, theirs| ours.is_worse_than(theirs))
            {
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
            let (tolerance, residual) = (column.tolerance, column.residual);
            // With a gap, a step z along them changes A·x by at most `null_residual`·‖D·z‖. Without
            // one, the factor can show that even all of them together would gain little.
            let is_near_best = if has_gap {
                tolerance.is_negligible(residual, null_residual * column.scaled_norm)
            } else {
                sees_b && {
                    let (best, left) = (
                        factor.residual_norms[j],
                        factor.distance_to_optimum(subspace.start.col(j), j),
                    );
                    // The triangle does not show the error of a start whose terms cancel.
                    let reached = best.hypot(left).max(column.unrounded_residual);
                    tolerance.is_negligible(best, reached - (1.0 + slack) * best)
                }
            };
            is_near_best
                && tolerance.is_negligible_in_quadrature(
                    residual,
                    tolerance.product_error(column.scaled_norm),
                )
        })
    }

    /// Improves, rounds and measures the solution on one subspace.
    fn solve(&self, subspace: &Subspace) -> Result<Candidate> {
        let preconditioner = &subspace.preconditioner;
        // If A is rank deficient, allow nearest-plane rounding from κ > 10³, not 10⁴.
        let freedom = if preconditioner.rank() < self.problem.profile.cols { 10.0 } else { 1.0 };
        let (factor, condition) = (self.factor, freedom * preconditioner.condition());
        let error =
            if factor.accuracy.is_exact() { Some(0.0) } else { preconditioner.contraction() };
        let metric = factor.metric(condition, error);
        let candidate = round(self.problem, metric, self.improved(subspace)?, self.precision)?;
        Ok(Candidate {
            rank: preconditioner.rank(),
            cond: subspace.cond,
            basis: preconditioner.range()?,
            ..candidate
        })
    }

    fn improved(&self, Subspace { preconditioner, start, .. }: &Subspace) -> Result<Refined> {
        let problem = self.problem;
        // A factor that was kept has never seen these right-hand sides.
        let x = || match start.cols == problem.profile.rhs {
            true => start.copy(),
            false => Matrix::zeros(start.rows, problem.profile.rhs),
        };
        let start = || x().map(|x| Start { x, residual_norms: &self.factor.residual_norms });

        let measured = match (self.refinement, preconditioner.contraction()) {
            (Refinement::None, _) => {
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
                refined.is_backward_stable().then_some(refined)
            }
        };
        let mut measured = match measured {
            Some(measured) => measured,
            None => measure(problem, preconditioner, x()?, BackwardError::Estimate)?,
        };
        for (evidence, errors) in measured.evidence.iter_mut().zip(&measured.errors) {
            *evidence = match errors.evidence(problem.profile.cols) {
                Evidence::Unknown if errors.backward_error <= qr_error_bound(problem) => {
                    Evidence::Proved(Theorem::HouseholderQr)
                }
                Evidence::Unknown => Evidence::ResidualRatio(errors.ratio_bound),
                measured => measured,
            };
        }
        Ok(measured)
    }
}
