//! Problems with fewer rows than columns, for which nothing of size d × d may be formed.

use super::driver::solve;
use super::options::{Method, Options};
use super::problem::Problem;
use super::rank::CUTOFF_EPSILONS;
use super::solution::{Route, Solution};
use crate::error::Result;
use crate::linalg::vector::{Upper, add_scaled, scale};
use crate::linalg::{self, householder::triangularize, norm_estimate, product};
use crate::matrix::Matrix;
use crate::source::Block;

/// Solves a wide problem from its `rows`, unless it is best left to the general route.
pub fn shortcut(
    problem: &Problem<'_>,
    rows: &Matrix,
    options: &Options<'_>,
) -> Result<Option<Solution>> {
    let (n, d) = (rows.rows, problem.profile.cols);
    if n >= d {
        return Ok(None);
    }
    let found = if problem.ridge > 0.0 {
        Some(with_slack_columns(problem, rows)?)
    } else {
        of_independent_rows(problem, rows, options.rcond)?
    };
    let Some((x, rank, cond)) = found else { return Ok(None) };
    let (_, objectives) = problem.gradient(&x, crate::source::Residual::Plain)?;
    let (x, residual_norms) = problem.restore(x, &objectives)?;
    let solution =
        Route { method: Method::Direct, rank, cond, sketch: None }.unmeasured(x, residual_norms);
    Ok(Some(Solution { cond: solution.cond.filter(|cond| !cond.is_nan()), ..solution }))
}

/// The ridge solution is the head of the minimum-norm solution of [A √ridge·I]·z = b.
fn with_slack_columns(problem: &Problem<'_>, rows: &Matrix) -> Result<(Matrix, usize, f64)> {
    let (n, d, intercept) = (rows.rows, problem.profile.cols, problem.profile.intercept);
    let (stored, root) = (d - usize::from(intercept), problem.ridge.sqrt());
    // The intercept's column holds the weights' roots, which `Block` will multiply back in.
    let roots = intercept
        .then(|| Vec::from_iter(rows.col(stored).iter().map(|root| root / problem.scale(stored))));
    let unweigh = |i: usize| {
        roots.as_ref().map_or(1.0, |roots| if roots[i] > 0.0 { 1.0 / roots[i] } else { 0.0 })
    };
    let entry = |i: usize, j: usize| match j.checked_sub(stored) {
        None => rows[(i, j)] / problem.scale(j) * unweigh(i),
        Some(slack) => f64::from(slack == i) * root * unweigh(i),
    };
    let a = Matrix::from_fn(n, stored + n, entry)?;
    let b = Matrix::from_fn(n, rows.cols - d, |i, j| rows[(i, d + j)] * unweigh(i))?;
    let block = Block::new(a.view().into(), b.view(), roots.as_deref(), intercept, 0)?;
    let z = solve(problem.runtime, &block, &Options::new().method(Method::Direct))?.x;
    let x = Matrix::from_fn(d, z.cols, |i, j| {
        z[(if i < stored { i } else { z.rows - 1 }, j)] / problem.scale(i)
    })?;
    Ok((x, d, f64::NAN))
}

/// x = Aᵀ(A·Aᵀ)⁻¹b through the QR of Aᵀ, when A is so well conditioned that its rank is beyond doubt.
fn of_independent_rows(
    problem: &Problem<'_>,
    rows: &Matrix,
    rcond: Option<f64>,
) -> Result<Option<(Matrix, usize, f64)>> {
    let (runtime, n, d) = (problem.runtime, rows.rows, problem.profile.cols);
    if problem.scales.is_some() || problem.profile.intercept {
        return Ok(None);
    }
    let (a, b) = rows.faer().split_at_col(d);
    let r = triangularize(runtime, rows.block(0..n, 0..d)?.transposed()?, n)?;
    let (upper, mut v) = (Upper(&r), vec![0.0; n]);
    let cond = norm_estimate(&mut v, |v| upper.times(v), |v| upper.transpose_times(v))
        * norm_estimate(&mut v, |v| upper.solve(v), |v| upper.solve_transposed(v));
    let cutoff = rcond.unwrap_or(CUTOFF_EPSILONS * problem.profile.epsilon * (d as f64).sqrt());
    if cond.is_nan() || cond * cutoff.max(1e-6) > 0.1 {
        return Ok(None);
    }
    let (r, mut x) = (r.faer().subrows(0, n), Matrix::zeros(d, b.ncols())?);
    // Each round leaves about κ²·ε of the error.
    for _ in 0..3 {
        let mut y = product(runtime, a, x.faer())?;
        scale(&mut y.data, -1.0);
        add_scaled(&mut y.data, 1.0, &rows.data[n * d..]);
        linalg::solve_transposed(runtime, r, y.faer_mut())?;
        linalg::solve(runtime, r, y.faer_mut())?;
        x = x.plus(product(runtime, a.transpose(), y.faer())?)?;
    }
    Ok(Some((x, n, cond.max(1.0))))
}
