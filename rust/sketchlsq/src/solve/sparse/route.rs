//! Which problems the sparse pipeline takes, and which of its answers it leaves to the dense
//! routes.

use super::dual::Dual;
use super::inverse::Builder;
use super::normal::{Gram, NormalMatrix};
use super::plans::{self, Ending, Found, Plan, Side};
use super::primal::{Prepared, Primal};
use super::reason::Reason;
use crate::exec::memory::ensure_available;
use crate::matrix::Precision;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Column};
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::rank::{self, Policy, SINGLE_ROUNDING, cutoff};
use crate::source::Profile;

/// Columns below which a dense factor costs next to nothing.
const LEAST_ORDER: usize = 512;
/// The entries of a wide A, and the n²·d of its dense factor, up to which it is simply made dense.
const SMALL_WIDE: f64 = 4e6;
const SMALL_WIDE_WORK: f64 = 1e9;
/// The fraction of ‖b‖ by which rounding a wide solution to `f32` may raise its residual.
const ROUGH_FIT: f64 = 1e-3;
/// d·min(n, d)² up to which the dense routes are a last resort. They then take minutes.
const MOST_DENSE_WORK: f64 = 1e12;
/// d·min(n, d)² up to which a dense solve takes about a second.
const BRIEF_DENSE_WORK: f64 = 2e9;

fn dense_fits(profile: &Profile, most_work: f64) -> bool {
    let (n, d) = (profile.rows as f64, profile.cols as f64);
    profile.answers_every_request
        && d * n.min(d).powi(2) <= most_work
        && ensure_available(48.0 * d * n.min(d)).is_ok()
}

pub fn has_dense_fallback(profile: &Profile) -> bool {
    dense_fits(profile, MOST_DENSE_WORK)
}

/// `is_tied_to_sketch` says whether a stored seed expects the answer of a dense sketch.
pub fn suits(
    problem: &Problem<'_>,
    options: &Options<'_>,
    is_tied_to_sketch: impl Fn() -> bool,
) -> bool {
    let profile = &problem.profile;
    let Some(entries) = profile.sparse_entries.filter(|_| profile.answers_every_request) else {
        return !profile.answers_every_request;
    };
    let (n, d) = (profile.rows as f64, profile.cols as f64);
    if matches!(options.method, Method::Direct | Method::Sketch) || options.names_a_sketch() {
        return false;
    }
    if !dense_fits(profile, f64::INFINITY) {
        return options.rcond.is_none_or(|rcond| rcond <= 4.0 * f64::EPSILON);
    }
    // Some fifty passes must cost less than a dense factor.
    let is_large = if n < d {
        n * d > SMALL_WIDE || (n * n * d > SMALL_WIDE_WORK && n * d > 20.0 * entries as f64)
    } else {
        profile.cols >= LEAST_ORDER && d.powi(3) > 400.0 * entries as f64
    };
    is_large && options.method == Method::Auto && options.rcond.is_none() && !is_tied_to_sketch()
}

/// What `factorize` keeps.
pub struct SparseFactors {
    matrix: NormalMatrix,
    prepared: Prepared,
}

impl SparseFactors {
    pub fn solve(&self, problem: &Problem<'_>, precision: Precision) -> Attempt<Candidate> {
        match self.prepared.solve(problem, &self.matrix, None, precision) {
            Ok(candidate) => checked(problem, candidate),
            Err(reason) => Err(Failure::Unsolved(reason.if_not_fatal()?.to_string())),
        }
    }
}

