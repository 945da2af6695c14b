//! The orthogonal complement of A's null space, which holds the solution for every ridge.
//!
//! On it, an SVD has no singular value that is only rounding error, however small the ridge.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::householder::triangularize;
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::{Upper, scale_columns_to_unit_norm};
use crate::matrix::Matrix;
use crate::solve::dense::qr::{read_triangle, reveal_exactly};
use crate::solve::dense::rank::{Dependence, LeastNorm, RankRevealed, Subspace};
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::rank::{cutoff, is_plainly_full, rules_out_rounding};
use crate::source::ReducedRows;

/// The rank of the rows that `reduced` stands for, which have `d` columns, and a basis of that
/// subspace. The basis is left out if A's columns are independent, or the rows of a wide A are.
///
/// With `intercept`, no norm counts the last column. Without `allows_for_rounding`, the entries of
/// columns in `f32` are taken to be exact.
pub fn least_norm_basis(
    runtime: &dyn Runtime,
    reduced: &ReducedRows,
    d: usize,
    intercept: bool,
    allows_for_rounding: bool,
) -> Result<(usize, Option<Matrix>)> {
    let reduced = reduced.with_constants(d)?;
    let origin = reduced.origin.by_marks();
    let is_rounded = if allows_for_rounding { &origin.is_rounded[..] } else { &[] };
    if reduced.rows.rows < d && has_independent_rows(runtime, reduced.even(), d, is_rounded)? {
        return Ok((reduced.rows.rows, None));
    }

    let source = reduced.source_with(&origin, d, intercept)?;
    let problem = Problem::new(runtime, &source, 0.0);
    let weighted = of_problem(problem.unpenalised(), is_rounded)?;
    if weighted.0 == d || reduced.even_rows.is_none() {
        return Ok(weighted);
    }
    // As in `rank/stiff.rs`, heavy rows may hide a direction.
    let even = of_problem(problem.with_equal_weights(), is_rounded)?;
    Ok(if even.0 >= weighted.0 { even } else { weighted })
}

/// Whether that is plain from the triangle of Aᵀ, which costs far less than pivoted QR of A.
fn has_independent_rows(
    runtime: &dyn Runtime,
    rows: &Matrix,
    d: usize,
    is_rounded: &[bool],
) -> Result<bool> {
    let (n, mut a) = (rows.rows, rows.block(0..rows.rows, 0..d)?);
    scale_columns_to_unit_norm(&mut a);
    let r = triangularize(runtime, a.transposed()?, n)?.block(0..n, 0..n)?;
    let cond = condition_estimate(Upper(&r), &mut vec![0.0; n]);
    Ok(is_plainly_full((cond, cond), None, f64::EPSILON, d)
        && (!is_rounded.contains(&true) || rules_out_rounding(cond)))
}

fn of_problem(mut problem: Problem<'_>, is_rounded: &[bool]) -> Result<(usize, Option<Matrix>)> {
    let triangle = read_triangle(&mut problem, &Options::new().method(Method::Direct))?;
    let RankRevealed { factor, mut subspace, dependence } =
        reveal_exactly(&problem, triangle, None)?;
    let cutoff = cutoff(problem.profile.epsilon);
    if is_rounded.contains(&true)
        && let Some(found) = Dependence::of_rounded_columns(problem.runtime, &factor, is_rounded)?
    {
        subspace = Subspace::of_least_norm(&problem, &factor, &found, LeastNorm::Callers, cutoff)?;
    } else if let Some(found) = dependence.filter(|it| !it.is_empty()) {
        subspace =
            Subspace::of_least_norm(&problem, &factor, &found, LeastNorm::Penalised, cutoff)?;
    }

    let mut basis = subspace.preconditioner.range()?;
    for column in basis.iter_mut().flat_map(Matrix::columns_mut) {
        column.iter_mut().enumerate().for_each(|(i, entry)| *entry *= problem.scale(i));
    }
    Ok((subspace.preconditioner.rank(), basis))
}
