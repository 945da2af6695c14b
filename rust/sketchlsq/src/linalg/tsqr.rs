//! TSQR: the triangle of a tall matrix, from a tree of small QR factorisations.
//!
//! Demmel, Grigori, Hoemmen and Langou, *Communication-optimal parallel and sequential QR and LU
//! factorizations* (2012). Rounding error grows only with the depth of the tree.

use std::ops::Range;

use super::householder::triangularize;
use super::stiff::reduce_stiff;
use super::vector::{equilibrating_power, norm, scale};
use crate::error::Result;
use crate::exec::partition::part;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;

/// The QR factorisation at each node of the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reduction {
    /// Blocked, and stable column by column.
    Householder,
    /// The same, but by preconditioned CholeskyQR where that is faster and as accurate.
    Cholesky,
    /// Slower, and stable row by row too. The result is a triangle only in some order of its
    /// columns.
    Stiff,
}

/// [R Qᵀb] above a row of residual norms, for the n × `width` matrix [A b] that `rows` gives in
/// pieces. A has `d` columns. Fewer than `d` rows are returned as they are.
pub fn tsqr(
    runtime: &dyn Runtime,
    (n, d, width): (usize, usize, usize),
    reduction: Reduction,
    rows: &(dyn Fn(Range<usize>) -> Result<Matrix> + Sync),
) -> Result<Matrix> {
    // A leaf stays in cache if it can, and is tall enough that merging costs little beside it.
    let height = (8 * d).max(((1 << 14) / width.max(1)).clamp(64, 2048));
    let parts = n.div_ceil(height).max(1);
    let work = n.saturating_mul(width).saturating_mul(1 + d / 8);

    let leaf = |index| reduce(runtime, rows(part(n, parts, index))?, d, reduction);
    runtime.reduce(work, parts, &leaf, &|top, bottom| merge(runtime, &top, &bottom, d, reduction))
}

/// The triangle of two blocks of rows, from the triangle of each.
pub fn merge(
    runtime: &dyn Runtime,
    top: &Matrix,
    bottom: &Matrix,
    d: usize,
    reduction: Reduction,
) -> Result<Matrix> {
    reduce(runtime, top.stacked(bottom)?, d, reduction)
}

/// The triangle of one block. It is safe at any scale, since a stream cannot be read again with its
/// columns rescaled.
pub fn reduce(
    runtime: &dyn Runtime,
    mut rows: Matrix,
    d: usize,
    reduction: Reduction,
) -> Result<Matrix> {
    if rows.rows < d.max(1) {
        return Ok(rows);
    }
    if reduction == Reduction::Stiff {
        return reduce_stiff(runtime, rows, d);
    }

    // Powers of two change no digit, and commute with the reflections.
    let mut rescaled = Vec::new();
    for (j, column) in rows.columns_mut().enumerate() {
        let column_norm = norm(column);
        if column_norm > 0.0 && column_norm.is_finite() && !(1e-100..1e100).contains(&column_norm) {
            let power = equilibrating_power(column_norm);
            scale(column, power);
            rescaled.push((j, 1.0 / power));
        }
    }

    let mut triangle = triangularize(runtime, rows, d)?;
    rescaled.into_iter().for_each(|(j, power)| scale(triangle.col_mut(j), power));
    Ok(triangle)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, noise, upper};

    #[test]
    fn many_leaves_give_the_gram_matrix_of_the_whole() {
        let both = noise(7000, 4, 0);
        let r = tsqr(&Serial, (7000, 3, 4), Reduction::Householder, &|rows| both.block(rows, 0..4))
            .unwrap();
        assert_eq!(r, upper(&r));
        assert_close(&inner(&r, &r), &inner(&both, &both), 1e-14);
    }
}
