//! A wide problem: x = Aᵀy, where (A·Aᵀ + λI)·y = b.
//!
//! That is the normal matrix of Aᵀ, so the same analysis serves, on vectors of length n. Its null
//! space is the part of b that no x can fit. x lies in the row space, and so needs no projection.
//!
//! The columns of A are not scaled here. If their norms differ so much that this could matter, the
//! problem is left to `primal.rs`.

use super::analysis::{Analysis, NullSpace};
use super::normal::{Gram, NormalMatrix};
use super::primal::Prepared;
use super::refine::RATE_MARGIN;
use super::search::{Demand, Effort, escalate};
use crate::error::Result;
use crate::exec::memory::collected;
use crate::linalg::sparse::Rows;
use crate::linalg::vector::{add_scaled, dot, norm, scaled_norm, spread};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::evidence::{Evidence, quotient};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, round_entrywise};
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::solve::rank::cutoff;
use crate::source::Residual;

/// Rows that seem dependent are believed only if no column's norm is this many times another's.
const MOST_SPREAD: f64 = 1e6;
/// Forming Aᵀy puts an error of ε·‖D·y‖ into x, outside the row space. This bounds ‖D·y‖ ÷ ‖x‖.
const MOST_CANCELLATION: f64 = 1e5;
const MOST_ROUNDS: usize = 10;

pub fn suits(problem: &Problem<'_>) -> bool {
    problem.profile.rows < problem.profile.cols
        && problem.ridges.is_none()
        && problem.scales.is_none()
        && problem.sparse().is_some()
}

