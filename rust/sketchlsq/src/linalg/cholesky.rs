//! Blocked Cholesky factorisation.

use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Par};

use super::vector::dot_with;
use super::{for_column_panels, solve_transposed};
use crate::error::Result;
use crate::matrix::Matrix;
use crate::runtime::{Runtime, pieces};
use crate::simd::dispatch;

/// Turns [G h], of which only G's upper triangle is read, into [R R⁻ᵀh] with RᵀR = G.
/// Returns false, leaving the matrix spoilt, if G is not positive definite.
pub fn cholesky(runtime: &dyn Runtime, matrix: &mut Matrix) -> Result<bool> {
    let d = matrix.rows;
    for block in pieces(0..d, 96) {
        if !factor_diagonal_block(matrix, block.clone()) {
            return Ok(false);
        }
        let rest = matrix.faer_mut().get_mut(block.start.., block.start..);
        let (diagonal, mut right, _, trailing) = rest.split_at_mut(block.len(), block.len());
        solve_transposed(runtime, diagonal.rb(), right.rb_mut())?;
        let (right, height) = (right.rb(), trailing.nrows());
        for_column_panels(
            runtime,
            block.len() * height * trailing.ncols(),
            trailing,
            |first, panel| {
                let (rows, width) = (height.min(first + panel.ncols()), panel.ncols());
                let (left, top) = (right.subcols(0, rows).transpose(), right.subcols(first, width));
                matmul(panel.subrows_mut(0, rows), Accum::Add, left, top, -1.0, Par::Seq);
            },
        )?;
    }
    (0..d).for_each(|j| matrix.col_mut(j)[j + 1..].fill(0.0));
    Ok(true)
}

fn factor_diagonal_block(matrix: &mut Matrix, block: std::ops::Range<usize>) -> bool {
    let (rows, top) = (matrix.rows, block.start);
    dispatch!(|simd| {
        for j in block {
            let (done, column) = matrix.data.split_at_mut(j * rows);
            for i in top..j {
                let earlier = &done[i * rows..];
                column[i] =
                    (column[i] - dot_with(simd, &earlier[top..i], &column[top..])) / earlier[i];
            }
            let square = column[j] - dot_with(simd, &column[top..j], &column[top..]);
            if square <= 0.0 || square.is_nan() {
                return false;
            }
            column[j] = square.sqrt();
        }
        true
    })
}
