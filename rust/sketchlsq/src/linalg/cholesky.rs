//! Right-looking blocked Cholesky factorisation, as in LAPACK's `dpotrf`.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef};

use super::blas::{for_column_panels, multiply_into, solve_transposed};
use super::vector::{add_scaled, dot_with, scale};
use crate::error::Result;
use crate::exec::partition::{pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::matrix::Matrix;

const BLOCK: usize = 96;

/// How a factorisation ended.
#[derive(Debug, PartialEq)]
pub enum Definiteness {
    Positive,
    /// A pivot was not positive, and the matrix has been partly overwritten.
    Breakdown,
}

/// Turns [G h], of which only G's upper triangle is read, into [R R⁻ᵀh] with RᵀR = G.
pub fn cholesky(runtime: &dyn Runtime, matrix: &mut Matrix) -> Result<Definiteness> {
    let d = matrix.rows;
    for block in pieces(0..d, BLOCK) {
        // R₁₁ᵀR₁₁ = G₁₁.
        if factor_diagonal_block(matrix, block.clone()) == Definiteness::Breakdown {
            return Ok(Definiteness::Breakdown);
        }

        // R₁₂ = R₁₁⁻ᵀG₁₂.
        let rest = matrix.faer_mut().get_mut(block.start.., block.start..);
        let (diagonal, mut right, _, trailing) = rest.split_at_mut(block.len(), block.len());
        solve_transposed(runtime, diagonal.rb(), right.rb_mut())?;

        // G₂₂ ← G₂₂ − R₁₂ᵀR₁₂.
        subtract_gram(runtime, trailing, right.rb())?;
    }
    (0..d).for_each(|j| matrix.col_mut(j)[j + 1..].fill(0.0));
    Ok(Definiteness::Positive)
}

/// The columns that Cholesky with diagonal pivoting takes, and their pivots, until none is above
/// `least`. Only the upper triangle of `gram` is read.
pub fn pivot_order(
    runtime: &dyn Runtime,
    mut gram: Matrix,
    least: f64,
) -> Result<Vec<(usize, f64)>> {
    let d = gram.cols;
    let mut diagonal = Vec::from_iter((0..d).map(|j| gram[(j, j)]));
    let (mut order, mut panel) = (Vec::new(), Matrix::zeros(d, BLOCK)?);
    loop {
        for step in 0..BLOCK {
            let pivot =
                (0..d).fold(0, |best, j| if diagonal[j] > diagonal[best] { j } else { best });
            if order.len() == d || diagonal[pivot] <= least || diagonal[pivot].is_nan() {
                return Ok(order);
            }

            // The pivot's column of the factor, less what this panel has yet to take off.
            let (earlier, rest) = panel.data.split_at_mut(step * d);
            let column = &mut rest[..d];
            (0..d).for_each(|i| column[i] = gram[(i.min(pivot), i.max(pivot))]);
            earlier.chunks(d).for_each(|earlier| add_scaled(column, -earlier[pivot], earlier));
            scale(column, diagonal[pivot].sqrt().recip());
            order.push((pivot, diagonal[pivot]));
            diagonal.iter_mut().zip(column).for_each(|(left, entry)| *left -= *entry * *entry);
            diagonal[pivot] = f64::NEG_INFINITY;
        }
        subtract_gram(runtime, gram.faer_mut().subrows_mut(0, d), panel.faer().transpose())?;
    }
}

/// `target` ← `target` − `rows`ᵀ·`rows`, on and above the diagonal.
fn subtract_gram(
    runtime: &dyn Runtime,
    target: MatMut<'_, f64>,
    rows: MatRef<'_, f64>,
) -> Result<()> {
    let height = target.nrows();
    let work = volume([rows.nrows(), height, target.ncols()]);
    for_column_panels(runtime, work, target, |first, panel| {
        let (above, width) = (height.min(first + panel.ncols()), panel.ncols());
        let (left, top) = (rows.subcols(0, above).transpose(), rows.subcols(first, width));
        multiply_into(panel.subrows_mut(0, above), Accum::Add, left, top, -1.0);
    })
}

fn factor_diagonal_block(matrix: &mut Matrix, block: std::ops::Range<usize>) -> Definiteness {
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
                return Definiteness::Breakdown;
            }
            column[j] = square.sqrt();
        }
        Definiteness::Positive
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, matrix, noise, upper};

    #[test]
    fn the_factor_reproduces_the_matrix() {
        let d = BLOCK + 7;
        let (a, b) = (noise(2 * d, d, 0), noise(2 * d, 2, 1));
        let gram = inner(&a, &beside(&a, &b));
        let mut factor = upper(&gram);
        assert_eq!(cholesky(&Serial, &mut factor), Ok(Definiteness::Positive));
        assert_close(&inner(&factor.block(0..d, 0..d).unwrap(), &factor), &gram, 1e-14);
    }

    #[test]
    fn an_indefinite_matrix_breaks_down() {
        let mut indefinite = matrix(2, 2, |i, j| if i == j { 1.0 } else { 2.0 });
        assert_eq!(cholesky(&Serial, &mut indefinite), Ok(Definiteness::Breakdown));
    }
}
