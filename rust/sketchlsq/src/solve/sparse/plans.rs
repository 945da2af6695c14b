//! The plans for a sparse problem, cheapest first, and the one loop that tries them.
//!
//! Well mixed groups give a Schur complement that is well conditioned, and whose factor fills in.
//! Barely linked groups give the opposite. So the plans alternate between a factor and iteration,
//! each with a larger budget than the last. Each comes in `f64`, and again in double-double for use
//! once a failure has shown that `f64` is not enough. Forming G squares the condition number, so
//! `f64` resolves singular values only down to 10⁻⁶, and double-double as far as QR in `f64` does.

use std::fmt;

use super::inverse::{OneHot, Solver, is_scattered};
use super::normal::Gram;
use super::reason::{Reason, Tried};
use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::solve::iterate::StepLimits;

/// If λⱼ/Dⱼ² is always below this, iteration would hardly see the ridge along a null vector of A.
/// The first plans then invert AᵀA, and the least norm stands in for the ridge on the null space.
const WEAK_RIDGE: f64 = 1e-5;
/// Iteration that gets the gradient this far down and then stalls has met a few tiny eigenvalues.
const STALL: f64 = 1e-6;
/// The order up to which the vectors of an iteration stay in the second-level cache.
const CACHED_ORDER: usize = 1 << 14;

/// The multiplications that a factor may take.
struct Budget {
    for_each_entry: f64,
    least: f64,
}

/// About the time of a brief iteration.
const CHEAP: Budget = Budget { for_each_entry: 100.0, least: 5e7 };
const SMALL: Budget = Budget { for_each_entry: 1200.0, least: 3e9 };
const LARGE: Budget = Budget { for_each_entry: 5000.0, least: 2e11 };

/// Whose normal matrix is inverted.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// AᵀA.
    Primal,
    /// A·Aᵀ.
    Dual,
}

/// How much a plan may spend.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    Brief,
    SmallFactor,
    LongIteration,
    LargeFactor,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub side: Side,
    pub solver: Solver,
    /// Whether to eliminate in double-double precision.
    pub is_precise: bool,
    pub effort: Effort,
    /// Whether to leave a weak ridge out of the inverse.
    pub omits_ridge: bool,
    /// If the null space is large, this plan gives way to later ones, unless a factor is known to
    /// cost more than this.
    pub rival_budget: Option<f64>,
}

/// The plans for one side. With `is_precise`, they are all in double-double.
pub fn list(gram: Gram<'_>, side: Side, is_precise: bool) -> Vec<Plan> {
    let matrix = gram.matrix;
    let is_weak = matrix.penalties.iter().any(|&penalty| penalty > 0.0)
        && gram.source.is_none_or(|problem| problem.ridges.is_none())
        && (0..matrix.order())
            .all(|j| matrix.is_empty(j) || matrix.relative_penalty(j) < WEAK_RIDGE);
    let entries = matrix.sparse_entries() as f64;
    let budget = |of: Budget| of.least.max(of.for_each_entry * entries);
    let (small, large) = (budget(SMALL), budget(LARGE));
    let plan = |effort, solver| {
        let omits_ridge = is_weak && effort == Effort::Brief;
        Plan { side, solver, is_precise: false, effort, omits_ridge, rival_budget: None }
    };
    let factor = |budget| Solver::Cholesky { budget, if_sparse: budget };

    let Some(rows) = &matrix.rows else {
        let long = plan(Effort::LongIteration, Solver::PlainIteration(StepLimits::LONG));
        // A pass over a grid costs a good part of what its factor does.
        let is_grid = gram.source.is_some_and(|problem| !problem.profile.is_matrix_free);
        return if is_grid {
            vec![plan(Effort::SmallFactor, factor(large)), long]
        } else {
            vec![long]
        };
    };

    // With four or more sets of effects, the first probes cannot span the null space, so allow
    // Cholesky five times the work.
    let cheap = budget(CHEAP) * if entries > 3.5 * rows.len() as f64 { 5.0 } else { 1.0 };
    let brief = |solver| Plan { rival_budget: Some(small), ..plan(Effort::Brief, solver) };
    let mut brief_plans = vec![
        brief(Solver::Iteration(StepLimits::BRIEF)),
        brief(Solver::Deflation(StepLimits::BRIEF)),
    ];
    let is_one_hot =
        OneHot::may_suit(rows) && (is_weak || matrix.penalties.iter().all(|&it| it == 0.0));
    if is_one_hot {
        brief_plans.insert(0, brief(Solver::OneHotIteration));
    }
    let factors = |effort, budget| {
        vec![plan(effort, factor(budget)), plan(effort, Solver::Preconditioned { budget })]
    };
    let long = |solver| plan(Effort::LongIteration, solver);
    let groups = [
        vec![plan(Effort::Brief, Solver::Cholesky { budget: cheap, if_sparse: 4.0 * cheap })],
        brief_plans,
        factors(Effort::SmallFactor, small),
        vec![long(Solver::Iteration(StepLimits::LONG)), long(Solver::Deflation(StepLimits::LONG))],
        factors(Effort::LargeFactor, large),
    ];

    let mut all = Vec::new();
    // If elimination would be slow, first see whether iteration on G itself is fast. A one-hot
    // design does better to order its rows, once its vectors are too long for the cache.
    let orders_its_rows = is_one_hot && matrix.order() > CACHED_ORDER;
    if !is_precise && !orders_its_rows && is_scattered(matrix) {
        let trial = plan(Effort::Brief, Solver::PlainIteration(StepLimits::TRIAL));
        all.push(Plan { rival_budget: Some(f64::INFINITY), ..trial });
    }
    for mut group in groups {
        if !is_precise {
            all.extend(&group);
        }
        group.retain(|plan| !matches!(plan.solver, Solver::OneHotIteration));
        all.extend(group.into_iter().map(|plan| Plan { is_precise: true, ..plan }));
    }
    all
}