pub fn solve(
    (problem, matrix): (&Problem<'_>, &NormalMatrix),
    precision: Precision,
) -> Attempt<Candidate> {
    let (Some(rows), Some((a, b))) = (&matrix.rows, problem.sparse()) else {
        return Err(Failure::NoConvergence);
    };
    let (runtime, n, k) = (problem.runtime, rows.len(), b.cols());

    // An intercept is one more right-hand side, which is taken out of the others at the end.
    let b = Operand { ones: a.ones, ..b }.to_matrix()?;
    let mut columns = rows.transposed(runtime, matrix.order())?;
    if a.ones {
        columns.clear_last_row();
    }
    let transposed =
        NormalMatrix::of_rows(runtime, columns, collected((0..n).map(|_| problem.ridge))?)?;

    // A costly factor is left to the side whose Gram matrix takes fewer products.
    let products = |lengths: &[u32]| lengths.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>();
    let is_cheaper =
        products(&matrix.counts) <= products(&transposed.counts) || (n as f64).powi(3) < 1e10;
    let effort = if is_cheaper { Effort::Low } else { Effort::Least };
    // Only slow convergence is worth another analysis, so the other failures end the search.
    let demand = Demand { level: cutoff(f64::EPSILON), effort, is_precise: false };
    let solve = |analysis: Analysis| {
        let is_spread = || spread(&matrix.squares) > MOST_SPREAD.powi(2);
        match analysis.null_space {
            NullSpace::Basis(_, nullity) if nullity == 0 || !is_spread() => {}
            _ => return Err(Failure::TooMuchFill),
        }
        let gram =
            Gram { problem, matrix: &transposed, is_penalised: analysis.inverse.is_penalised };
        let prepared = Prepared::new(gram, analysis, |_| 1.0)?;
        let mut fitted = b.copy()?;
        project(gram, &prepared, &mut fitted)?;
        let Iterated { mut x, y, steps, evidence } = iterate(gram, &prepared, matrix, &fitted)?;

        let mut rank = prepared.nullity.map(|nullity| n - nullity);
        if a.ones {
            let adds_rank = take_out_intercept(&mut x, &y, (&b, &fitted), problem.ridge)?;
            rank = rank.map(|rank| rank + usize::from(adds_rank));
            x = x.block(0..x.rows, 0..k)?;
        }
        let objectives = problem.gradient(&x, Residual::Compensated)?.1;
        let refined = Refined::new(x, objectives, evidence, steps);
        Ok(prepared.describe(
            problem,
            round_entrywise(problem, refined, &matrix.norms, precision)?,
            rank,
        ))
    };
    escalate((problem, &transposed), demand, None, |analysis| match solve(analysis) {
        Err(Failure::NoConvergence) => Err(Failure::NoConvergence),
        outcome => Ok(outcome),
    })?
}

/// Onto the orthogonal complement of the null space of Aᵀ, which includes its empty rows.
fn project(gram: Gram<'_>, prepared: &Prepared, v: &mut Matrix) -> Attempt<()> {
    for column in v.columns_mut() {
        column
            .iter_mut()
            .enumerate()
            .filter(|it| gram.matrix.is_empty(it.0))
            .for_each(|it| *it.1 = 0.0);
    }
    prepared.least_norm.project(gram, v)
}

struct Iterated {
    x: Matrix,
    y: Matrix,
    steps: usize,
    evidence: Evidence,
}

/// The refinement of `wide/minimum_norm.rs`, with an inexact inverse. The relative error of x bounds
/// its backward error.
fn iterate(
    gram: Gram<'_>,
    prepared: &Prepared,
    matrix: &NormalMatrix,
    b: &Matrix,
) -> Attempt<Iterated> {
    let (runtime, ridge, none) = (gram.problem.runtime, gram.problem.ridge, Rows::default());
    let (rows, columns) =
        (matrix.rows.as_ref().unwrap_or(&none), gram.matrix.rows.as_ref().unwrap_or(&none));
    let (mut x, mut y) = (Matrix::zeros(matrix.order(), b.cols)?, Matrix::zeros(b.rows, b.cols)?);
    let (mut r, mut steps) = (b.copy()?, 0);
    let solution_norm =
        |x: &Matrix, y: &Matrix, j| norm(x.col(j)).hypot(ridge.sqrt() * norm(y.col(j)));
    let mut last = 1.0;
    for _ in 0..MOST_ROUNDS {
        let mut dy = r.copy()?;
        let targets = |j| (f64::EPSILON * solution_norm(&x, &y, j), 0.0);
        let (errors, taken) = prepared.inverse.apply_to_columns(gram, &mut dy, targets)?;
        if errors.iter().any(|error| error.is_infinite()) {
            break;
        }
        project(gram, prepared, &mut dy)?;
        for (j, x) in x.columns_mut().enumerate() {
            add_scaled(x, 1.0, &matrix.transpose_times(runtime, rows, dy.col(j))?);
            // The intercept's column is not among those of this problem.
            x.last_mut()
                .filter(|_| gram.problem.profile.intercept)
                .into_iter()
                .for_each(|it| *it = 0.0);
        }
        add_scaled(&mut y.data, 1.0, &dy.data);
        steps += taken.max(1);

        // rᵀδy is the square of the step that [x; √λ·y] has taken.
        let step = |j| quotient(dot(r.col(j), dy.col(j)).abs().sqrt(), solution_norm(&x, &y, j));
        let step = (0..b.cols).map(step).max_by(f64::total_cmp).unwrap_or(0.0);
        // What the step leaves is at most its own size, and about that times the rate so far.
        let left = RATE_MARGIN * quotient(step, std::mem::replace(&mut last, step)) * step;
        let evidence = Evidence::measured(if left <= f64::EPSILON { left } else { step });
        if evidence.meets(None) {
            let cancels = |j| {
                scaled_norm(y.col(j), &gram.matrix.norms)
                    > MOST_CANCELLATION * solution_norm(&x, &y, j)
            };
            return if (0..b.cols).any(cancels) {
                Err(Failure::TooMuchFill)
            } else {
                Ok(Iterated { x, y, steps, evidence })
            };
        }
        r.data.copy_from_slice(&b.data);
        add_scaled(&mut r.data, -ridge, &y.data);
        for (j, r) in r.columns_mut().enumerate() {
            add_scaled(r, -1.0, &gram.matrix.transpose_times(runtime, columns, x.col(j))?);
        }
        // Rounding leaves r a part that cannot be fitted, which the iteration must not see.
        project(gram, prepared, &mut r)?;
    }
    Err(Failure::NoConvergence)
}

/// The last right-hand side is the intercept's column w. Says whether that is outside A's range.
fn take_out_intercept(
    x: &mut Matrix,
    y: &Matrix,
    (b, fitted): (&Matrix, &Matrix),
    ridge: f64,
) -> Result<bool> {
    // The best intercept makes wᵀ·(A·Aᵀ + λI)⁻¹·(b − intercept·w) zero.
    let (k, last) = (b.cols - 1, x.rows - 1);
    let mut direction =
        collected(b.col(k).iter().zip(fitted.col(k)).map(|(w, fitted)| w - fitted))?;
    let is_outside = norm(&direction) > 1e-9 * norm(b.col(k));
    if is_outside {
        add_scaled(&mut direction, ridge, y.col(k));
    } else {
        direction.copy_from_slice(y.col(k));
    }

    let (others, own) = x.data.split_at_mut(k * x.rows);
    for (j, column) in others.chunks_mut(last + 1).enumerate() {
        let intercept = dot(&direction, b.col(j)) / dot(&direction, b.col(k));
        add_scaled(column, -intercept, own);
        column[last] = intercept;
    }
    Ok(is_outside)
}
