//! A small stand-in for [A b], from its Gram matrix, a sketch or an exact QR, with columns of length 1.

use super::problem::Problem;
use crate::error::Result;
use crate::linalg::vector::{Upper, norm, scale, times, transpose_times};
use crate::linalg::{
    cholesky::cholesky,
    gram::{DEPTH, gram},
    householder::triangularize,
    norm_estimate,
};
use crate::matrix::Matrix;
use crate::operand::Operand;
use crate::runtime::Runtime;

/// How faithfully a factor R reflects the column-scaled A.
#[derive(Clone, Copy, Debug)]
pub struct Fidelity {
    /// For a sketch, a bound on ‖Rv‖ ÷ ‖Av‖.
    pub stretch: Option<f64>,
    /// Rounding has moved RᵀR by this share of its norm.
    pub gram_error: f64,
    /// What was added to the diagonal of RᵀR to let Cholesky finish.
    pub shift: f64,
    /// Singular values below this share of the largest may be the factor's own noise.
    pub floor: f64,
}

impl Fidelity {
    pub const EXACT: Self = Self { stretch: None, gram_error: 0.0, shift: 0.0, floor: 0.0 };

    /// `terms` is the length of the longest sum. Like terms round alike, so its error can be linear.
    pub fn of_gram(single: bool, terms: f64, stretch: Option<f64>) -> Self {
        let products = if single { 8.0 * f64::from(f32::EPSILON) } else { 64.0 * f64::EPSILON };
        let gram_error = products + terms / 4.0 * f64::EPSILON;
        Self { stretch, gram_error, shift: 0.0, floor: (20.0 * gram_error).sqrt() }
    }

    /// `terms` is about how many numbers were added up, in turn, for an entry of the sketch.
    pub fn of_sketch(stretch: f64, terms: f64) -> Self {
        let floor = (8.0 * f64::EPSILON * terms.sqrt()).max(1e-13);
        Self { stretch: Some(stretch), floor, ..Self::EXACT }
    }

    pub fn is_exact(&self) -> bool {
        self.floor == 0.0
    }
}

pub struct Factor {
    /// Upper triangular, unless it has fewer rows than columns.
    pub r: Matrix,
    /// The right-hand sides that go with `r`.
    pub c: Matrix,
    /// What each column was divided by.
    pub norms: Vec<f64>,
    pub fidelity: Fidelity,
    /// An estimate of ‖r‖₂.
    pub largest: f64,
}

impl Factor {
    /// From the answer to a Gram request. None if Cholesky breaks down.
    pub fn from_gram(
        problem: &Problem<'_>,
        gram: &Matrix,
        fidelity: Fidelity,
        may_shift: bool,
    ) -> Result<Option<Self>> {
        let d = problem.profile.cols;
        let squares =
            Vec::from_iter((0..d).map(|j| gram[(j, j)] + problem.penalty_root(j).powi(2)));
        let norms = Vec::from_iter(squares.iter().map(|&square| nonzero(square.sqrt())));
        let inverses = Vec::from_iter(norms.iter().map(|norm| 1.0 / norm));
        let mut shift = 0.0;
        loop {
            let mut scaled = Matrix::zeros(d, gram.cols)?;
            for (j, column) in scaled.columns_mut().enumerate() {
                let (above, by) =
                    (&gram.col(j)[..j.min(d)], inverses.get(j).copied().unwrap_or(1.0));
                for ((to, from), inverse) in column.iter_mut().zip(above).zip(&inverses) {
                    *to = from * inverse * by;
                }
                if j < d {
                    column[j] = f64::from(squares[j] > 0.0) + shift;
                }
            }
            let size = norm(&scaled.data[..d * d]).max(1.0);
            if cholesky(problem.runtime, &mut scaled)? {
                return Self::split(scaled, norms, Fidelity { shift, ..fidelity }).map(Some);
            }
            if shift > 0.0 || !may_shift {
                return Ok(None);
            }
            shift = 16.0 * f64::EPSILON * size;
        }
    }

    /// From rows of [A b] or of its sketch, by way of their Gram matrix.
    pub fn from_gram_of(
        problem: &Problem<'_>,
        rows: Operand<'_>,
        single: bool,
        stretch: Option<f64>,
    ) -> Result<Option<Self>> {
        let d = problem.profile.cols;
        let gram =
            gram(problem.runtime, &rows.col_range(0..d), &rows.col_range(d..rows.cols()), single)?;
        Self::from_gram(
            problem,
            &gram,
            Fidelity::of_gram(single, (rows.rows() / DEPTH) as f64, stretch),
            false,
        )
    }

    /// From rows of [A b], of its sketch or of its triangle, by QR unless `reduced` already.
    pub fn from_rows(
        problem: &Problem<'_>,
        rows: Matrix,
        reduced: bool,
        fidelity: Fidelity,
    ) -> Result<Self> {
        let (d, mut rows) = (problem.profile.cols, problem.with_penalty_rows(rows)?);
        if !reduced || problem.ridge > 0.0 {
            rows = triangularize(problem.runtime, rows, d)?;
        }
        let mut rows = rows.block(0..rows.rows.min(d), 0..rows.cols)?;
        let norms = Vec::from_iter((0..d).map(|j| nonzero(norm(rows.col(j)))));
        rows.columns_mut().zip(&norms).for_each(|(column, norm)| scale(column, 1.0 / norm));
        Self::split(rows, norms, fidelity)
    }

    fn split(mut r: Matrix, norms: Vec<f64>, fidelity: Fidelity) -> Result<Self> {
        let d = norms.len();
        let c = r.block(0..r.rows, d..r.cols)?;
        r.data.truncate(r.rows * d);
        r.cols = d;
        let mut factor = Self { r, c, norms, fidelity, largest: 0.0 };
        factor.largest = factor.weighted_norm(None).max(1.0);
        Ok(factor)
    }

    /// An estimate of ‖r · diag(`weights`)‖₂.
    pub fn weighted_norm(&self, weights: Option<&[f64]>) -> f64 {
        let (r, square) = (&self.r, self.r.rows == self.r.cols);
        let weigh = |v: &mut [f64]| weights.inspect(|by| crate::linalg::vector::multiply(v, by));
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

    /// The triangle and right-hand sides of the problem with x = `basis` · y.
    pub fn restricted(&self, runtime: &dyn Runtime, basis: &Matrix) -> Result<(Matrix, Matrix)> {
        let (rank, mut both) =
            (basis.cols, crate::linalg::product(runtime, self.r.faer(), basis.faer())?);
        both.data.extend(&self.c.data);
        both.cols += self.c.cols;
        let both = triangularize(runtime, both, rank)?;
        Ok((both.block(0..rank, 0..rank)?, both.block(0..rank, rank..both.cols)?))
    }
}

/// An empty column is left as it is.
fn nonzero(norm: f64) -> f64 {
    if norm > 0.0 { norm } else { 1.0 }
}
