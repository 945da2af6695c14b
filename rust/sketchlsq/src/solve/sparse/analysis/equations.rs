//! The normal equations of a problem, with a preconditioner.

use std::sync::Arc;

use super::pcg::System;
use super::pinned::Pinned;
use crate::error::Result;
use crate::linalg::vector::{divide, multiply, norm};
use crate::matrix::Matrix;
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::source::{Columns, PackedRows, Request, Residual};

pub enum Inverse {
    /// M⁻¹ is this diagonal.
    Diagonal(Vec<f64>),
    Cholesky(Box<Pinned>),
}

pub struct Equations<'a> {
    pub problem: &'a Problem<'a>,
    pub norms: &'a [f64],
    pub inverse: &'a Inverse,
}

impl System for Equations<'_> {
    fn times(&self, p: &Matrix) -> Result<(Matrix, Vec<f64>)> {
        self.problem.gradient(p, Residual::Homogeneous)
    }

    fn precondition(&self, g: &mut Matrix) -> Result<()> {
        match self.inverse {
            Inverse::Diagonal(diagonal) => {
                g.columns_mut().for_each(|column| multiply(column, diagonal))
            }
            Inverse::Cholesky(pinned) => {
                g.columns_mut().for_each(|column| divide(column, self.norms));
                pinned.solve(g)?;
                g.columns_mut().for_each(|column| divide(column, self.norms));
            }
        }
        Ok(())
    }
}

/// Readies `problem` for iteration: finds bad entries, rescales extreme ones, and packs the rows.
/// Gives the lengths of A's columns, without the penalty.
pub fn prepare(problem: &mut Problem<'_>) -> Result<Vec<f64>> {
    let measure = |problem: &mut Problem<'_>| -> Result<Vec<f64>> {
        let Some((a, b)) = problem.sparse() else {
            return Ok(problem.read(Request::Magnitudes(Columns::All))?.data);
        };
        let packed = PackedRows::new(problem.runtime, &a)?;
        let squares = packed.column_squares(problem.runtime)?;
        let mut norms = Vec::from_iter(squares.into_iter().map(f64::sqrt));
        for j in 0..b.cols() {
            norms.push(norm(&b.col_range(j..j + 1).to_matrix()?.data));
        }
        problem.packed = Some(Arc::new(packed));
        Ok(norms)
    };
    let mut norms = measure(problem)?;
    let is_usable = |norm: &f64| *norm == 0.0 || WORKING_RANGE.contains(norm);
    let is_held = |j: usize| problem.penalty_root(j) <= *WORKING_RANGE.end();
    if !(norms.iter().all(is_usable) && (0..problem.profile.cols).all(is_held)) {
        problem.equilibrate(Columns::All)?;
        norms = measure(problem)?;
    }
    norms.truncate(problem.profile.cols);
    Ok(norms)
}
