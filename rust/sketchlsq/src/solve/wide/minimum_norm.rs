//! Iterative refinement for (A·Aᵀ + λI)·y = b and x = Aᵀy.
//!
//! With P·Pᵀ ≈ (A·Aᵀ + λI)⁻¹, each step is
//!
//! ```text
//! δy = P·Pᵀ(b − A·x − λy),    y ← y + δy,    x ← x + Aᵀδy.
//! ```
//!
//! x is corrected, and never formed again from y, whose norm can be κ times larger. With P from QR
//! of Aᵀ these are the corrected seminormal equations of Demmel and Higham, *Improved error bounds
//! for underdetermined system solvers* (1993).

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::operand_product::product;
use crate::linalg::vector::{add_scaled, norm};
use crate::matrix::{Matrix, Operand};
use crate::solve::evidence::Evidence;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::Preconditioner;

const MOST_STEPS: usize = 16;
/// A relative step this small is the rounding error of the products.
const AIM: f64 = 8.0 * f64::EPSILON;

pub struct MinimumNorm {
    pub x: Matrix,
    pub y: Matrix,
    /// b − A·x.
    pub r: Matrix,
    pub steps: usize,
    pub evidence: Evidence,
}

/// The relative error of x ÷ `condition` is the backward error that would explain it. It fails unless
/// that shows full precision.
pub fn minimum_norm(
    runtime: &dyn Runtime,
    (a, b): (&Operand<'_>, &Matrix),
    ridge: f64,
    p: &dyn Preconditioner,
    condition: f64,
) -> Attempt<MinimumNorm> {
    let (mut x, mut y) = (Matrix::zeros(a.cols(), b.cols)?, Matrix::zeros(a.rows(), b.cols)?);
    let (mut r, mut last, mut steps) = (b.copy()?, f64::INFINITY, 0);
    let error = loop {
        // ‖z‖ is the norm of the step that [x; √λ·y] is about to take, and so estimates its error.
        add_scaled(&mut r.data, -ridge, &y.data);
        let z = p.apply_transpose(runtime, &r)?;
        let relative = |j| norm(z.col(j)) / norm(x.col(j)).hypot(ridge.sqrt() * norm(y.col(j)));
        let errors = (0..b.cols).filter(|&j| norm(z.col(j)) != 0.0).map(relative);
        let error = errors.max_by(f64::total_cmp).unwrap_or(0.0);
        let has_stalled = steps > 1 && error > 0.25 * last;
        if error <= AIM || has_stalled || steps == MOST_STEPS {
            break error;
        }

        let step = p.apply(runtime, &z)?;
        x = x.plus(product(runtime, &a.transposed(), &step)?)?;
        (y, r) = (y.plus(step)?, residual(runtime, a, b, &x)?);
        (last, steps) = (error, steps + 1);
    };
    let evidence = Evidence::measured(error / condition);
    if !evidence.meets(None) {
        return Err(Failure::IllConditioned);
    }
    add_scaled(&mut r.data, ridge, &y.data);
    Ok(MinimumNorm { x, y, r, steps, evidence })
}

/// b − A·x.
pub fn residual(runtime: &dyn Runtime, a: &Operand<'_>, b: &Matrix, x: &Matrix) -> Result<Matrix> {
    let mut r = b.copy()?;
    add_scaled(&mut r.data, -1.0, &product(runtime, a, x)?.data);
    Ok(r)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, noise, times, transpose};
    use crate::solve::dense::factor::TriangularInverse;
    use crate::solve::testing::with_problem;

    #[test]
    fn it_finds_a_solution_that_was_planted_in_the_row_space() {
        let a = noise(5, 30, 0);
        let x = inner(&a, &noise(5, 2, 1));
        with_problem(&transpose(&a), &noise(30, 1, 2), |_, factor| {
            let (p, b) = (TriangularInverse::whole(&factor), times(&a, &x));
            let found = minimum_norm(&Serial, (&a.view().into(), &b), 0.0, &p, 10.0).unwrap();
            assert_close(&found.x, &x, 1e-15);
        });
    }
}
