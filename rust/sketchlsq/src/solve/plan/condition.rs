//! Estimates κ from about 2d evenly spaced rows, and plans by that estimate.
//!
//! Uniform sampling is reliable only if no few rows have most of the leverage. So the estimate only
//! orders the routes, and each of them still checks its own answer.

use super::costs::Circumstances;
use super::sample::Sample;
use super::stage::{Conditioning, SingleEstimates, Stage};
use super::{adaptive, frozen};
use crate::error::Result;
use crate::matrix::Precision;
use crate::solve::dense::factor::{Accuracy, Factor, SINGLE_RANGE, TriangularInverse};
use crate::solve::iterate::Spectrum;
use crate::solve::options::Options;
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::solve::rank::cutoff;

/// The condition numbers of a sample up to which each factor still preconditions well: that of a
/// sketch in `f32`, and that of a Gram matrix in `f64`.
const SINGLE_CONDITION: f64 = 3e4;
const DOUBLE_CONDITION: f64 = 3e7;
/// The condition number up to which a sketch shows that the rank is full.
const SKETCH_CONDITION: f64 = 4e12;
/// The usual norm of the error of a Gram matrix in `f32` with a unit diagonal, whatever its own
/// norm.
const SINGLE_GRAM_ERROR: f64 = 2e-7;
/// By how much the sample typically understates σ_min.
const UNDERSTATEMENT: f64 = 2.0;

/// The stages to try before QR, for a call whose answer is not frozen.
pub fn by_sample(problem: &Problem<'_>, options: &Options<'_>, solves: f64) -> Result<Vec<Stage>> {
    if !adaptive::is_adaptive(&problem.profile, options) {
        return Ok(frozen::stages(&problem.profile, options, solves));
    }
    let circumstances =
        Circumstances::on_this_machine(problem.runtime, options, solves, problem.dense().is_some());
    let stages =
        |conditioning| adaptive::stages(&problem.profile, options, circumstances, conditioning);
    Ok(stages(conditioning(problem, |outcome| stages(outcome).into_iter().next())?))
}

/// It skips tests that could not repay their cost, given the `first` stage for each outcome.
fn conditioning(
    problem: &Problem<'_>,
    first: impl Fn(Conditioning) -> Option<Stage>,
) -> Result<Conditioning> {
    let differ = |one, other| first(one) != first(other);
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    let cutoff_condition = 0.1 / cutoff(problem.profile.epsilon);
    let single_could_win =
        differ(Conditioning::Good(SingleEstimates::BEST), Conditioning::Moderate);

    // 1. A sample of all columns can be a large part of the solve, and a quarter may settle it. If
    // a sketch comes first in any case, it is enough that the spectrum ends short of the rank
    // cutoff.
    let is_sketched =
        matches!(first(Conditioning::Moderate), Some(Stage::Sketch(_) | Stage::UnseededSketch(_)));
    if single_could_win && n <= if is_sketched { 256 } else { 64 } * d {
        match by_some_columns(problem)? {
            Some(estimates) if estimates.condition < 1e3 => {
                return Ok(Conditioning::Good(estimates));
            }
            Some(estimates) if is_sketched && estimates.condition < 1e10 => {
                return Ok(Conditioning::Moderate);
            }
            _ => {}
        }
    }
    let sample = if n >= 16 * d { Sample::of(problem, (2 * d).max(512))? } else { None };
    let Some(sample) = sample.filter(|sample| is_within(sample, &WORKING_RANGE)) else {
        return Ok(Conditioning::Moderate);
    };

    // 2. Cholesky shows a modest condition number. A costly sample is tried in `f32` first.
    let (columns, fits_single) = (sample.informative_columns()?, is_within(&sample, &SINGLE_RANGE));
    let is_costly = fits_single && single_could_win && n <= 128 * d;
    let mut found = if is_costly { sample.spectrum(&columns, Precision::Single)? } else { None };
    if found.is_none_or(|found| found.smallest.powi(2) < 100.0 * SINGLE_GRAM_ERROR) {
        found = sample.spectrum(&columns, Precision::Double)?;
    }
    match found.filter(|found| found.condition() < DOUBLE_CONDITION.min(cutoff_condition)) {
        Some(found) if fits_single && found.condition() < SINGLE_CONDITION => {
            let smallest = UNDERSTATEMENT * found.smallest;
            return Ok(Conditioning::Good(single_estimates(
                &sample,
                Spectrum { smallest, ..found },
            )));
        }
        Some(_) => return Ok(Conditioning::Moderate),
        None => {}
    }

    // 3. Columns of small support look worse in a sample than they are. Exact dependence is no
    // obstacle to a Gram matrix.
    if sample.has_thin_columns() || sample.has_gap()? {
        return Ok(Conditioning::Singular);
    }

    // 4. Only QR can tell how bad it is. With few rows, QR of them all is the cheaper way.
    if !differ(Conditioning::Poor, Conditioning::NoGap) {
        return Ok(Conditioning::Poor);
    }
    if n < 64 * d && first(Conditioning::NoGap).is_none() {
        return Ok(Conditioning::NoGap);
    }
    let factor = Factor::from_rows(problem, sample.rows, Accuracy::EXACT)?;
    let is_resolved =
        TriangularInverse::whole(&factor).condition() < SKETCH_CONDITION.min(cutoff_condition);
    Ok(if is_resolved { Conditioning::Poor } else { Conditioning::NoGap })
}

