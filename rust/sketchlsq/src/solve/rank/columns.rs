//! A precision for each column, as in a frame that mixes `f32` with other types.
//!
//! Let A have unit columns, and let L be the diagonal matrix of their *levels*: the most that
//! rounding can have moved each. If A·z = 0 before rounding, then ‖A·z‖ ≤ ‖L·z‖ after it, roughly.
//! So the singular values of A·L⁻¹ up to 1 are borderline in the sense of `policy.rs`, and pivoted
//! QR of that matrix finds them. It takes the most precise columns first.

use super::policy::{PLAIN_MARGIN, QR_NOISE, SINGLE_ROUNDING};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::pivoted::{Pivoted, pivoted_qr};
use crate::linalg::power::norm_estimate;
use crate::linalg::vector::{Upper, scale};
use crate::matrix::Matrix;
use crate::solve::finish::Candidate;
use crate::solve::problem::Problem;

/// How far above its level an estimated singular value must be, to rule a dependence out. It allows
/// for the power method, and for a factor that is only a sketch's.
const MARGIN: f64 = 16.0;

/// The level of each column. That of an exact one is the error of a QR triangle.
pub fn levels_of(is_rounded: &[bool]) -> Vec<f64> {
    is_rounded
        .iter()
        .map(|&is_rounded| if is_rounded { SINGLE_ROUNDING } else { QR_NOISE })
        .collect()
}

/// QR of `r` with its independent columns first, where column j has an error of norm up to
/// `levels[j]`. `r` is any matrix with the Gram matrix of A.
pub fn pivoted_at_levels(runtime: &dyn Runtime, r: &Matrix, levels: &[f64]) -> Result<Pivoted> {
    let mut graded = r.copy()?;
    graded.columns_mut().zip(levels).for_each(|(column, level)| scale(column, 1.0 / level));
    let mut pivoted = pivoted_qr(runtime, graded, levels.len(), 0.0)?;
    pivoted.rank = (0..pivoted.rank).take_while(|&k| pivoted.r[(k, k)].abs() > 1.0).count();
    pivoted.rank = pivoted.rank_above(1.0);
    for (column, &j) in pivoted.r.columns_mut().zip(&pivoted.order) {
        scale(column, levels[j]);
    }
    Ok(pivoted)
}

/// Whether an estimate of κ alone shows that no rounding to `f32` could make columns dependent.
/// That holds up to about 40,000. Beyond, the test takes two or three more passes.
pub fn rules_out_rounding(cond: f64) -> bool {
    PLAIN_MARGIN * SINGLE_ROUNDING * cond < 1.0
}

/// Whether no rounding of the marked columns could make them dependent. `r` is the square triangle
/// of a full-rank A with unit columns.
pub fn is_clear_of_rounding(r: &Matrix, is_rounded: &[bool]) -> bool {
    let keep_marked = |v: &mut [f64]| {
        v.iter_mut().zip(is_rounded).for_each(|(entry, &is_marked)| *entry *= f64::from(is_marked));
    };
    // The largest ‖z‖ ÷ ‖A·z‖, where only the marked entries of z count.
    let sensitivity = norm_estimate(
        &mut vec![0.0; r.cols],
        |v| {
            Upper(r).solve(v);
            keep_marked(v);
        },
        |v| {
            keep_marked(v);
            Upper(r).solve_transposed(v);
        },
    );
    !is_rounded.contains(&true) || MARGIN * SINGLE_ROUNDING * sensitivity < 1.0
}

/// Whether `candidate`, from a dense route in `f64`, may have fitted the rounding errors of `f32`.
pub fn may_hide_a_dependence(problem: &Problem<'_>, candidate: &Candidate) -> bool {
    let Some(is_single) = problem.single_columns else { return false };
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    // A wide problem with a ridge has no null space, and no room for a d × d factor.
    if candidate.rank == 0 || (n < d && problem.is_penalised() && candidate.r_factor.is_none()) {
        return false;
    }
    match &candidate.r_factor {
        _ if rules_out_rounding(candidate.cond) => false,
        Some(factor) if candidate.rank == d && factor.r.shape() == (d, d) => {
            !is_clear_of_rounding(&factor.r, is_single)
        }
        _ => true,
    }
}

/// Marks the columns that rounding to `f32` may have changed, if there are any. It takes a pass.
pub fn rounded_columns(problem: &Problem<'_>) -> Result<Option<Vec<bool>>> {
    let Some(is_single) = problem.single_columns else { return Ok(None) };
    // Whatever reduced the rows has looked at their entries already.
    let is_rounded = if problem.profile.summarised_rows.is_some() || !is_single.contains(&true) {
        is_single.to_vec()
    } else {
        problem.runtime.count_read();
        problem.source.rounded_columns(problem.runtime, is_single)?
    };
    Ok(is_rounded.contains(&true).then_some(is_rounded))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::householder::triangularize;
    use crate::linalg::vector::scale_columns_to_unit_norm;
    use crate::matrix::testing::{Serial, matrix, noise};

    #[test]
    fn a_rounded_column_is_dependent_where_a_nearer_exact_one_is_not() {
        let entries = noise(50, 3, 0);
        let mut a = matrix(50, 4, |i, j| match j {
            0 => f64::from(entries[(i, 1)] as f32),
            1 => entries[(i, 0)] + 1e-10 * entries[(i, 2)],
            _ => entries[(i, j - 2)],
        });
        scale_columns_to_unit_norm(&mut a);
        let r = triangularize(&Serial, a.clone(), 4).unwrap().block(0..4, 0..4).unwrap();
        let is_rounded = [true, false, false, false];

        let Pivoted { order, rank, .. } =
            pivoted_at_levels(&Serial, &a, &levels_of(&is_rounded)).unwrap();
        assert_eq!((rank, order[3]), (3, 0));
        assert!(!is_clear_of_rounding(&r, &is_rounded) && is_clear_of_rounding(&r, &[false; 4]));
    }
}
