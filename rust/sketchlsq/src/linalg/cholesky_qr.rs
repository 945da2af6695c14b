//! The triangle of a tall matrix by randomised preconditioned CholeskyQR, after Garrison and Ipsen
//! (2024).
//!
//! A sample of rows gives R₀. If W = A·R₀⁻¹ is well conditioned, Cholesky of WᵀW loses nothing, and
//! R = chol(WᵀW)·R₀ is as good as Householder's. It takes as many multiplications, but they all run
//! at the speed of a matrix product. WᵀW itself shows whether the sample was good enough.

use super::blas::product;
use super::cholesky::{Definiteness, cholesky};
use super::gram::gram_after_solve;
use super::householder::triangularize;
use super::substitution::PackedTriangle;
use super::vector::norm;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, Operand};

/// This fraction of each column's norm is stacked under the sample, which keeps R₀ regular.
const REGULARISER: f64 = 1e-13;
/// Added to the diagonal of WᵀW, relative to its usual size, for directions that are null in A.
const SHIFT: f64 = 1e-17;
/// The largest norm of the terms of a column of W·R₀ ÷ that of their sum. It sets the backward
/// error.
const MOST_GROWTH: f64 = 8.0;

/// As `tsqr`, or None if that is the faster, or the sample misses something in A.
pub fn cholesky_qr(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
) -> Result<Option<Matrix>> {
    let (n, d, cols) = (a.rows(), a.cols(), a.cols() + b.cols());
    let least_rows = if cols < 256 { 8192 } else { 12 * cols };
    if d < 4 || b.cols() > 4 + d / 2 || n < least_rows {
        return Ok(None);
    }

    // 1. R₀, from a sample.
    let sample = a
        .sample_beside(runtime, b, (n / 32).clamp(2 * cols, 3 * cols).max(256))?
        .transposed_on(runtime)?;
    let usual = n as f64 / sample.rows as f64;
    let norms = Vec::from_iter((0..cols).map(|j| norm(sample.col(j))));
    if !norms
        .iter()
        .all(|&column_norm| column_norm == 0.0 || (1e-100..1e100).contains(&column_norm))
    {
        return Ok(None);
    }
    let floor = |j: usize| if norms[j] > 0.0 { REGULARISER * norms[j] } else { 1e-120 };
    let floors = Matrix::from_fn(cols, cols, |i, j| if i == j { floor(j) } else { 0.0 })?;
    let first = triangularize(runtime, sample.stacked(&floors)?, cols)?.block(0..cols, 0..cols)?;

    // 2. WᵀW. Its rounding may cost what the conditioning of A would cost any method.
    let mut gram =
        gram_after_solve(runtime, a, b, &PackedTriangle::new(&first)?)?.block(0..cols, 0..cols)?;
    let squares = Vec::from_iter((0..cols).map(|j| gram[(j, j)]));
    let real = (0..d)
        .map(|j| norms[j] / first[(j, j)].abs())
        .filter(|inverse| inverse * REGULARISER < 0.1);
    let allowed = usual * real.fold(30.0, f64::max).min(1e8);
    if !squares[..d].iter().all(|&square| square <= allowed) {
        return Ok(None);
    }

    // 3. R = chol(WᵀW)·R₀.
    (0..cols).for_each(|j| gram[(j, j)] += SHIFT * usual);
    if cholesky(runtime, &mut gram)? == Definiteness::Breakdown {
        return Ok(None);
    }
    let mut r = product(runtime, gram.faer(), first.faer())?;
    for (j, column) in r.columns_mut().enumerate() {
        let terms =
            Vec::from_iter(first.col(j).iter().zip(&squares).map(|(r, square)| r * square.sqrt()));
        let column_norm = norm(column);
        if !column_norm.is_finite() || norm(&terms) > MOST_GROWTH * column_norm {
            return Ok(None);
        }
        // Nothing of the shift may be left in an empty column.
        if norms[j] == 0.0 && squares[j] == 0.0 {
            column.fill(0.0);
        } else if j >= d {
            column[d] = norm(&column[d..]);
        }
    }
    Ok(Some(
        r.block(0..(d + 1).min(cols), 0..cols)?
            .stacked(&Matrix::zeros(usize::from(d == cols), cols)?)?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, matrix, noise};

    #[test]
    fn it_resolves_what_the_gram_matrix_cannot() {
        for d in [6, 40] {
            let (entries, b) = (noise(9000, d, 0), noise(9000, 1, 1));
            let a = matrix(9000, d, |i, j| match j {
                1 => entries[(i, 0)] + 1e-11 * entries[(i, 1)],
                2 => 0.0,
                _ => entries[(i, j)],
            });
            let r = cholesky_qr(&Serial, &a.view().into(), &b.view().into()).unwrap().unwrap();
            let both = beside(&a, &b);
            assert_close(&inner(&r, &r), &inner(&both, &both), 1e-14);
            let householder = triangularize(&Serial, both, d).unwrap();
            assert!((r[(1, 1)].abs() / householder[(1, 1)].abs() - 1.0).abs() < 1e-4);
        }
    }

    #[test]
    fn it_declines_when_the_sample_misses_a_heavy_row() {
        let mut a = noise(9000, 6, 0);
        a[(101, 3)] = 1e6;
        let all = Operand::from(a.view());
        assert_eq!(cholesky_qr(&Serial, &all, &all.col_range(0..0)), Ok(None));
    }
}
