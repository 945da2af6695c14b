//! The driver for a sparse A with many columns, or one that is known only by its products.

mod accept;
pub mod analysis;
mod dual;
mod grid;
mod partitioned;
mod search;
mod tall;

pub use analysis::Analysis;
pub use grid::solve_grid;

use self::accept::{MOST_DENSE_WORK, Outcome, dense_fits, unless_spoilt, with_analysis};
use self::search::{Way, after_brief, attempt};
use crate::matrix::{Matrix, Precision};
use crate::solve::api::options::{Method, Options};
use crate::solve::failure::{Attempt, Failure};

use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::{Patience, prepare};
use crate::source::Profile;

/// Columns, or rows of a wide A, below which dense factors cost next to nothing.
const LEAST_ORDER: usize = 512;
/// Entries of a wide A up to which it is simply made dense.
const SMALL_WIDE: f64 = 4e6;
/// The spread of the weights' roots beyond which a probe could take a light direction for null.
const MOST_SPREAD: f64 = 1e10;
/// A ridge below this share of a column's square leaves it as ill conditioned as it was.
const FAINT_RIDGE: f64 = 1e-14;

/// Whether this driver comes before the dense ones.
pub fn suits(
    problem: &Problem<'_>,
    options: &Options<'_>,
    is_tied_to_sketch: impl Fn() -> bool,
) -> bool {
    let profile = &problem.profile;
    if problem.source.weight_spread() > MOST_SPREAD && has_dense_fallback(profile) {
        return false;
    }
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

    // Some fifty passes must cost less than a dense factor.
    let is_large = if n < d {
        n * d > SMALL_WIDE
    } else {
        profile.cols >= LEAST_ORDER && d.powi(3) > 400.0 * entries as f64
    };
    is_large && !is_tied_to_sketch() && options.method == Method::Auto && options.rcond.is_none()
}

pub fn has_dense_fallback(profile: &Profile) -> bool {
    dense_fits(profile, MOST_DENSE_WORK)
}

/// The candidate, and the analysis behind it.
pub fn solve(
    problem: &mut Problem<'_>,
    options: &Options<'_>,
) -> Attempt<(Outcome, Option<Analysis>)> {
    let lengths = prepare(problem)?;
    match by_cheapest_way(problem, &lengths, options.precision) {
        Ok(found) => return Ok(found),
        Err(failure) => failure.unless_fatal()?,
    }
    if has_dense_fallback(&problem.profile) {
        problem.packed = None;
        return Err(Failure::NoConvergence);
    }
    Ok((tall::unvouched(problem, &lengths, options.precision)?, None))
}

pub fn solve_again(
    problem: &Problem<'_>,
    analysis: &Analysis,
    precision: Precision,
) -> Attempt<Outcome> {
    let start = Matrix::zeros(problem.profile.cols, problem.profile.rhs)?;
    with_analysis(problem, analysis, start, precision).map_err(|failure| match failure {
        Failure::NeedsQr => Failure::IllConditioned,
        failure => failure,
    })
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
    let outcome =
        if (problem.profile.rows < problem.profile.cols || is_rough) && problem.ridges.is_none() {
            // 1. A wide problem is its transpose's dual.
            dual::solve(problem, lengths, precision)
                .and_then(|outcome| Ok((unless_spoilt(problem, outcome)?, None)))
        } else {
            // 2. A tall one gets a brief iteration. Numeric columns are the likeliest cause if that fails.
            // Under a ridge there are no probes to notice them, so huge ones are set apart at once.
            let is_faint = |(j, length): (usize, &f64)| {
                let root = problem.penalty_root(j);
                root > 0.0 && root * root < FAINT_RIDGE * length * length
            };
            if lengths.iter().enumerate().any(is_faint)
                && let Some(outcome) =
                    partitioned::solve(problem, lengths, &Failure::IllConditioned, precision)?
            {
                return Ok((unless_spoilt(problem, outcome)?, None));
            }
            attempt(problem, lengths, Way::Iteration(Patience::Brief), solve).or_else(|failure| {
                let failure = failure.if_not_fatal()?;
                match partitioned::solve(problem, lengths, &failure, precision)? {
                    Some(outcome) => Ok((unless_spoilt(problem, outcome)?, None)),
                    None => after_brief(problem, lengths, failure, solve),
                }
            })
        };
    match outcome {
        // 3. The null space is too large to find.
        Err(Failure::RankUndecided) => attempt(problem, lengths, Way::Unscaled, solve),
        outcome => outcome,
    }
}
