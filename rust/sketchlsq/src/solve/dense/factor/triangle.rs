//! [R c] with RᵀR ≈ D⁻¹AᵀA·D⁻¹ and Rᵀc ≈ D⁻¹Aᵀb: from a Gram matrix by Cholesky, or from a sketch
//! or A itself by QR.
//!
//! Scaling the columns to unit norm brings the condition number within √d of the best that any
//! scaling gives (van der Sluis, *Condition numbers and equilibration of matrices*, 1969).

use std::sync::Arc;

use super::accuracy::Accuracy;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::blas::product;
use crate::linalg::cholesky::{Definiteness, cholesky};
use crate::linalg::cholesky_qr::cholesky_qr;
use crate::linalg::gram::{DEPTH, gram};
use crate::linalg::householder::triangularize;
use crate::linalg::power::norm_estimate;
use crate::linalg::vector::{
    Upper, add_scaled, dot, multiply, norm, scale, scaled_norm, scaled_times, times,
    transpose_times,
};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Metric;
use crate::solve::problem::Problem;

/// What to do if Cholesky meets a pivot that is not positive.
#[derive(Clone, Copy, PartialEq)]
pub enum OnBreakdown {
    GiveUp,
    /// Add a little to the diagonal, as in the shifted CholeskyQR of Fukaya, Kannan, Nakatsukasa,
    /// Yamamoto and Yanagisawa (2020). The factor can then still show which columns are dependent.
    Shift,
}

pub struct Factor {
    /// Upper triangular, unless it has fewer rows than columns.
    pub r: Arc<Matrix>,
    /// The right-hand sides that go with `r`.
    pub c: Matrix,
    /// The residual norms of the factor's own problem. From a Gram matrix they are rough.
    pub residual_norms: Vec<f64>,
    /// The diagonal of D, with 1 for a column of zeros.
    pub norms: Vec<f64>,
    pub accuracy: Accuracy,
    /// An estimate of σ₁ = ‖R‖₂.
    pub largest: f64,
}

impl Factor {
    /// From the answer to a Gram request, by Cholesky.
    pub fn from_gram(
        problem: &Problem<'_>,
        gram: &Matrix,
        accuracy: Accuracy,
        on_breakdown: OnBreakdown,
    ) -> Attempt<Self> {
        let d = problem.profile.cols;
        let squares =
            Vec::from_iter((0..d).map(|j| gram[(j, j)] + problem.penalty_root(j).powi(2)));
        let norms = Vec::from_iter(squares.iter().map(|&square| nonzero(square.sqrt())));
        let inverses = Vec::from_iter(norms.iter().map(|norm| 1.0 / norm));

        let mut shift = 0.0;
        loop {
            // Scale the Gram matrix to a unit diagonal.
            let mut scaled = Matrix::zeros(d, gram.cols)?;
            scaled.for_each_column(problem.runtime, |j, column| {
                let (above, by) =
                    (&gram.col(j)[..j.min(d)], inverses.get(j).copied().unwrap_or(1.0));
                for ((to, from), inverse) in column.iter_mut().zip(above).zip(&inverses) {
                    *to = from * inverse * by;
                }
                if j < d {
                    column[j] = f64::from(squares[j] > 0.0) + shift;
                }
            })?;

            // Factor it, or try once more with a shift just above its rounding errors.
            let may_shift = shift == 0.0 && on_breakdown == OnBreakdown::Shift;
            let size = may_shift.then(|| norm(&scaled.data[..d * d]).max(1.0));
            if cholesky(problem.runtime, &mut scaled)? == Definiteness::Positive {
                let left = |j| (gram[(d, j)] - dot(scaled.col(j), scaled.col(j))).max(0.0).sqrt();
                let residual_norms = (d..gram.cols).map(left).collect();
                return Ok(Self::split(
                    scaled,
                    residual_norms,
                    norms,
                    Accuracy { shift, ..accuracy },
                )?);
            }
            shift = 16.0 * f64::EPSILON * size.ok_or(Failure::IllConditioned)?;
        }
    }

    /// From rows of [A b] or of its sketch, by Cholesky of their Gram matrix.
    pub fn from_gram_of(
        problem: &Problem<'_>,
        rows: Operand<'_>,
        precision: Precision,
        distortion: Option<f64>,
    ) -> Attempt<Self> {
        let d = problem.profile.cols;
        let (a, b) = (rows.col_range(0..d), rows.col_range(d..rows.cols()));
        let gram = gram(problem.runtime, &a, &b, precision)?;
        let accuracy = Accuracy::of_gram(precision, (rows.rows() / DEPTH) as f64, distortion);
        Self::from_gram(problem, &gram, accuracy, OnBreakdown::GiveUp)
    }

    /// From rows of [A b] or of its sketch, by QR.
    pub fn from_rows(problem: &Problem<'_>, rows: Matrix, accuracy: Accuracy) -> Result<Self> {
        let (d, all) = (problem.profile.cols, Operand::from(rows.view()));
        let reduced =
            cholesky_qr(problem.runtime, &all.col_range(0..d), &all.col_range(d..rows.cols))?;
        let rows = problem.with_penalty_rows(reduced.unwrap_or(rows))?;
        Self::scaled(&triangularize(problem.runtime, rows, d)?, d, accuracy)
    }