impl Plan {
    /// Whether double-double precision may cure this failure of the plan.
    pub fn lacks_digits(&self, reason: &Reason) -> bool {
        let is_factor = self.solver.budget().is_some();
        match reason {
            _ if self.is_precise || !self.solver.has_pivots() => false,
            Reason::SmallPivot { .. }
            | Reason::UnsettledProbes { .. }
            | Reason::UnsureRank { .. }
            | Reason::NotNull { .. }
            | Reason::HiddenByWeights { .. } => true,
            Reason::SlowIteration { .. } | Reason::Stalled { .. } | Reason::NoLeastNorm { .. } => {
                is_factor
            }
            _ => false,
        }
    }

    /// Whether this failure of the plan leaves nothing to try on its side.
    fn ends_its_side(&self, reason: &Reason) -> bool {
        let is_exact =
            matches!(self.solver, Solver::Cholesky { .. }) && self.is_precise && !self.omits_ridge;
        match reason {
            Reason::TooMuchFill { .. }
            | Reason::OnlyApproximate { .. }
            | Reason::OutOfMemory { .. } => false,
            Reason::Cancellation { .. } => true,
            _ => is_exact,
        }
    }

    /// Whether it iterates for only a few steps. What it finds is then of no use without a certificate.
    pub fn is_brief_iteration(&self) -> bool {
        self.effort == Effort::Brief && self.solver.budget().is_none()
    }

    /// Whether the `earlier` failures on its side ask for its precision.
    fn has_wanted_precision(&self, mut earlier: &[&Failed]) -> bool {
        // Deflation in `f64` may cure the failure just before it, and costs less than more digits.
        if let (Solver::Deflation(_), false, [rest @ .., _]) =
            (self.solver, self.is_precise, earlier)
        {
            earlier = rest;
        }
        self.is_precise == earlier.iter().any(|it| it.plan.lacks_digits(&it.reason))
    }

    /// Whether those failures leave its solver a chance.
    fn is_promising(&self, earlier: &[&Failed]) -> bool {
        if earlier.iter().any(|it| it.plan.ends_its_side(&it.reason)) {
            return false;
        }
        match self.solver {
            Solver::Cholesky { budget, .. } => !is_too_costly(earlier, budget),
            Solver::Preconditioned { budget } => earlier.iter().any(
                |it| matches!(it.reason, Reason::OnlyApproximate { budget: own } if own == budget),
            ),
            Solver::Deflation(_) => earlier.last().is_some_and(|last| match last.reason {
                _ if !matches!(last.plan.solver, Solver::Iteration(_)) => false,
                Reason::SlowIteration { reduction, .. } => reduction <= STALL,
                Reason::UnsettledProbes { .. }
                | Reason::NotNull { .. }
                | Reason::Stalled { .. } => true,
                _ => false,
            }),
            Solver::PlainIteration(_) | Solver::OneHotIteration | Solver::Iteration(_) => true,
        }
    }
}

fn is_too_costly(earlier: &[&Failed], budget: f64) -> bool {
    earlier.iter().any(|it| matches!(it.reason, Reason::TooMuchFill { work, .. } if work >= budget))
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let solver = match self.solver {
            Solver::PlainIteration(_) => "iteration",
            Solver::OneHotIteration => "iteration within the levels of the largest factor",
            Solver::Iteration(_) => "elimination and iteration",
            Solver::Deflation(_) => "deflated iteration",
            Solver::Cholesky { .. } => "sparse Cholesky",
            Solver::Preconditioned { .. } => "iteration with an approximate factor",
        };
        let side = if self.side == Side::Dual { " on the transpose" } else { "" };
        write!(f, "{solver}{side}{}", if self.is_precise { " in double-double" } else { "" })
    }
}

