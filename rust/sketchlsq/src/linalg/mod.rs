//! Factorisations of the small problem.
//!
//! faer does the products, triangular solves and SVD. The loops around them are here so
//! that they can be interrupted, and give the same bits on any number of threads.

pub mod cholesky;
pub mod gram;
pub mod householder;
pub mod pivoted;
pub mod svd;
pub mod vector;

use faer::linalg::{matmul::matmul, triangular_solve};
use faer::{Accum, MatMut, MatRef, Par};

use crate::error::Result;
use crate::matrix::Matrix;
use crate::runtime::Runtime;
use vector::{norm, scale};

/// Columns given to one task.
const PANEL: usize = 96;

/// Runs `task(first column, columns)` on panels of `matrix`. `work` counts multiplications.
fn for_column_panels(
    runtime: &dyn Runtime,
    work: usize,
    mut matrix: MatMut<'_, f64>,
    task: impl Fn(usize, MatMut<'_, f64>) + Sync,
) -> Result<()> {
    let mut panels = Vec::new();
    while matrix.ncols() > 0 {
        let width = PANEL.min(matrix.ncols());
        let (panel, rest) = matrix.split_at_col_mut(width);
        panels.push((panels.len() * PANEL, panel));
        matrix = rest;
    }
    runtime.for_each(work / 16, panels, |(first, panel)| {
        task(first, panel);
        Ok(())
    })
}

pub fn product(runtime: &dyn Runtime, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Result<Matrix> {
    let mut result = Matrix::zeros(a.nrows(), b.ncols())?;
    for_column_panels(
        runtime,
        result.data.len() * a.ncols(),
        result.faer_mut(),
        |first, panel| {
            let columns = b.subcols(first, panel.ncols());
            matmul(panel, Accum::Replace, a, columns, 1.0, Par::Seq);
        },
    )?;
    Ok(result)
}

/// `rhs` ← R⁻¹·`rhs`, for the upper triangle R of `r`.
pub fn solve(runtime: &dyn Runtime, r: MatRef<'_, f64>, rhs: MatMut<'_, f64>) -> Result<()> {
    for_column_panels(runtime, r.nrows().pow(2) * rhs.ncols(), rhs, |_, panel| {
        triangular_solve::solve_upper_triangular_in_place(r, panel, Par::Seq);
    })
}

/// `rhs` ← R⁻ᵀ·`rhs`, for the upper triangle R of `r`.
pub fn solve_transposed(
    runtime: &dyn Runtime,
    r: MatRef<'_, f64>,
    rhs: MatMut<'_, f64>,
) -> Result<()> {
    for_column_panels(runtime, r.nrows().pow(2) * rhs.ncols(), rhs, |_, panel| {
        triangular_solve::solve_lower_triangular_in_place(r.transpose(), panel, Par::Seq);
    })
}

/// Estimates ‖M‖₂ from below, usually within a third, by power iteration in `v`.
/// `forward` turns a vector into M times it, and `backward` into Mᵀ times it.
pub fn norm_estimate(
    v: &mut Vec<f64>,
    mut forward: impl FnMut(&mut Vec<f64>),
    mut backward: impl FnMut(&mut Vec<f64>),
) -> f64 {
    // A fixed start with no pattern that data is likely to share.
    for (i, entry) in v.iter_mut().enumerate() {
        let mixed = (i as u64 + 1).pow(2).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        *entry = (mixed >> 11) as f64 / (1_u64 << 53) as f64 - 0.45;
    }
    let mut estimate = norm(v);
    for step in 0..6 {
        if estimate == 0.0 || !estimate.is_finite() {
            break;
        }
        scale(v, 1.0 / estimate);
        if step % 2 == 0 {
            forward(v)
        } else {
            backward(v)
        }
        estimate = norm(v);
    }
    if estimate.is_nan() { f64::INFINITY } else { estimate }
}
