//! An SVD whose small singular values have a small relative error, if the matrix is ill conditioned
//! only through the scales of its columns.
//!
//! QR with column pivoting comes first, and then one-sided Jacobi rotations make the columns of Rᵀ
//! orthogonal (Drmač and Veselić, *New fast and accurate Jacobi SVD algorithm*, 2008).

use super::pivoted::{Pivoted, pivoted_qr};
use super::svd::{Svd, thin_svd};
use super::vector::{dot, norm};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::matrix::Matrix;

/// The condition number up to which an ordinary SVD keeps enough digits.
const ORDINARY: f64 = 1e6;
/// After pivoted QR, a handful are usually enough.
const MOST_SWEEPS: usize = 30;

/// `matrix` has no more rows than columns.
pub fn graded_svd(runtime: &dyn Runtime, matrix: &Matrix) -> Result<Svd> {
    let (plain, (rows, cols)) = (thin_svd(matrix)?, matrix.shape());
    if plain.values.last().is_none_or(|least| least * ORDINARY >= plain.values[0]) {
        return Ok(plain);
    }

    // QR of [M I] gives [R Qᵀ], and each rotation of two rows acts on both. M is scaled to keep the
    // squares of a wide range of entries from underflow.
    let (mut both, unit) = (matrix.beside(&Matrix::identity(rows)?.data, rows)?, plain.values[0]);
    both.data[..rows * cols].iter_mut().for_each(|entry| *entry = *entry / unit * 1e140);
    let Pivoted { r, order, .. } = pivoted_qr(runtime, both, cols, 0.0)?;
    let mut lines = r.transposed()?;
    for _ in 0..MOST_SWEEPS {
        if !sweep(runtime, &mut lines, cols)? {
            break;
        }
    }

    let norms = Vec::from_iter((0..rows).map(|j| norm(&lines.col(j)[..cols])));
    let mut sorted = Vec::from_iter(0..rows);
    sorted.sort_by(|&i, &j| norms[j].total_cmp(&norms[i]));
    let mut right = Matrix::zeros(cols, rows)?;
    for (column, &j) in right.columns_mut().zip(&sorted).filter(|pair| norms[*pair.1] > 0.0) {
        order.iter().zip(lines.col(j)).for_each(|(&i, entry)| column[i] = entry / norms[j]);
    }
    let left = Matrix::from_fn(rows, rows, |i, j| lines[(cols + i, sorted[j])])?;
    Ok(Svd { left, values: sorted.iter().map(|&j| norms[j] / 1e140 * unit).collect(), right })
}

/// Rotates each pair of columns to make their first `len` entries orthogonal. Says if any needed
/// it.
fn sweep(runtime: &dyn Runtime, lines: &mut Matrix, len: usize) -> Result<bool> {
    let (height, mut has_rotated) = (lines.rows, false);
    let tolerance = f64::EPSILON * (len as f64).sqrt();
    for j in 1..lines.cols {
        runtime.check()?;
        let (earlier, rest) = lines.data.split_at_mut(j * height);
        let q = &mut rest[..height];
        for p in earlier.chunks_mut(height) {
            let (pp, qq, pq) = (dot(&p[..len], p), dot(&q[..len], q), dot(&p[..len], q));
            // Even a rotation below the tolerance is made: it gives a tiny entry of V its digits.
            if pq.is_normal() {
                let zeta = (qq - pp) / (2.0 * pq);
                let tangent = 1_f64.copysign(zeta) / (zeta.abs() + zeta.hypot(1.0));
                let cosine = tangent.hypot(1.0).recip();
                dispatch!(|_simd| for (p, q) in p.iter_mut().zip(q.iter_mut()) {
                    (*p, *q) = (cosine * (*p - tangent * *q), cosine * (*q + tangent * *p));
                });
                has_rotated |= pq.abs() > tolerance * pp.sqrt() * qq.sqrt();
            }
        }
    }
    Ok(has_rotated)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times};

    #[test]
    fn graded_columns_keep_the_product_of_their_singular_values() {
        let entries = noise(12, 12, 0);
        let a = matrix(12, 12, |i, j| entries[(i, j)] * 1e3_f64.powi((j as i32 * 5) % 12 - 6));
        let Svd { left, values, right } = graded_svd(&Serial, &a).unwrap();
        let determinant: f64 = thin_svd(&entries).unwrap().values.iter().product();
        assert!((values.iter().product::<f64>() / (determinant * 1e-18) - 1.0).abs() < 1e-12);
        assert_close(&times(&a, &right), &matrix(12, 12, |i, j| left[(i, j)] * values[j]), 1e-14);
        assert_close(&inner(&right, &right), &Matrix::identity(12).unwrap(), 1e-14);
    }
}
