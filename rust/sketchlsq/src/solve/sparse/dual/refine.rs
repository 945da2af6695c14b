//! The refinement of `wide/minimum_norm.rs`, with an inexact inverse of A·Aᵀ + λI.
//!
//! Both products are summed in doubled precision. The terms of Aᵀy can be κ times x, and their
//! rounding errors would lie outside the row space, where no later step could find them.

use crate::error::Result;
use crate::exec::memory::collected;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::compensated::less;
use crate::linalg::sparse::Rows;
use crate::linalg::vector::{add_scaled, dot, norm};
use crate::matrix::Matrix;
use crate::solve::evidence::{Evidence, quotient};
use crate::solve::sparse::normal::Gram;
use crate::solve::sparse::primal::Prepared;
use crate::solve::sparse::primal::RATE_MARGIN;
use crate::solve::sparse::reason::{Reason, Tried};

const MOST_ROUNDS: usize = 10;
/// Columns of A in one task.
const TASK: usize = 1 << 12;

pub struct Iterated {
    pub x: Matrix,
    pub y: Matrix,
    pub steps: usize,
    pub evidence: Evidence,
}

/// Onto the orthogonal complement of the null space of Aᵀ, which includes its empty rows.
pub fn project(gram: Gram<'_>, prepared: &Prepared, v: &mut Matrix) -> Tried<()> {
    for column in v.columns_mut() {
        for i in (0..column.len()).filter(|&i| gram.matrix.is_empty(i)) {
            column[i] = 0.0;
        }
    }
    prepared.least_norm.project(gram, v)
}

/// `gram` is that of Aᵀ, and `b` has been projected. The relative error of x bounds its backward
/// error.
pub fn iterate(gram: Gram<'_>, prepared: &Prepared, ridge: f64, b: &Matrix) -> Tried<Iterated> {
    let none = Rows::default();
    let (runtime, columns) = (gram.runtime, gram.matrix.rows.as_ref().unwrap_or(&none));
    let (mut x, mut y) = (Matrix::zeros(columns.len(), b.cols)?, Matrix::zeros(b.rows, b.cols)?);
    let (mut r, mut steps, mut last) = (b.copy()?, 0, 1.0);
    let solution_norm =
        |x: &Matrix, y: &Matrix, j| norm(x.col(j)).hypot(ridge.sqrt() * norm(y.col(j)));
    for _ in 0..MOST_ROUNDS {
        let mut dy = r.copy()?;
        let targets = |j| (f64::EPSILON * solution_norm(&x, &y, j), 0.0);
        let (errors, taken) = prepared.inverse.apply_to_columns(gram, &mut dy, targets)?;
        steps += taken.max(1);
        if errors.iter().any(|error| error.is_infinite()) {
            break;
        }
        project(gram, prepared, &mut dy)?;
        for (j, x) in x.columns_mut().enumerate() {
            add_transposed_product(runtime, columns, dy.col(j), x)?;
        }
        add_scaled(&mut y.data, 1.0, &dy.data);

        // rᵀδy is the square of the step that [x; √λ·y] has taken.
        let step = |j| quotient(dot(r.col(j), dy.col(j)).abs().sqrt(), solution_norm(&x, &y, j));
        let step = (0..b.cols).map(step).max_by(f64::total_cmp).unwrap_or(0.0);
        // What the step leaves is at most its own size, and about that times the rate so far.
        let left = RATE_MARGIN * quotient(step, std::mem::replace(&mut last, step)) * step;
        let evidence = Evidence::measured(if left <= f64::EPSILON { left } else { step });
        if evidence.meets(None) {
            return Ok(Iterated { x, y, steps, evidence });
        }

        r.data.copy_from_slice(&b.data);
        add_scaled(&mut r.data, -ridge, &y.data);
        for (j, r) in r.columns_mut().enumerate() {
            subtract_product(runtime, columns, x.col(j), r)?;
        }
        // Rounding leaves r a part that cannot be fitted, which the iteration must not see.
        project(gram, prepared, &mut r)?;
    }
    Err(Reason::Stalled { steps })
}

/// `x` += Aᵀ`y`, where A has these `columns`.
fn add_transposed_product(
    runtime: &dyn Runtime,
    columns: &Rows,
    y: &[f64],
    x: &mut [f64],
) -> Result<()> {
    let tasks = pieces(0..x.len(), TASK).zip(x.chunks_mut(TASK));
    runtime.for_each(columns.indices.len(), tasks, |(range, x)| {
        dispatch!(|_simd| for (j, entry) in range.zip(x) {
            let mut sum = (*entry, 0.0);
            for (&i, &value) in columns.row(j).0.iter().zip(columns.row(j).1) {
                sum = less(sum, -value, y[i as usize]);
            }
            *entry = sum.0 + sum.1;
        });
        Ok(())
    })
}

/// `r` −= A·`x`.
fn subtract_product(runtime: &dyn Runtime, columns: &Rows, x: &[f64], r: &mut [f64]) -> Result<()> {
    let mut sums = collected(r.iter().map(|&entry| [entry, 0.0]))?;
    for range in pieces(0..x.len(), TASK) {
        runtime.check()?;
        dispatch!(|_simd| for j in range {
            for (&i, &value) in columns.row(j).0.iter().zip(columns.row(j).1) {
                sums[i as usize] = less(sums[i as usize].into(), value, x[j]).into();
            }
        });
    }
    r.iter_mut().zip(sums).for_each(|(entry, [sum, error])| *entry = sum + error);
    Ok(())
}
