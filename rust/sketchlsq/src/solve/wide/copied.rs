//! Problems with fewer rows than columns, for which nothing of size d × d may be formed.
//!
//! The solution of least norm is x = Aᵀ(A·Aᵀ)⁻¹b. It is found by the seminormal equations of Demmel
//! and Higham, *Improved error bounds for underdetermined system solvers*.

use std::sync::Arc;

use crate::error::Result;
use crate::linalg::blas::{self, product};
use crate::linalg::householder::triangularize;
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::{Upper, add_scaled, scale};
use crate::matrix::Matrix;
use crate::solve::api::options::{Method, Options};
use crate::solve::api::solution::RFactor;
use crate::solve::dense::factor::{Accuracy, Factor};
use crate::solve::dense::qr;
use crate::solve::dense::rank::unscaled_cutoff;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::measured::measured;
use crate::solve::finish::{Candidate, Metric};
use crate::solve::problem::Problem;
use crate::source::Block;

/// `rows` holds all of [A b].
pub fn solve(problem: &Problem<'_>, rows: Matrix, options: &Options<'_>) -> Result<Candidate> {
    if problem.ridge > 0.0 {
        return with_ridge(problem, rows, options);
    }

    // Aᵀ = Q·R, so that A·Aᵀ = RᵀR.
    let r = row_triangle(problem, &rows)?;
    let candidate = match of_independent_rows(problem, &rows, &r, options.rcond) {
        Ok((x, cond)) => {
            let factor = Factor::scaled(&rows, problem.profile.cols, Accuracy::EXACT)?;
            let metric = Metric { factor: &factor, condition: cond, error: Some(0.0) };
            Ok(Candidate {
                rank: rows.rows,
                cond,
                ..measured(problem, metric, x, options.precision)?
            })
        }
        Err(Failure::Fatal(error)) => Err(error),
        Err(_) => qr::solve(problem, rows, options),
    };
    let r_factor = RFactor { units: vec![1.0; r.cols], r: Arc::new(r) };
    Ok(Candidate { r_factor: problem.scales.is_none().then_some(r_factor), ..candidate? })
}

fn row_triangle(problem: &Problem<'_>, rows: &Matrix) -> Result<Matrix> {
    let (n, d) = (rows.rows, problem.profile.cols);
    triangularize(problem.runtime, rows.block(0..n, 0..d)?.transposed()?, n)?.block(0..n, 0..n)
}

fn with_ridge(problem: &Problem<'_>, rows: Matrix, options: &Options<'_>) -> Result<Candidate> {
    /// The width up to which the stacked problem may be formed after all.
    const MOST_STACKED: usize = 4096;
    let d = problem.profile.cols;
    let x = with_slack_columns(problem, &rows)?;

    // This factor leaves out the penalty's rows, so it is no measure of the objective.
    let factor = Factor::scaled(&rows, d, Accuracy::EXACT)?;
    let metric = Metric { factor: &factor, condition: 1.0, error: None };
    let mut candidate = Candidate { rank: d, ..measured(problem, metric, x, options.precision)? };

    // A ridge too small to hold x may leave it so long that rounding spoils the fit.
    let holds = candidate.columns.iter().all(|column| {
        column.tolerance.is_negligible_in_quadrature(
            column.residual(),
            16.0 * column.tolerance.noise(column.length),
        )
    });
    if !holds {
        let other = if d <= MOST_STACKED {
            qr::solve(problem, rows, options)?
        } else {
            let unpenalised = problem.unpenalised();
            measured(problem, metric, qr::solve(&unpenalised, rows, options)?.x, options.precision)?
        };
        candidate.take_from(&other, |_, ours, theirs| theirs.objective < ours.objective);
    }
    Ok(candidate)
}

/// The ridge solution is the head of the minimum-norm solution of [A √ridge·I]·z = b.
fn with_slack_columns(problem: &Problem<'_>, rows: &Matrix) -> Result<Matrix> {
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

    // Solve that, and drop the slack.
    let block = Block::new(a.view().into(), b.view(), roots.as_deref(), intercept, 0)?;
    let mut extended = Problem::new(problem.runtime, &block, 0.0);
    let rows = qr::read_triangle(&mut extended, &Options::new().method(Method::Direct))?;
    let z = match of_independent_rows(&extended, &rows, &row_triangle(&extended, &rows)?, None) {
        Ok((z, _)) => z,
        Err(Failure::Fatal(error)) => return Err(error),
        // Here the least norm is the very objective, so no other solution will do.
        Err(_) => qr::reveal_exactly(&extended, rows, None)?.subspace.start,
    };
    let z = extended.restore(z)?;
    Matrix::from_fn(d, z.cols, |i, j| {
        z[(if i < stored { i } else { z.rows - 1 }, j)] / problem.scale(i)
    })
}

/// x and the condition number, when A is so well conditioned that its rank is beyond doubt.
fn of_independent_rows(
    problem: &Problem<'_>,
    rows: &Matrix,
    r: &Matrix,
    rcond: Option<f64>,
) -> Attempt<(Matrix, f64)> {
    let (runtime, n, d) = (problem.runtime, rows.rows, problem.profile.cols);
    if problem.scales.is_some() || problem.profile.intercept {
        return Err(Failure::RankUndecided);
    }

    let cond = condition_estimate(Upper(r), &mut vec![0.0; n]);
    if cond.is_nan() || cond * unscaled_cutoff(rcond, problem.profile.epsilon, d).max(1e-6) > 0.1 {
        return Err(Failure::IllConditioned);
    }

    // x ← x + Aᵀ·R⁻¹·R⁻ᵀ·(b − A·x). Each round leaves about κ²·ε of the error.
    let (a, b) = rows.faer().split_at_col(d);
    let (r, mut x) = (r.faer(), Matrix::zeros(d, b.ncols())?);
    for _ in 0..3 {
        let mut y = product(runtime, a, x.faer())?;
        scale(&mut y.data, -1.0);
        add_scaled(&mut y.data, 1.0, &rows.data[n * d..]);
        blas::solve_transposed(runtime, r, y.faer_mut())?;
        blas::solve(runtime, r, y.faer_mut())?;
        x = x.plus(product(runtime, a.transpose(), y.faer())?)?;
    }
    Ok((x, cond.max(1.0)))
}
