//! A large wide problem: x = Aᵀy, where (A·Aᵀ + ridge·I)·y = b.
//!
//! Those are the normal equations of Aᵀ, so its analysis serves. Its null space is the part of b that
//! no x can fit.

use super::search::{Way, after_brief, attempt};
use super::tall::{MOST_ROUNDS, SMALL_CORRECTION, finish};
use crate::linalg::vector::{add_scaled, dot, norm, spread};
use crate::matrix::{Compressed, Csr, Matrix, Operand, Precision};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Candidate;
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::{Analysis, Patience, prepare};
use crate::source::{Block, Design, Residual};

/// Rows that look dependent are believed only if no column is this much longer than another.
const MOST_SPREAD: f64 = 1e6;

pub fn solve(problem: &Problem<'_>, lengths: &[f64], precision: Precision) -> Attempt<Candidate> {
    let Some((a, b)) = problem.sparse().filter(|_| problem.scales.is_none()) else {
        return Err(Failure::RankUndecided);
    };
    let (runtime, n, k) = (problem.runtime, a.rows, b.cols());

    // An intercept is one more right-hand side, which is taken out of the others at the end.
    let stored = a.cols() - usize::from(a.ones);
    let b = Operand { ones: a.ones, ..b }.to_matrix()?;
    let transposed =
        Compressed::gathered(runtime, &a, (stored, n), |i, j| (j < stored).then_some((j, i)))?;
    let (t, nothing) = (transposed.csr()?, Matrix::zeros(stored, 0)?);
    let block = Block::new(Design::Sparse(t), nothing.view(), None, false, 0)?;
    let mut dual = Problem::new(runtime, &block, problem.ridge);
    let row_lengths = prepare(&mut dual)?;
    if dual.scales.is_some() {
        return Err(Failure::RankUndecided);
    }

    let solve = |analysis: Analysis, _| {
        let empty = row_lengths.iter().filter(|&&length| length == 0.0).count();
        if analysis.nullity().is_some_and(|nullity| nullity > empty)
            && spread(lengths) > MOST_SPREAD
        {
            return Err(Failure::IllConditioned);
        }
        let mut fitted = b.copy()?;
        if analysis.nullity().is_some() {
            fitted.columns_mut().for_each(|column| {
                column
                    .iter_mut()
                    .zip(&row_lengths)
                    .for_each(|(entry, &length)| *entry *= f64::from(length > 0.0))
            });
            analysis.project(&dual, &mut fitted)?;
        }
        let (mut x, y, iterations) = iterate(&dual, &analysis, (&a, &t), &fitted)?;

        let mut rank = analysis.nullity().map(|nullity| n - nullity);
        if a.ones {
            let adds_rank = take_out_intercept(&mut x, &y, (&b, &fitted), problem.ridge);
            rank = rank.map(|rank| rank + usize::from(adds_rank));
            x.remove_col(k);
        }
        let objectives = problem.gradient(&x, Residual::Compensated)?.1;
        let refined = Refined::backward_stable(x, objectives, iterations);
        Ok(finish(problem, &analysis, refined, (lengths, rank), precision)?)
    };
    attempt(&dual, &row_lengths, Way::Iteration(Patience::Brief), solve)
        .or_else(|failure| after_brief(&dual, &row_lengths, failure.if_not_fatal()?, solve))
}

/// x, y and the number of steps. x is corrected by itself, and not formed again from y.
fn iterate(
    dual: &Problem<'_>,
    analysis: &Analysis,
    (a, t): (&Csr<'_>, &Csr<'_>),
    b: &Matrix,
) -> Attempt<(Matrix, Matrix, usize)> {
    let (mut x, mut y, mut steps) =
        (Matrix::zeros(a.cols(), b.cols)?, Matrix::zeros(a.rows, b.cols)?, analysis.steps);
    for _ in 0..MOST_ROUNDS {
        let mut r = b.copy()?;
        a.add_product(dual.runtime, &mut r, -1.0, &x)?;
        add_scaled(&mut r.data, -dual.ridge, &y.data);
        // Rounding leaves r a part that cannot be fitted, which the iteration must not see.
        analysis.project(dual, &mut r)?;

        let sizes = Vec::from_iter(
            (0..b.cols).map(|j| norm(x.col(j)).hypot(dual.ridge.sqrt() * norm(y.col(j)))),
        );
        let targets = Vec::from_iter(sizes.iter().map(|size| f64::EPSILON * size));
        let mut run = analysis.correct(dual, r, &targets, &[])?;
        if !run.is_complete {
            break;
        }
        analysis.project(dual, &mut run.dx)?;
        t.add_product(dual.runtime, &mut x, 1.0, &run.dx)?;
        (y, steps) = (y.plus(run.dx)?, steps + run.steps);
        if (0..b.cols).all(|j| {
            run.energies[j].sqrt() <= SMALL_CORRECTION * sizes[j]
                && run.errors[j] <= 2.0 * targets[j]
        }) {
            return Ok((x, y, steps));
        }
    }
    Err(Failure::NoConvergence)
}

/// The last right-hand side is the intercept's column w. Says whether that is outside A's range.
fn take_out_intercept(
    x: &mut Matrix,
    y: &Matrix,
    (b, fitted): (&Matrix, &Matrix),
    ridge: f64,
) -> bool {
    // The best intercept makes wᵀ·(A·Aᵀ + ridge·I)⁻¹·(b − intercept·w) zero.
    let (k, last) = (b.cols - 1, x.rows - 1);
    let mut direction = b.col(k).to_vec();
    add_scaled(&mut direction, -1.0, fitted.col(k));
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
    is_outside
}