/// From a quarter of the columns, as if the spectrum went on falling at the same rate. It misses an
/// exact dependence, and so is not tried on dummies.
fn by_some_columns(problem: &Problem<'_>) -> Result<Option<SingleEstimates>> {
    /// Neighbouring columns are the likeliest to be correlated, so they are taken in runs.
    const RUN: usize = 16;
    let d = problem.profile.cols;
    let sample = if d >= 8 * RUN { Sample::of(problem, d)? } else { None };
    let Some(sample) = sample.filter(|it| is_within(it, &SINGLE_RANGE) && it.is_full()) else {
        return Ok(None);
    };
    let columns = Vec::from_iter((0..d).filter(|j| (j / RUN).is_multiple_of(4)));
    Ok(sample.spectrum(&columns, Precision::Double)?.map(|Spectrum { largest, smallest }| {
        single_estimates(
            &sample,
            Spectrum {
                largest: 2.0 * largest,
                smallest: (UNDERSTATEMENT * smallest).min(1.0).powi(4),
            },
        )
    }))
}

fn is_within(sample: &Sample<'_>, range: &std::ops::RangeInclusive<f64>) -> bool {
    sample.norms.iter().all(|norm| *norm == 0.0 || range.contains(norm))
}

fn single_estimates(sample: &Sample<'_>, spectrum: Spectrum) -> SingleEstimates {
    let amplification = (sample.centred_fraction / spectrum.smallest).max(1.0);
    SingleEstimates {
        condition: spectrum.condition(),
        contraction: SINGLE_GRAM_ERROR * amplification.powi(2),
        integer_error: sample.rounding_error() * amplification,
    }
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
        for (gap, expected) in
            [(1.0, Good(SingleEstimates::BEST)), (1e-5, Moderate), (0.0, Singular), (1e-10, Poor)]
        {
            // With a second, wider gap, the pivots do not fall straight to rounding level.
            let wider = if gap < 1e-9 && gap > 0.0 { 1e-5 } else { 1.0 };
            let a = matrix(4000, 6, |i, j| match j {
                1 => entries[(i, 0)] + gap * entries[(i, 1)],
                3 => entries[(i, 2)] + wider * entries[(i, 3)],
                _ => entries[(i, j)],
            });
            with_problem(&a, &noise(4000, 1, 1), |problem, _| {
                let found = conditioning(problem, |it| {
                    (it != NoGap).then_some(Stage::Gram(Precision::Double.into()))
                })
                .unwrap();
                assert_eq!(
                    std::mem::discriminant(&found),
                    std::mem::discriminant(&expected),
                    "{gap}"
                );
            });
        }
    }
}