    /// From the answer to a triangle request.
    pub fn from_triangle(problem: &Problem<'_>, triangle: Matrix) -> Result<Self> {
        if problem.is_penalised() {
            Self::from_rows(problem, triangle, Accuracy::EXACT)
        } else {
            Self::scaled(&triangle, problem.profile.cols, Accuracy::EXACT)
        }
    }

    /// From rows that need no reduction: a triangle, or fewer rows than columns.
    pub fn scaled(triangle: &Matrix, d: usize, accuracy: Accuracy) -> Result<Self> {
        Self::scaled_by(
            triangle,
            (0..d).map(|j| nonzero(norm(triangle.col(j)))).collect(),
            accuracy,
        )
    }

    /// The same, with the columns divided by `norms` that are at least their own.
    pub fn scaled_by(triangle: &Matrix, norms: Vec<f64>, accuracy: Accuracy) -> Result<Self> {
        let d = norms.len();
        let mut rows = triangle.block(0..triangle.rows.min(d), 0..triangle.cols)?;
        rows.columns_mut().zip(&norms).for_each(|(column, norm)| scale(column, 1.0 / norm));
        let residual_norms = (d..rows.cols).map(|j| norm(&triangle.col(j)[rows.rows..])).collect();
        Self::split(rows, residual_norms, norms, accuracy)
    }

    fn split(
        mut r: Matrix,
        residual_norms: Vec<f64>,
        norms: Vec<f64>,
        accuracy: Accuracy,
    ) -> Result<Self> {
        let d = norms.len();
        let c = r.block(0..r.rows, d..r.cols)?;
        r.data.truncate(r.rows * d);
        r.cols = d;

        let mut factor = Self { r: Arc::new(r), c, residual_norms, norms, accuracy, largest: 0.0 };
        factor.largest = factor.weighted_norm(None).max(1.0);
        Ok(factor)
    }

    /// An estimate of ‖r · diag(`weights`)‖₂.
    pub fn weighted_norm(&self, weights: Option<&[f64]>) -> f64 {
        let (r, square) = (&*self.r, self.r.rows == self.r.cols);
        let weigh = |v: &mut [f64]| weights.inspect(|by| multiply(v, by));
        norm_estimate(
            &mut vec![0.0; r.cols],
            |v| {
                weigh(v);
                if square { Upper(r).times(v) } else { times(r, v) }
            },
            |v| {
                if square {
                    Upper(r).transpose_times(v)
                } else {
                    transpose_times(r, v)
                }
                weigh(v);
            },
        )
    }

    /// For rounding an x. The arguments are those of [`Metric`].
    pub fn metric(&self, condition: f64, error: Option<f64>) -> Metric<'_> {
        Metric { r: &self.r, norms: &self.norms, condition, error }
    }

    /// ‖D·x‖.
    pub fn scaled_norm(&self, x: &[f64]) -> f64 {
        scaled_norm(x, &self.norms)
    }

    /// ‖R·D·x‖ ≈ ‖A·x‖.
    pub fn image_norm(&self, x: &[f64]) -> f64 {
        norm(&scaled_times(&self.r, &self.norms, x))
    }

    /// ‖c − R·D·x‖ ≈ ‖A(x − x*)‖, for right-hand side `j`.
    pub fn distance_to_optimum(&self, x: &[f64], j: usize) -> f64 {
        let mut v = scaled_times(&self.r, &self.norms, x);
        add_scaled(&mut v, -1.0, self.c.col(j));
        norm(&v)
    }

    /// The triangle and right-hand sides of the problem with x = `basis` · y.
    pub fn restricted(&self, runtime: &dyn Runtime, basis: &Matrix) -> Result<(Matrix, Matrix)> {
        let (rank, image) = (basis.cols, product(runtime, self.r.faer(), basis.faer())?);
        let both = triangularize(runtime, image.beside(&self.c.data, self.c.cols)?, rank)?;
        Ok((both.block(0..rank, 0..rank)?, both.block(0..rank, rank..both.cols)?))
    }
}

/// An empty column is left as it is.
fn nonzero(norm: f64) -> f64 {
    if norm > 0.0 { norm } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{assert_close, beside, inner, matrix, noise};
    use crate::solve::testing::with_problem;

    #[test]
    fn cholesky_and_qr_give_one_factor() {
        let (a, b) = (noise(30, 4, 0), noise(30, 2, 1));
        with_problem(&a, &b, |problem, by_qr| {
            let both = beside(&a, &b);
            let by_gram =
                Factor::from_gram_of(problem, both.view().into(), Precision::Double, None).unwrap();
            let scaled = matrix(30, 4, |i, j| a[(i, j)] / norm(a.col(j)));
            for factor in [by_qr, by_gram] {
                assert_close(&inner(&factor.r, &factor.r), &inner(&scaled, &scaled), 1e-14);
                assert_close(&inner(&factor.r, &factor.c), &inner(&scaled, &b), 1e-14);
            }
        });
    }
}
