//! Finds the rank from a factor, and tests what the factor calls null against A.

use super::dependence::Dependence;
use super::policy::{QR_NOISE, cutoff};
use super::prepared::{LeastNorm, Prepared, Revealed};
use super::truncated::{agrees_with, surely_cuts, truncate};
use crate::error::Result;
use crate::linalg::vector::add_scaled;
use crate::solve::iterate::{Goal, refine};
use crate::solve::precondition::{Factor, Triangular};
use crate::solve::problem::Problem;
use crate::solve::setback::{Attempt, Setback};
use crate::source::Residual;

/// The relative error up to which null vectors are used as they are. It passes into the least norm.
const ACCURATE: f64 = 1e-11;

/// Prepares for the solution of least norm. An exact factor never meets a setback.
pub fn reveal(problem: &Problem<'_>, factor: Factor, rcond: Option<f64>) -> Attempt<Revealed> {
    let (prepared, dependence) = match rcond {
        None => by_scaled_rank(problem, &factor, cutoff(problem.profile.epsilon))?,
        Some(rcond) => (by_rcond(problem, &factor, rcond)?, None),
    };
    Ok(Revealed { factor, dependence, prepared })
}

/// [`reveal`] for a factor that is worth using only if the rank is plainly full.
pub fn reveal_full_rank(
    problem: &Problem<'_>,
    factor: Factor,
    rcond: Option<f64>,
) -> Attempt<Revealed> {
    let level = suspect_level(&factor, cutoff(problem.profile.epsilon));
    let whole = whole(&factor).filter(|whole| resolves(whole, level));
    let prepared = Prepared::new(problem, &factor, whole.ok_or(Setback::RankInDoubt)?, &factor.c)?;
    if rcond.is_none_or(|rcond| agrees_with(&prepared, rcond)) {
        Ok(Revealed { factor, dependence: None, prepared })
    } else {
        Err(Setback::RankInDoubt)
    }
}

/// [`reveal`] for a sketch whose spectrum has no gap. It is cut as an exact factor would be, and one
/// read shows that A is as small as the sketch on what was cut.
pub fn reveal_truncated(problem: &Problem<'_>, factor: Factor) -> Attempt<Revealed> {
    let cutoff = cutoff(problem.profile.epsilon);
    let mut dependence = Dependence::reveal(problem.runtime, &factor, cutoff * factor.largest)?;
    let probe = dependence.probe(&factor.norms)?;
    let (_, squares) = problem.gradient(&probe, Residual::Homogeneous)?;
    if squares[0].sqrt() > 2.0 * cutoff * factor.largest * factor.length(&probe.data) {
        return Err(Setback::RankInDoubt);
    }
    dependence.refined_misfit = Some(dependence.misfit().min(cutoff * factor.largest));
    let prepared =
        Prepared::of_least_norm(problem, &factor, &dependence, LeastNorm::Callers, cutoff)?;
    Ok(Revealed { factor, dependence: Some(dependence), prepared })
}

/// The SVD is spared where the usual decision is sure to be the same.
fn by_rcond(problem: &Problem<'_>, factor: &Factor, rcond: f64) -> Attempt<Prepared> {
    let usual = if surely_cuts(problem, factor, rcond) {
        Err(Setback::RankInDoubt)
    } else {
        by_scaled_rank(problem, factor, cutoff(f64::EPSILON))
    };
    match usual {
        Ok((prepared, _)) if agrees_with(&prepared, rcond) => Ok(prepared),
        Err(Setback::Fatal(error)) => Err(error.into()),
        _ if factor.accuracy.is_exact() => Ok(truncate(problem, factor, rcond)?),
        _ => Err(Setback::RankInDoubt),
    }
}

/// The share of the factor's largest singular value below which one might be zero in A.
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

fn whole(factor: &Factor) -> Option<Triangular> {
    (factor.r.rows == factor.r.cols).then(|| Triangular::whole(factor))
}

/// Whether every singular value is clear of `level`.
fn resolves(preconditioner: &Triangular, level: f64) -> bool {
    preconditioner.condition() * level < 0.5
}

fn by_scaled_rank(
    problem: &Problem<'_>,
    factor: &Factor,
    cutoff: f64,
) -> Attempt<(Prepared, Option<Dependence>)> {
    let (runtime, exact) = (problem.runtime, factor.accuracy.is_exact());
    let level = suspect_level(factor, cutoff);

    // 1. The usual case: full rank, which a condition estimate shows.
    let whole = match whole(factor) {
        Some(whole) if resolves(&whole, level) => {
            return Ok((Prepared::new(problem, factor, whole, &factor.c)?, None));
        }
        whole => whole,
    };

    // 2. Find the suspect directions by pivoted QR, and ask A about those that the factor cannot settle.
    let mut dependence = Dependence::reveal(runtime, factor, level * factor.largest)?;
    let settled = exact && (level == cutoff || dependence.misfit() <= cutoff * factor.largest);
    if !settled
        && !dependence.is_empty()
        && !confirm(problem, factor, &mut dependence, cutoff, level)?
    {
        if !exact {
            return Err(Setback::RankInDoubt);
        }
        dependence = Dependence::reveal(runtime, factor, cutoff * factor.largest)?;
    }
    if dependence.is_empty() {
        let whole = whole.filter(|_| exact).ok_or(Setback::RankInDoubt)?;
        return Ok((Prepared::new(problem, factor, whole, &factor.c)?, None));
    }

    // 3. Restrict the problem to the subspace that holds the solution of least norm.
    let prepared =
        Prepared::of_least_norm(problem, factor, &dependence, LeastNorm::Callers, cutoff)?;
    if exact || resolves(&prepared.preconditioner, factor.accuracy.noise_floor) {
        Ok((prepared, Some(dependence)))
    } else {
        Err(Setback::IllConditioned)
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
    // With no gap in the spectrum, A is ill-conditioned and not deficient: spare the reads.
    let basic =
        Triangular::on_subspace(factor, dependence.selection()?, dependence.triangle.copy()?);
    if !resolves(&basic, level.max(10.0 * factor.accuracy.noise_floor)) {
        return Ok(false);
    }

    // One combination of many vectors speaks for all, unless it shows that they need refining.
    let mut is_settled = false;
    if dependence.nullity() > 2 {
        let probe = dependence.probe(&factor.norms)?;
        let refined = refine(problem, &basic, probe.copy()?.into(), Goal::NullVector)?;
        let (length, mut change) = (factor.length(&probe.data), probe.data);
        add_scaled(&mut change, -1.0, &refined.x.data);
        let misfit = refined.objectives[0].sqrt() / length;
        let is_null = misfit <= cutoff * factor.largest;

        is_settled = if is_null {
            factor.length(&change) <= ACCURATE * length
        } else {
            misfit > 64.0 * cutoff * factor.largest
        };
        if is_settled {
            dependence
                .update_from_probe(misfit.hypot(2.0 * factor.image_norm(&change) / length), misfit);
        }
    }
    if !is_settled {
        let vectors = dependence.null_vectors(&factor.norms)?;
        let refined = refine(problem, &basic, vectors.into(), Goal::NullVector)?;
        dependence.update(&refined.x, &refined.objectives, &factor.norms);
    }

    let null = dependence.misfit() <= cutoff * factor.largest;
    let (count, verdict) = (dependence.nullity(), if null { "confirms" } else { "refutes" });
    let note = format_args!("the factor shows {count} null directions, which a {verdict}");
    problem.runtime.note(note);
    Ok(null)
}