/// What a plan has found.
pub enum Found<T> {
    Certified(T),
    Doubtful(T, Reason),
}

pub struct Failed {
    plan: Plan,
    reason: Reason,
}

pub enum Ending<T> {
    Certified(T),
    /// The best that was found, if anything was.
    Failed(Option<T>, Report),
}

/// For the user: why the plans failed, in whole sentences, and what to do.
pub struct Report {
    pub causes: String,
    pub advice: &'static str,
}

/// Tries `plans` in order, up to the first certificate. `merge(best, new)` keeps the better of two
/// doubtful results.
pub fn try_in_order<T>(
    runtime: &dyn Runtime,
    plans: &[Plan],
    mut attempt: impl FnMut(&Plan) -> Tried<Found<T>>,
    merge: impl Fn(&mut T, T),
) -> Result<Ending<T>> {
    let (mut failures, mut best) = (Vec::<Failed>::new(), None);
    for mut plan in plans.iter().copied() {
        let earlier = Vec::from_iter(failures.iter().filter(|it| it.plan.side == plan.side));
        let is_all_precise = plans.iter().all(|it| it.side != plan.side || it.is_precise);
        if !((is_all_precise || plan.has_wanted_precision(&earlier)) && plan.is_promising(&earlier))
        {
            continue;
        }
        plan.rival_budget.take_if(|&mut budget| is_too_costly(&earlier, budget));

        runtime.note(format_args!("precondition, with nothing dense: {plan}"));
        let reason = match attempt(&plan) {
            Ok(Found::Certified(found)) => return Ok(Ending::Certified(found)),
            Ok(Found::Doubtful(found, reason)) => {
                match &mut best {
                    Some(best) => merge(best, found),
                    None => best = Some(found),
                }
                reason
            }
            Err(Reason::Fatal(Error::OutOfMemory { bytes })) if plan.solver.budget().is_some() => {
                Reason::OutOfMemory { bytes }
            }
            Err(reason) => reason.if_not_fatal()?,
        };
        runtime.note(format_args!("that fails: {reason}"));
        failures.push(Failed { plan, reason });
    }
    Ok(Ending::Failed(best, report(&failures)))
}

/// The last failure of a factor and of iteration, and the advice for the last that says more than
/// that a factor is costly.
fn report(failures: &[Failed]) -> Report {
    let mut text = String::new();
    for is_factor in [true, false] {
        if let Some(Failed { plan, reason }) =
            failures.iter().rfind(|it| it.plan.solver.budget().is_some() == is_factor)
        {
            text += &format!("For {plan}, {reason}. ");
        }
    }
    let telling = failures.iter().rfind(|it| !matches!(it.reason, Reason::TooMuchFill { .. }));
    Report { causes: text, advice: telling.or(failures.last()).map_or("", |it| it.reason.advice()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::sparse::Rows;
    use crate::matrix::testing::{Serial, matrix};
    use crate::solve::sparse::normal::NormalMatrix;

    /// The plans that run if each fails for `reason(plan)`, and the report.
    fn run(reason: impl Fn(&Plan) -> Reason) -> (Vec<String>, String) {
        let rows = Rows::of(&matrix(40, 2, |_, _| 1.0));
        let matrix = NormalMatrix::of_rows(&Serial, rows, vec![0.0; 2]).unwrap();
        let plans = list(Gram::of(&Serial, &matrix), Side::Primal, false);
        let mut tried = Vec::new();
        let attempt = |plan: &Plan| -> Tried<Found<()>> {
            tried.push(plan.to_string());
            Err(reason(plan))
        };
        let Ok(Ending::Failed(None, report)) = try_in_order(&Serial, &plans, attempt, |_, _| {})
        else {
            panic!("no plan succeeds");
        };
        (tried, report.causes + report.advice)
    }

    #[test]
    fn nothing_follows_an_exact_factor_in_double_double() {
        let (tried, report) = run(|_| Reason::NotNull { sigma: 3e-14 });
        assert_eq!(tried, ["sparse Cholesky", "sparse Cholesky in double-double"]);
        assert!(report.contains("3e-14") && report.ends_with("ridge"));
    }

    #[test]
    fn a_factor_that_is_known_to_be_too_costly_is_not_tried_again() {
        for (reduction, count) in [(0.5, 3), (1e-8, 5)] {
            let (tried, report) = run(|plan| match plan.solver.budget() {
                Some(budget) => Reason::TooMuchFill { work: 1e15, budget },
                None => Reason::SlowIteration { steps: 77, reduction },
            });
            assert_eq!(tried.len(), count);
            assert_eq!(tried[2] == "deflated iteration", reduction < STALL);
            assert!(report.contains("1.0e15") && report.contains("77 steps"));
        }
    }
}
