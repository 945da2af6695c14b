//! Which problems the sparse pipeline takes, and which of its answers it leaves to the dense
//! routes.

use super::dual;
use super::normal::NormalMatrix;
use super::primal::{self, Prepared};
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
/// Entries of a wide A up to which it is simply made dense.
const SMALL_WIDE: f64 = 4e6;
/// d·min(n, d)² up to which the dense routes are a last resort. They then take minutes.
const MOST_DENSE_WORK: f64 = 1e12;
/// d·min(n, d)² up to which a dense solve takes about a second.
const BRIEF_DENSE_WORK: f64 = 4e9;
/// √(max w ÷ min w) beyond which a direction that only light rows determine could seem null.
const MOST_SPREAD: f64 = 1e10;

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
        n * d > SMALL_WIDE
    } else {
        profile.cols >= LEAST_ORDER && d.powi(3) > 400.0 * entries as f64
    };
    let is_too_stiff =
        || problem.source.weight_spread() > MOST_SPREAD && has_dense_fallback(profile);
    is_large
        && options.method == Method::Auto
        && options.rcond.is_none()
        && !is_too_stiff()
        && !is_tied_to_sketch()
}

/// What `factorize` keeps.
pub struct SparseFactors {
    matrix: NormalMatrix,
    prepared: Prepared,
}

impl SparseFactors {
    pub fn solve(&self, problem: &Problem<'_>, precision: Precision) -> Attempt<Candidate> {
        checked(problem, self.prepared.solve((problem, &self.matrix), None, precision)?)
    }
}

/// The factors come too, unless another b could need other ones.
pub fn solve(
    problem: &mut Problem<'_>,
    precision: Precision,
) -> Attempt<(Candidate, Option<SparseFactors>)> {
    let mut matrix = NormalMatrix::new(problem)?;
    if dual::suits(problem) {
        match dual::solve((problem, &matrix), precision) {
            Ok(candidate) if candidate.columns.iter().all(is_accurate) => {
                return Ok((checked(problem, candidate)?, None));
            }
            Ok(_) => {}
            Err(failure) => failure.unless_fatal()?,
        }
    }

    // 1. Solve with every direction that the products resolve.
    let (full, prepared) = primal::solve((problem, &matrix), cutoff(matrix.epsilon), precision)?;
    let least = prepared.as_ref().map_or(0.0, |it| it.inverse.pivots.least);
    let is_rough =
        problem.profile.epsilon > matrix.epsilon && least <= cutoff(problem.profile.epsilon);
    let rounded_columns = if least > cutoff(Precision::Single.epsilon()) {
        None
    } else {
        rank::rounded_columns(problem)?
    };
    if !is_rough && rounded_columns.is_none() {
        let factors = prepared.map(|prepared| SparseFactors { matrix, prepared });
        return Ok((checked(problem, full)?, factors));
    }

    // 2. Data in `f32` has borderline directions. They stay only where they pass the policy's χ²
    // test. Without a certified solution that has them, that test cannot be made.
    if !full.meets(None) {
        return Ok((checked(problem, full)?, None));
    }
    let mut policy = Policy::of(problem)?;
    let (mut level, mut sigma) = (policy.cutoff(), least);
    if let Some(is_rounded) = &rounded_columns {
        (policy, level, sigma) = (Policy::for_rounded_columns(policy.rows), SINGLE_ROUNDING, 0.0);
        let levels = rank::levels_of(is_rounded);
        matrix.level_fractions = Some(levels.iter().map(|own| own / level).collect());
    }
    let (lower, _) = primal::solve((problem, &matrix), level, precision)?;
    let found =
        if lower.meets(None) { policy.keep_significant(lower, &full, Some(sigma)) } else { full };
    Ok((checked(problem, found)?, None))
}

/// Whether neither rounding x nor forming A·x raises the residual.
fn is_accurate(column: &Column) -> bool {
    let Column { tolerance, residual, unrounded_residual: optimum, scaled_norm, .. } = *column;
    !tolerance.exceeds(residual, optimum)
        && tolerance.is_negligible_in_quadrature(optimum, f64::EPSILON * scaled_norm)
}

fn checked(problem: &Problem<'_>, candidate: Candidate) -> Attempt<Candidate> {
    let Profile { rows, cols, .. } = problem.profile;
    let is_full = candidate.is_rank_known && candidate.rank >= rows.min(cols);
    if !is_full && problem.source.weight_spread() > MOST_SPREAD {
        return Ok(Candidate { is_rank_known: false, ..candidate.uncertified() });
    }
    // A grid forms its residual by plain sums. If those cancel, its caller forms the rows instead.
    let is_grid = !problem.profile.answers_every_request && !problem.profile.is_matrix_free;
    let cancels = |it: &Column| it.tolerance.is_lost_to_cancellation(it.residual, it.scaled_norm);
    if is_grid && candidate.columns.iter().any(cancels) {
        return Ok(candidate.uncertified());
    }
    // A dense factor allows nearest-plane rounding, and more choices of rank. In `f64` that gains
    // little.
    let is_single = candidate.columns.iter().any(|it| it.tolerance.precision == Precision::Single);
    let most_work = if is_single { MOST_DENSE_WORK } else { BRIEF_DENSE_WORK };
    if dense_fits(&problem.profile, most_work) && !candidate.columns.iter().all(is_accurate) {
        return Err(Failure::IllConditioned);
    }
    Ok(candidate)
}
