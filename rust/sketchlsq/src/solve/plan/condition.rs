//! Estimates κ from about 2d evenly spaced rows, and plans by that estimate.
//!
//! Uniform sampling is reliable only if no few rows have most of the leverage. So the estimate only
//! orders the routes, and each of them still checks its own answer.

use super::stage::{Conditioning, Stage};
use super::{adaptive, frozen};
use crate::error::Result;
use crate::linalg::cholesky::pivot_order;
use crate::linalg::gram::gram;
use crate::linalg::vector::{dot, norm, scale};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::api::options::Options;
use crate::solve::dense::factor::{Accuracy, Factor, TriangularInverse};
use crate::solve::dense::rank::Policy;
use crate::solve::problem::{Problem, WORKING_RANGE};

/// Column norms whose products neither overflow nor underflow in `f32`.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-8..1e12;
/// The condition numbers of a sample up to which each Gram matrix still preconditions well.
const SINGLE_CONDITION: f64 = 100.0;
const DOUBLE_CONDITION: f64 = 3e7;
/// The condition number up to which a sketch shows that the rank is full.
const SKETCH_CONDITION: f64 = 4e12;
/// A column with fewer effective entries than this in the sample is poorly represented by it.
const LEAST_SUPPORT: f64 = 12.0;

/// The stages to try before QR, for a call whose answer is not frozen.
pub fn by_sample(problem: &Problem<'_>, options: &Options<'_>, solves: f64) -> Result<Vec<Stage>> {
    if !adaptive::is_adaptive(&problem.profile, options) {
        return Ok(frozen::stages(&problem.profile, options, solves));
    }
    let stages = |conditioning| adaptive::stages(&problem.profile, options, solves, conditioning);
    Ok(stages(conditioning(problem, |one, other| stages(one) != stages(other))?))
}

/// It skips any test between two outcomes whose plans do not `differ`.
fn conditioning(
    problem: &Problem<'_>,
    differ: impl Fn(Conditioning, Conditioning) -> bool,
) -> Result<Conditioning> {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    let sample = if n >= 16 * d { problem.source.sample((2 * d).max(512))? } else { None };
    let Some(sample) = sample.filter(|sample| sample.rows == d + problem.profile.rhs) else {
        return Ok(Conditioning::Moderate);
    };

    // Scale it to stand for all the rows, as the ridge needs.
    let mut rows = sample.transposed()?;
    scale(&mut rows.data, (n as f64 / rows.rows as f64).sqrt());
    let norms = Vec::from_iter((0..rows.cols).map(|j| norm(rows.col(j))));
    let within = |test: &dyn Fn(&f64) -> bool| {
        norms.iter().all(|column_norm| *column_norm == 0.0 || test(column_norm))
    };
    if !within(&|column_norm| WORKING_RANGE.contains(column_norm)) {
        return Ok(Conditioning::Moderate);
    }
    rows.data.truncate(rows.rows * d);
    rows.cols = d;

    // 1. Its Cholesky factor shows a modest condition number. A costly sample is tried in `f32`
    // first.
    let cutoff_condition = 0.1 / Policy::of(&problem.profile).cutoff();
    let fits_single = within(&|column_norm| SINGLE_RANGE.contains(column_norm));
    let is_costly =
        fits_single && n <= 128 * d && differ(Conditioning::Good, Conditioning::Moderate);
    if is_costly && condition(problem, &rows, Precision::Single)? < SINGLE_CONDITION {
        return Ok(Conditioning::Good);
    }
    let found = condition(problem, &rows, Precision::Double)?;
    if found < SINGLE_CONDITION && fits_single {
        return Ok(Conditioning::Good);
    } else if found < DOUBLE_CONDITION.min(cutoff_condition) {
        return Ok(Conditioning::Moderate);
    }

    // 2. Columns of small support look worse in a sample than they are. Exact dependence is no
    // obstacle to a Gram matrix.
    if (0..d).any(|j| support(rows.col(j)) < LEAST_SUPPORT) || has_gap(problem, &rows)? {
        return Ok(Conditioning::Moderate);
    }

    // 3. Only QR can tell how bad it is.
    if !differ(Conditioning::Poor, Conditioning::NoGap) {
        return Ok(Conditioning::Poor);
    }
    let condition =
        TriangularInverse::whole(&Factor::from_rows(problem, rows, Accuracy::EXACT)?).condition();
    Ok(if condition < SKETCH_CONDITION.min(cutoff_condition) {
        Conditioning::Poor
    } else {
        Conditioning::NoGap
    })
}

/// From Cholesky of their Gram matrix. It is infinite if that breaks down.
fn condition(problem: &Problem<'_>, rows: &Matrix, precision: Precision) -> Result<f64> {
    match Factor::from_gram_of(problem, rows.view().into(), precision, None) {
        Ok(factor) => Ok(TriangularInverse::whole(&factor).condition()),
        Err(failure) => failure.unless_fatal().map(|()| f64::INFINITY),
    }
}

/// The effective number of entries, (Σa²)² ÷ Σa⁴. An empty column has nothing to mislead with.
fn support(column: &[f64]) -> f64 {
    let squares = Vec::from_iter(column.iter().map(|entry| entry * entry));
    let total = dot(column, column);
    if total == 0.0 { f64::INFINITY } else { total * total / dot(&squares, &squares) }
}

/// Whether the pivots of the Gram matrix fall from sizeable straight to its rounding errors.
fn has_gap(problem: &Problem<'_>, rows: &Matrix) -> Result<bool> {
    let mut rows = problem.with_penalty_rows(rows.copy()?)?;
    for column in rows.columns_mut() {
        let column_norm = norm(column).max(f64::MIN_POSITIVE);
        scale(column, 1.0 / column_norm);
    }
    let all = Operand::from(rows.view());
    let gram = gram(problem.runtime, &all, &all.col_range(0..0), Precision::Double)?;
    let pivots = pivot_order(problem.runtime, gram, 1e-13)?;
    Ok(pivots.len() < rows.cols && pivots.iter().all(|&(_, pivot)| pivot > 1e-9))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{matrix, noise};
    use crate::solve::testing::with_problem;

    #[test]
    fn the_estimate_follows_the_distance_between_two_columns() {
        use Conditioning::*;
        let entries = noise(4000, 6, 0);
        for (gap, expected) in [(1.0, Good), (1e-5, Moderate), (0.0, Moderate), (1e-10, Poor)] {
            // With a second, wider gap, the pivots do not fall straight to rounding level.
            let wider = if gap < 1e-9 && gap > 0.0 { 1e-5 } else { 1.0 };
            let a = matrix(4000, 6, |i, j| match j {
                1 => entries[(i, 0)] + gap * entries[(i, 1)],
                3 => entries[(i, 2)] + wider * entries[(i, 3)],
                _ => entries[(i, j)],
            });
            with_problem(&a, &noise(4000, 1, 1), |problem, _| {
                assert_eq!(conditioning(problem, |_, _| true), Ok(expected), "{gap}");
            });
        }
    }
}
