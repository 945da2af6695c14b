//! Finds the rank from a factor R, by a condition estimate and then by QR with column pivoting
//! (Businger and Golub, 1965).
//!
//! An inexact R can show a small singular value that A does not have. So a null vector z of R is
//! refined against A, and believed only if ‖A·z‖ ÷ ‖z‖ is below the policy's cutoff.

use super::dependence::Dependence;
use super::subspace::{LeastNorm, RankRevealed, Subspace};
use super::truncated::{agrees_with, surely_cuts, truncate};
use crate::error::Result;
use crate::linalg::vector::add_scaled;
use crate::solve::dense::factor::{Factor, TriangularInverse};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::{Goal, refine};
use crate::solve::problem::Problem;
use crate::solve::rank::{QR_NOISE, cutoff};
use crate::source::Residual;

/// The relative error up to which null vectors are used as they are. It passes into the least norm.
const ACCURATE: f64 = 1e-11;

/// Prepares for the solution of least norm. It never fails for an exact factor.
pub fn reveal(problem: &Problem<'_>, factor: Factor, rcond: Option<f64>) -> Attempt<RankRevealed> {
    let (subspace, dependence) = match rcond {
        None => by_scaled_rank(problem, &factor, cutoff(problem.profile.epsilon))?,
        Some(rcond) => (by_rcond(problem, &factor, rcond)?, None),
    };
    Ok(RankRevealed { factor, dependence, subspace })
}

/// [`reveal`] for a factor that is worth using only if the rank is plainly full.
pub fn reveal_full_rank(
    problem: &Problem<'_>,
    factor: Factor,
    rcond: Option<f64>,
) -> Attempt<RankRevealed> {
    let level = suspect_level(&factor, cutoff(problem.profile.epsilon));
    let whole = whole(&factor).filter(|whole| resolves(whole, level));
    let subspace =
        Subspace::new(problem, &factor, whole.ok_or(Failure::RankUndecided)?, &factor.c)?;
    if rcond.is_none_or(|rcond| agrees_with(&subspace, rcond)) {
        Ok(RankRevealed { factor, dependence: None, subspace })
    } else {
        Err(Failure::RankUndecided)
    }
}

/// [`reveal`] for a sketch whose spectrum has no gap. It is truncated as an exact factor would be,
/// and one pass shows that A is as small as the sketch on the directions that were dropped.
pub fn reveal_truncated(problem: &Problem<'_>, factor: Factor) -> Attempt<RankRevealed> {
    let cutoff = cutoff(problem.profile.epsilon);
    let mut dependence = Dependence::reveal(problem.runtime, &factor, cutoff * factor.largest)?;
    let probe = dependence.probe(&factor.norms)?;
    let (_, squares) = problem.gradient(&probe, Residual::Homogeneous)?;
    if squares[0].sqrt() > 2.0 * cutoff * factor.largest * factor.scaled_norm(&probe.data) {
        return Err(Failure::RankUndecided);
    }
    dependence.refined_null_residual =
        Some(dependence.null_residual().min(cutoff * factor.largest));
    let subspace =
        Subspace::of_least_norm(problem, &factor, &dependence, LeastNorm::Callers, cutoff)?;
    Ok(RankRevealed { factor, dependence: Some(dependence), subspace })
}

/// The SVD is spared where the usual decision is sure to be the same.
fn by_rcond(problem: &Problem<'_>, factor: &Factor, rcond: f64) -> Attempt<Subspace> {
    let usual = if surely_cuts(problem, factor, rcond) {
        Err(Failure::RankUndecided)
    } else {
        by_scaled_rank(problem, factor, cutoff(f64::EPSILON))
    };
    match usual {
        Ok((subspace, _)) if agrees_with(&subspace, rcond) => Ok(subspace),
        Err(Failure::Fatal(error)) => Err(error.into()),
        _ if factor.accuracy.is_exact() => Ok(truncate(problem, factor, rcond)?),
        _ => Err(Failure::RankUndecided),
    }
}

/// The σᵢ/σ₁ of R below which A's own might be zero.
fn suspect_level(factor: &Factor, cutoff: f64) -> f64 {
    if factor.r.rows < factor.r.cols {
        // These are the rows themselves.
        cutoff
    } else if factor.accuracy.is_exact() {
        cutoff.max(QR_NOISE)
    } else {
        // A rough factor leaves anything near the cutoff to a better one, so all routes agree.
        factor.accuracy.noise_floor.max(4.0 * cutoff)
    }
}