/// The first certified solution of the plans on A, after those on any `dual`. Failing that, the best
/// that was seen. A direction is null up to the σᵢ/σ₁ of `level`.
fn by_plans(
    problem: &Problem<'_>,
    matrix: &NormalMatrix,
    dual: Option<&Dual<'_>>,
    level: f64,
    precision: Precision,
) -> Attempt<(Candidate, Option<Prepared>)> {
    // The level of a precise column is far below what pivots in `f64` resolve.
    let is_precise = matrix.level_fractions.is_some();
    let mut list = plans::list(Gram::posed(problem, matrix), Side::Primal, is_precise);
    if let Some(dual) = dual {
        list = dual.plans_among(list);
    }

    let mut primal = Primal::new(problem, matrix, level);
    let mut dual = dual.map(|dual| (dual, Builder::new(dual.gram(), level)));
    let attempt = |plan: &Plan| match (plan.side, &mut dual) {
        (Side::Dual, Some((dual, builder))) => {
            let candidate = dual.attempt(builder, plan, precision)?;
            // A basic solution may cancel less. In `f32`, rounding raises most residuals anyway.
            let cancels = |it: &&Column| match precision {
                Precision::Double => !is_accurate(it),
                Precision::Single => {
                    it.residual > it.unrounded_residual + ROUGH_FIT * it.tolerance.rhs_norm
                }
            };
            Ok(match candidate.columns.iter().find(cancels) {
                Some(&Column { scaled_norm, unrounded_residual, .. }) => {
                    let ratio = scaled_norm / unrounded_residual;
                    Found::Doubtful((candidate, None), Reason::Cancellation { ratio })
                }
                None => Found::Certified((candidate, None)),
            })
        }
        _ => primal.attempt(plan, precision),
    };
    let merge = |best: &mut (Candidate, _), new: (Candidate, _)| {
        best.0.take_from(&new.0, |_, ours, theirs| theirs.residual < ours.residual);
    };
    match plans::try_in_order(problem.runtime, &list, attempt, merge)? {
        Ending::Certified(found) => Ok(found),
        Ending::Failed(Some((best, _)), report) => {
            let best = Candidate {
                is_rank_known: false,
                failure: Some(report.causes + report.advice),
                ..best.uncertified()
            };
            Ok((best, None))
        }
        Ending::Failed(None, report) => Err(Failure::Unsolved(report.causes + report.advice)),
    }
}

/// The factors come too, unless another b could need other ones.
pub fn solve(
    problem: &mut Problem<'_>,
    precision: Precision,
) -> Attempt<(Candidate, Option<SparseFactors>)> {
    // 1. Solve with every direction that the products resolve.
    let mut matrix = NormalMatrix::new(problem)?;
    let dual = Dual::new(problem, &matrix)?;
    let (full, prepared) =
        by_plans(problem, &matrix, dual.as_ref(), cutoff(matrix.epsilon), precision)?;
    drop(dual);
    let Some(prepared) = prepared else { return Ok((checked(problem, full)?, None)) };
    let least = prepared.inverse.pivots.least;
    let is_rough =
        problem.profile.epsilon > matrix.epsilon && least <= cutoff(problem.profile.epsilon);
    let rounded_columns = if least > cutoff(Precision::Single.epsilon()) {
        None
    } else {
        rank::rounded_columns(problem)?
    };
    if !is_rough && rounded_columns.is_none() {
        return Ok((checked(problem, full)?, Some(SparseFactors { matrix, prepared })));
    }

    // 2. Data in `f32` has borderline directions. They stay only where they pass the policy's χ²
    // test.
    let mut policy = Policy::of(problem)?;
    let (mut level, mut sigma) = (policy.cutoff(), least);
    if let Some(is_rounded) = &rounded_columns {
        (policy, level, sigma) = (Policy::for_rounded_columns(policy.rows), SINGLE_ROUNDING, 0.0);
        let levels = rank::levels_of(is_rounded);
        matrix.level_fractions = Some(levels.iter().map(|own| own / level).collect());
    }
    let found = match by_plans(problem, &matrix, None, level, precision) {
        Ok((lower, _)) if lower.meets(None) => policy.keep_significant(lower, &full, Some(sigma)),
        Ok(_) => full,
        Err(failure) => failure.unless_fatal().map(|()| full)?,
    };
    Ok((checked(problem, found)?, None))
}

/// Whether neither rounding x nor forming A·x raises the residual.
fn is_accurate(column: &Column) -> bool {
    let Column { tolerance, residual, unrounded_residual: optimum, scaled_norm, .. } = *column;
    !tolerance.exceeds(residual, optimum)
        && tolerance.is_negligible_in_quadrature(optimum, f64::EPSILON * scaled_norm)
}

fn checked(problem: &Problem<'_>, candidate: Candidate) -> Attempt<Candidate> {
    // A grid forms its residual by plain sums. If those cancel, its caller forms the rows instead.
    let is_grid = !problem.profile.answers_every_request && !problem.profile.is_matrix_free;
    let cancels = |it: &Column| it.tolerance.is_lost_to_cancellation(it.residual, it.scaled_norm);
    if is_grid && candidate.columns.iter().any(cancels) {
        return Ok(candidate.uncertified());
    }
    // A dense factor can order its columns for rounding, and allows more choices of rank.
    if dense_fits(&problem.profile, BRIEF_DENSE_WORK) && !candidate.columns.iter().all(is_accurate)
    {
        return Err(Failure::IllConditioned);
    }
    Ok(candidate)
}
