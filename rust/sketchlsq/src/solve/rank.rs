//! From a factor to a preconditioner: decides the rank, and believes only what A itself confirms.

use super::dependence::Dependence;
use super::factor::Factor;
use super::preconditioner::Preconditioner;
use super::problem::Problem;
use super::refine::{Goal, refine};
use crate::error::Result;
use crate::linalg::vector::{multiply, norm, scale};
use crate::matrix::Matrix;

/// Singular values of the column-scaled A below this many epsilons of the largest count as zero.
pub const CUTOFF_EPSILONS: f64 = 32.0;

/// Long sums of like terms, as in a constant column, round the same way each time. That can lift a
/// zero singular value of a QR factor this high, so anything below it is tested against A.
const QR_NOISE: f64 = 1e-12;

pub struct Prepared {
    pub preconditioner: Preconditioner,
    /// The solution of the factor's own problem.
    pub start: Matrix,
    /// An estimate of the condition number of A on the range of the preconditioner.
    pub cond: f64,
}

/// None if the factor is too rough to tell the rank. An exact factor always can.
pub fn prepare(
    problem: &Problem<'_>,
    factor: &Factor,
    rcond: Option<f64>,
) -> Result<Option<Prepared>> {
    let epsilon = if rcond.is_some() { f64::EPSILON } else { problem.profile.epsilon };
    let prepared = by_scaled_rank(problem, factor, CUTOFF_EPSILONS * epsilon, true)?;
    match (prepared, rcond) {
        (Some(prepared), _) if agrees_with(&prepared, rcond) => Ok(Some(prepared)),
        (_, Some(rcond)) if factor.fidelity.is_exact() => {
            by_truncation(problem, factor, rcond).map(Some)
        }
        _ => Ok(None),
    }
}

/// [`prepare`], but none unless the rank is plainly full.
pub fn prepare_full_rank(
    problem: &Problem<'_>,
    factor: &Factor,
    rcond: Option<f64>,
) -> Result<Option<Prepared>> {
    let prepared =
        by_scaled_rank(problem, factor, CUTOFF_EPSILONS * problem.profile.epsilon, false)?;
    Ok(prepared.filter(|prepared| agrees_with(prepared, rcond)))
}

/// Whether cutting A's own singular values at `rcond` would surely keep the same directions.
fn agrees_with(prepared: &Prepared, rcond: Option<f64>) -> bool {
    let preconditioner = &prepared.preconditioner;
    let d = preconditioner.norms.len();
    let dropped = if preconditioner.rank() < d {
        2.0 * CUTOFF_EPSILONS * f64::EPSILON * preconditioner.largest
    } else {
        0.0
    };
    rcond.is_none_or(|rcond| rcond * prepared.cond < 0.05 && rcond > dropped)
}

fn by_scaled_rank(
    problem: &Problem<'_>,
    factor: &Factor,
    cutoff: f64,
    may_reduce: bool,
) -> Result<Option<Prepared>> {
    let (runtime, exact) = (problem.runtime, factor.fidelity.is_exact());
    // A rough factor leaves anything near the cutoff to a better one, so all routes give one rank.
    let level = if exact { cutoff.max(QR_NOISE) } else { factor.fidelity.floor.max(4.0 * cutoff) };
    let whole = (factor.r.rows == factor.r.cols)
        .then(|| Preconditioner::new(factor, None, factor.r.clone()));
    let whole = match whole {
        Some(whole) if whole.condition() * level < 0.5 => {
            return finish(problem, factor, whole, &factor.c).map(Some);
        }
        _ if !may_reduce => return Ok(None),
        whole => whole,
    };
    let mut dependence = Dependence::reveal(runtime, factor, level * factor.largest)?;
    let settled = exact
        && (level == cutoff
            || dependence.misfits.iter().all(|&misfit| misfit <= cutoff * factor.largest));
    if !settled
        && !dependence.is_empty()
        && !confirm(problem, factor, &mut dependence, cutoff, level)?
    {
        if !exact {
            return Ok(None);
        }
        dependence = Dependence::reveal(runtime, factor, cutoff * factor.largest)?;
    }
    if dependence.is_empty() {
        return whole
            .filter(|_| exact)
            .map(|whole| finish(problem, factor, whole, &factor.c))
            .transpose();
    }
    let mut units = units(problem, factor);
    if problem.profile.intercept {
        units[factor.r.cols - 1] = f64::INFINITY;
    }
    let basis = dependence.minimum_norm_basis(runtime, &units, (4.0 * cutoff).max(1e-12))?;
    let (r, c) = factor.restricted(runtime, &basis)?;
    let reduced = Preconditioner::new(factor, Some(basis), r);
    if exact || reduced.condition() * factor.fidelity.floor < 0.5 {
        finish(problem, factor, reduced, &c).map(Some)
    } else {
        Ok(None)
    }
}

