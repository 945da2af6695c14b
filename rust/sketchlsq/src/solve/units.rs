//! Two exact changes of variables, which are made before a problem in memory is routed.
//!
//! - All weights and penalties are divided by a power of 4 near the largest weight. So their common
//!   unit cannot put the data outside the range that a route needs.
//! - Beside an intercept, a column that varies only in its last digits loses its level.

use crate::error::Result;
use crate::exec::memory::collected;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::{equilibrating_power, scale};
use crate::solve::options::Options;
use crate::solve::solution::Solution;
use crate::source::{Block, Ranges, Source};

/// Largest roots of weights that are near enough to 1 to be left alone, which spares a copy.
const MODERATE_ROOTS: std::ops::RangeInclusive<f64> = 1.0 / 256.0..=256.0;

/// `solve` gets the changed problem, and its solution is changed back.
pub fn solve_in_plain_units(
    runtime: &dyn Runtime,
    block: &Block<'_>,
    options: &Options<'_>,
    solve: impl Fn(&Block<'_>, &Options<'_>) -> Result<Solution>,
) -> Result<Solution> {
    let ranges = Ranges::of(runtime, block)?.varying(block.profile().epsilon);
    let mut solution =
        ranges.subtracted(runtime, block, |block| with_moderate_weights(block, options, solve))?;
    ranges.restore_intercept(&mut solution.x);
    Ok(solution)
}

fn with_moderate_weights(
    block: &Block<'_>,
    options: &Options<'_>,
    solve: impl Fn(&Block<'_>, &Options<'_>) -> Result<Solution>,
) -> Result<Solution> {
    let roots = block.roots().unwrap_or_default();
    let largest = roots.iter().copied().fold(0.0, f64::max);
    if largest == 0.0 || MODERATE_ROOTS.contains(&largest) {
        return solve(block, options);
    }

    options.check_values()?;
    let by = equilibrating_power(largest);
    let given = options.ridges.unwrap_or(std::slice::from_ref(&options.ridge));
    let ridges = collected(given.iter().map(|ridge| ridge * by * by))?;
    let scaled_roots = collected(roots.iter().map(|root| root * by))?;
    let are_held = |before: &[f64], after: &[f64]| {
        before.iter().zip(after).all(|(&before, after)| before == 0.0 || after.is_normal())
    };
    if !(are_held(given, &ridges) && are_held(roots, &scaled_roots)) {
        return solve(block, options);
    }

    let options = match options.ridges {
        Some(_) => options.ridges(&ridges),
        None => options.ridge(ridges[0]),
    };
    let mut solution = solve(&block.weighted(Some(&scaled_roots)), &options)?;
    scale(&mut solution.residual_norms, 1.0 / by);
    if let Some(factor) = &mut solution.r_factor {
        factor.norms.iter_mut().for_each(|norm| *norm = (*norm / by).min(f64::MAX));
    }
    Ok(solution)
}
