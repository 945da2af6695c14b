//! A wide problem with a ridge λ, from a copy of the rows.
//!
//! With the slack s = (b − A·x)/√λ, the objective is λ·(‖x‖² + ‖s‖²). So [x; s] is the solution of
//! least norm of [A √λ·I]·z = b (Saunders, *Solution of sparse rectangular systems using LSQR and
//! CRAIG*, 1995).

use super::by_qr::{of_independent_rows, row_triangle};
use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::dense::factor::{Accuracy, Factor};
use crate::solve::dense::qr;
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::finish::{Candidate, Column, measure_and_round};
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::source::Block;

/// The d up to which [√λ·I; A] may be formed after all.
const MOST_STACKED: usize = 4096;

/// `rows` holds all of [A b].
pub fn solve(problem: &Problem<'_>, rows: Matrix, options: &Options<'_>) -> Result<Candidate> {
    let (d, (x, evidence)) = (problem.profile.cols, with_slack_columns(problem, &rows)?);

    // This factor leaves out the penalty's rows, so it cannot predict the objective.
    let factor = Factor::scaled(&rows, d, Accuracy::EXACT)?;
    let finish = |x, evidence| {
        measure_and_round(problem, factor.metric(1.0, None), x, evidence, options.precision)
    };
    let mut candidate = finish(x, evidence)?;

    // Under a tiny ridge, ‖D·x‖ may be so large that rounding raises the residual. The rank policy
    // can then do better.
    let is_accurate = |&Column { tolerance, residual, scaled_norm, .. }: &Column| {
        tolerance.is_negligible_in_quadrature(residual, 16.0 * tolerance.product_error(scaled_norm))
    };
    if !candidate.columns.iter().all(is_accurate) {
        let other = if d <= MOST_STACKED {
            qr::solve(problem, rows, options)?
        } else {
            // It is taken only if it beats a certified solution, whose evidence it then shares.
            finish(qr::solve(&problem.unpenalised(), rows, options)?.x, evidence)?
        };
        let is_certified = other.meets(None);
        candidate
            .take_from(&other, |_, ours, theirs| is_certified && theirs.residual < ours.residual);
    }
    Ok(candidate)
}

fn with_slack_columns(problem: &Problem<'_>, rows: &Matrix) -> Result<(Matrix, Evidence)> {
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
    let (z, evidence) =
        match of_independent_rows(&extended, &rows, &row_triangle(&extended, &rows)?, None)? {
            Some((found, _)) => (found.x, found.evidence),
            // ‖z‖² is the objective itself, so no solution but that of least norm will do.
            None => (
                qr::reveal_exactly(&extended, rows, None)?.subspace.start,
                Evidence::Proved(Theorem::HouseholderQr),
            ),
        };
    let z = extended.restore(z)?;
    let x = Matrix::from_fn(d, z.cols, |i, j| {
        z[(if i < stored { i } else { z.rows - 1 }, j)] / problem.scale(i)
    })?;
    Ok((x, evidence))
}