/// Refines the supposed null vectors against A, and tests them there.
fn confirm(
    problem: &Problem<'_>,
    factor: &Factor,
    dependence: &mut Dependence,
    cutoff: f64,
    level: f64,
) -> Result<bool> {
    let basic =
        Preconditioner::new(factor, Some(dependence.selection()?), dependence.triangle.clone());
    // With no gap in the spectrum, A is ill-conditioned and not deficient: spare the reads.
    if basic.condition() * level.max(10.0 * factor.fidelity.floor) >= 0.5 {
        return Ok(false);
    }
    let goal = Goal { eps: Some(0.1), with_rhs: false };
    let refined = refine(problem, &basic, dependence.null_vectors(&factor.norms)?, goal)?;
    dependence.update(&refined.x, &refined.objectives, &factor.norms);
    let null = dependence.misfits.iter().all(|&misfit| misfit <= cutoff * factor.largest);
    let (count, verdict) = (refined.x.cols, if null { "confirms" } else { "refutes" });
    problem
        .runtime
        .note(format_args!("the factor shows {count} null directions, which a {verdict}"));
    Ok(null)
}

/// NumPy's meaning of `rcond`: a truncated SVD of A in the caller's units.
fn by_truncation(problem: &Problem<'_>, factor: &Factor, rcond: f64) -> Result<Prepared> {
    let (units, mut unscaled) = (relative_units(problem, factor), factor.r.clone());
    unscaled.columns_mut().zip(&units).for_each(|(column, &unit)| scale(column, unit));
    let mut basis = Matrix::zeros(unscaled.cols, 0)?;
    if unscaled.data.iter().any(|&entry| entry != 0.0) {
        crate::memory::ensure_available(96.0 * unscaled.data.len() as f64)?;
        let (values, vectors) = crate::linalg::svd::right_singular_vectors(&unscaled)?;
        let rank = values.iter().take_while(|&&value| value > rcond * values[0]).count();
        basis = vectors.block(0..vectors.rows, 0..rank)?;
    }
    for column in basis.columns_mut() {
        multiply(column, &units);
        let length = norm(column);
        scale(column, 1.0 / length);
    }
    let (r, c) = factor.restricted(problem.runtime, &basis)?;
    finish(problem, factor, Preconditioner::new(factor, Some(basis), r), &c)
}

fn finish(
    problem: &Problem<'_>,
    factor: &Factor,
    preconditioner: Preconditioner,
    c: &Matrix,
) -> Result<Prepared> {
    let units = relative_units(problem, factor);
    let cond = factor.weighted_norm(Some(&units)) * preconditioner.inverse_norm(Some(&units));
    let start = preconditioner.apply(problem.runtime, c)?;
    Ok(Prepared { preconditioner, start, cond: cond.max(1.0) })
}

/// The columns' lengths in the caller's units.
fn units(problem: &Problem<'_>, factor: &Factor) -> Vec<f64> {
    factor
        .norms
        .iter()
        .enumerate()
        .map(|(j, norm)| (norm / problem.scale(j)).min(f64::MAX))
        .collect()
}

fn relative_units(problem: &Problem<'_>, factor: &Factor) -> Vec<f64> {
    let units = units(problem, factor);
    // An empty column has no length of its own.
    let present = |j: &usize| factor.r.col(*j).iter().any(|&entry| entry != 0.0);
    let longest =
        (0..units.len()).filter(present).map(|j| units[j]).fold(f64::MIN_POSITIVE, f64::max);
    units.iter().map(|unit| (unit / longest).clamp(f64::MIN_POSITIVE, 1.0)).collect()
}