fn whole(factor: &Factor) -> Option<TriangularInverse> {
    (factor.r.rows == factor.r.cols).then(|| TriangularInverse::whole(factor))
}

/// Whether every singular value is clear of `level`.
fn resolves(preconditioner: &TriangularInverse, level: f64) -> bool {
    preconditioner.condition() * level < 0.5
}

fn by_scaled_rank(
    problem: &Problem<'_>,
    factor: &Factor,
    cutoff: f64,
) -> Attempt<(Subspace, Option<Dependence>)> {
    let (runtime, exact) = (problem.runtime, factor.accuracy.is_exact());
    let level = suspect_level(factor, cutoff);

    // 1. The usual case: full rank, which a condition estimate shows.
    let whole = match whole(factor) {
        Some(whole) if resolves(&whole, level) => {
            return Ok((Subspace::new(problem, factor, whole, &factor.c)?, None));
        }
        whole => whole,
    };

    // 2. Find the small directions by pivoted QR, and test against A those that R cannot settle.
    let mut dependence = Dependence::reveal(runtime, factor, level * factor.largest)?;
    let settled =
        exact && (level == cutoff || dependence.null_residual() <= cutoff * factor.largest);
    if !settled
        && !dependence.is_empty()
        && !confirm(problem, factor, &mut dependence, cutoff, level)?
    {
        if !exact {
            return Err(Failure::RankUndecided);
        }
        dependence = Dependence::reveal(runtime, factor, cutoff * factor.largest)?;
    }
    if dependence.is_empty() {
        let whole = whole.filter(|_| exact).ok_or(Failure::RankUndecided)?;
        return Ok((Subspace::new(problem, factor, whole, &factor.c)?, None));
    }

    // 3. Restrict the problem to the subspace that holds the solution of least norm.
    let subspace =
        Subspace::of_least_norm(problem, factor, &dependence, LeastNorm::Callers, cutoff)?;
    if exact || resolves(&subspace.preconditioner, factor.accuracy.noise_floor) {
        Ok((subspace, Some(dependence)))
    } else {
        Err(Failure::IllConditioned)
    }
}

/// Refines the supposed null vectors against A, and says whether they are null there.
fn confirm(
    problem: &Problem<'_>,
    factor: &Factor,
    dependence: &mut Dependence,
    cutoff: f64,
    level: f64,
) -> Result<bool> {
    // With no gap in the spectrum, A is ill conditioned and not deficient, so save the passes.
    let basic = TriangularInverse::on_subspace(
        factor,
        dependence.selection()?,
        dependence.triangle.copy()?,
    );
    if !resolves(&basic, level.max(10.0 * factor.accuracy.noise_floor)) {
        return Ok(false);
    }

    // One combination of many null vectors tests them all, unless it shows that they need refining.
    let mut is_settled = false;
    if dependence.nullity() > 2 {
        let probe = dependence.probe(&factor.norms)?;
        let refined = refine(problem, &basic, probe.copy()?.into(), Goal::NullVector)?;
        let (probe_norm, mut change) = (factor.scaled_norm(&probe.data), probe.data);
        add_scaled(&mut change, -1.0, &refined.x.data);
        let null_residual = refined.objectives[0].sqrt() / probe_norm;
        let is_null = null_residual <= cutoff * factor.largest;

        is_settled = if is_null {
            factor.scaled_norm(&change) <= ACCURATE * probe_norm
        } else {
            null_residual > 64.0 * cutoff * factor.largest
        };
        if is_settled {
            dependence.update_from_probe(
                null_residual.hypot(2.0 * factor.image_norm(&change) / probe_norm),
                null_residual,
            );
        }
    }
    if !is_settled {
        let vectors = dependence.null_vectors(&factor.norms)?;
        let refined = refine(problem, &basic, vectors.into(), Goal::NullVector)?;
        dependence.update(&refined.x, &refined.objectives, &factor.norms);
    }

    let null = dependence.null_residual() <= cutoff * factor.largest;
    let (count, verdict) = (dependence.nullity(), if null { "confirms" } else { "refutes" });
    let note = format_args!("the factor shows {count} null directions, which a {verdict}");
    problem.runtime.note(note);
    Ok(null)
}
