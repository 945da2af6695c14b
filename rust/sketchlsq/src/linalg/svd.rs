//! The singular value decomposition, which only an explicit `rcond` needs.

use faer::Par;
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::svd::{ComputeSvdVectors, svd, svd_scratch};

use crate::error::{Error, Result};
use crate::matrix::Matrix;

/// The singular values, descending, and the right vector of each.
pub fn right_singular_vectors(matrix: &Matrix) -> Result<(Vec<f64>, Matrix)> {
    let (rows, cols) = matrix.shape();
    let (mut values, mut vectors) =
        (Diag::zeros(rows.min(cols)), Matrix::zeros(cols, rows.min(cols))?);
    let (no, thin) = (ComputeSvdVectors::No, ComputeSvdVectors::Thin);
    let needs = svd_scratch::<f64>(rows, cols, no, thin, Par::Seq, Default::default());
    let mut buffer = MemBuffer::try_new(needs)
        .map_err(|_| Error::OutOfMemory { bytes: needs.size_bytes() as f64 })?;
    let (right, stack) = (Some(vectors.faer_mut()), MemStack::new(&mut buffer));
    svd(matrix.faer(), values.as_mut(), None, right, Par::Seq, stack, Default::default())
        .map_err(|_| Error::Numerical("the SVD for rcond did not converge"))?;
    Ok((values.column_vector().iter().copied().collect(), vectors))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{assert_close, inner, matrix, noise, times};

    #[test]
    fn the_vectors_diagonalise_the_gram_matrix() {
        let a = noise(9, 6, 0);
        let (values, vectors) = right_singular_vectors(&a).unwrap();
        let image = times(&a, &vectors);
        assert!(values.is_sorted_by(|a, b| a >= b));
        assert_close(
            &inner(&image, &image),
            &matrix(6, 6, |i, j| f64::from(i == j) * values[i].powi(2)),
            1e-14,
        );
    }
}
