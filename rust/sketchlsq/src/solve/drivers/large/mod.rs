//! The driver for a sparse A with many columns, or one that is known only by its products.

mod dual;
mod partitioned;
mod search;
mod tall;

use self::search::{Way, after_brief, attempt};
use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::matrix::{Matrix, Precision};
use crate::solve::finish::{Answer, Course};
use crate::solve::large::{Analysis, Patience, prepare};
use crate::solve::options::{Method, Options};
use crate::solve::plan::{Stage, frozen};
use crate::solve::problem::Problem;
use crate::solve::setback::{Attempt, Setback};
use crate::source::Profile;

/// Columns, or rows of a wide A, below which dense factors cost next to nothing.
const LEAST_ORDER: usize = 512;
/// Entries of a wide A up to which it is simply made dense.
const SMALL_WIDE: f64 = 4e6;
/// d³ up to which the dense routes are a last resort. They then take minutes.
const MOST_DENSE_WORK: f64 = 1e12;
/// The spread of the weights' roots beyond which a probe could take a light direction for null.
const MOST_SPREAD: f64 = 1e10;
/// A ridge below this share of a column's square leaves it as ill conditioned as it was.
const FAINT_RIDGE: f64 = 1e-14;

type Outcome = (Answer, Course);

/// Whether this driver comes before the dense ones.
pub fn suits(profile: &Profile, options: &Options<'_>) -> bool {
    let Some(entries) = profile.sparse_entries else { return profile.is_matrix_free };
    let (n, d) = (profile.rows as f64, profile.cols as f64);
    if options.method == Method::Direct
        || options.names_a_sketch()
        || options.method == Method::Sketch
    {
        return false;
    }
    if !dense_fits(profile, f64::INFINITY) {
        return options.rcond.is_none_or(|rcond| rcond <= 4.0 * f64::EPSILON);
    }

    // A seeded `eps` answer that came from a sketch must still do so.
    let is_sketched =
        matches!(frozen::stages(profile, options, 1.0).first(), Some(Stage::Sketch(_)));
    let is_pinned = options.eps.is_some() && !options.is_unseeded && is_sketched;
    // Some fifty passes must cost less than a dense factor.
    let is_large = if n < d {
        n * d > SMALL_WIDE
    } else {
        profile.cols >= LEAST_ORDER && d.powi(3) > 400.0 * entries as f64
    };
    is_large && !is_pinned && options.method == Method::Auto && options.rcond.is_none()
}

fn dense_fits(profile: &Profile, most_work: f64) -> bool {
    let (n, d) = (profile.rows as f64, profile.cols as f64);
    !profile.is_matrix_free
        && d * n.min(d).powi(2) <= most_work
        && ensure_available(48.0 * d * n.min(d)).is_ok()
}

/// The answer and the analysis behind it, or None if the dense routes should take over.
pub fn solve(
    problem: &mut Problem<'_>,
    options: &Options<'_>,
) -> Result<Option<(Outcome, Option<Analysis>)>> {
    if problem.source.weight_spread() > MOST_SPREAD && dense_fits(&problem.profile, MOST_DENSE_WORK)
    {
        return Ok(None);
    }
    let lengths = prepare(problem)?;
    match by_cheapest_way(problem, &lengths, options.precision) {
        Ok(found) => return Ok(Some(found)),
        Err(setback) => setback.unless_fatal()?,
    }
    if dense_fits(&problem.profile, MOST_DENSE_WORK) {
        problem.packed = None;
        return Ok(None);
    }

    // Nothing can vouch for an answer. Return the best fit that there is, marked as such.
    let (analysis, x) = (
        Analysis::for_fit_alone(problem, &lengths)?,
        Matrix::zeros(lengths.len(), problem.profile.rhs)?,
    );
    let mut refined = tall::refine(problem, &analysis, x).map_err(Setback::into_error)?;
    refined.converged = false;
    Ok(Some((
        tall::finish(problem, &analysis, refined, (&analysis.norms, None), options.precision)?,
        None,
    )))
}

fn by_cheapest_way(
    problem: &Problem<'_>,
    lengths: &[f64],
    precision: Precision,
) -> Attempt<(Outcome, Option<Analysis>)> {
    let solve = |analysis: Analysis, x| {
        Ok((with_analysis(problem, &analysis, x, precision)?, Some(analysis)))
    };
    let is_rough = problem.profile.is_matrix_free && problem.profile.epsilon > f64::EPSILON;
    let outcome = if problem.profile.rows < problem.profile.cols || is_rough {
        // 1. A wide problem is its transpose's dual.
        dual::solve(problem, lengths, precision)
            .and_then(|outcome| Ok((unless_spoilt(problem, outcome)?, None)))
    } else {
        // 2. A tall one gets a brief iteration. Numeric columns are the likeliest cause if that fails.
        // Under a ridge there are no probes to notice them, so huge ones are set apart at once.
        let is_faint =
            |length: &f64| problem.ridge > 0.0 && problem.ridge < FAINT_RIDGE * length * length;
        if lengths.iter().any(is_faint)
            && let Some(outcome) =
                partitioned::solve(problem, lengths, &Setback::IllConditioned, precision)?
        {
            return Ok((unless_spoilt(problem, outcome)?, None));
        }
        attempt(problem, lengths, Way::Iteration(Patience::Brief), solve).or_else(|setback| {
            let setback = setback.if_not_fatal()?;
            match partitioned::solve(problem, lengths, &setback, precision)? {
                Some(outcome) => Ok((unless_spoilt(problem, outcome)?, None)),
                None => after_brief(problem, lengths, setback, solve),
            }
        })
    };
    match outcome {
        // 3. The null space is too large to find.
        Err(Setback::RankInDoubt) => attempt(problem, lengths, Way::Unscaled, solve),
        outcome => outcome,
    }
}

/// Solves from `x`, and refuses an answer that has not converged, or that rounding spoils.
pub fn with_analysis(
    problem: &Problem<'_>,
    analysis: &Analysis,
    x: Matrix,
    precision: Precision,
) -> Attempt<Outcome> {
    let refined = tall::refine(problem, analysis, x)?;
    if !refined.converged || (problem.profile.rhs == 0 && !analysis.serves(problem)?) {
        return Err(Setback::TooSlow);
    }
    let rank = analysis.nullity().map(|nullity| problem.profile.cols - nullity);
    unless_spoilt(
        problem,
        tall::finish(problem, analysis, refined, (&analysis.norms, rank), precision)?,
    )
}

/// The dense routes can often round such an x better, or choose another.
fn unless_spoilt(problem: &Problem<'_>, outcome: Outcome) -> Attempt<Outcome> {
    let holds = outcome.0.columns.iter().all(|column| {
        let (tolerance, optimum) = (column.tolerance, column.unrounded.0.sqrt());
        tolerance.absorbs(optimum, column.residual() - optimum)
            && tolerance.absorbs_noise(optimum, f64::EPSILON * column.length)
    });
    if holds || !dense_fits(&problem.profile, MOST_DENSE_WORK) {
        Ok(outcome)
    } else {
        Err(Setback::DroppedTooMuch)
    }
}
