//! One factor of a Kronecker design, in the forms that make the product diagonal.

use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::linalg::blas::product;
use crate::linalg::householder::thin_qr;
use crate::linalg::svd::{Svd, thin_svd};
use crate::linalg::vector::{norm, scale, spread};
use crate::matrix::{Matrix, MatrixView, Operand};
use crate::solve::api::options::{Method, Options};
use crate::solve::dense::rank::Policy;
use crate::solve::route::solve;
use crate::source::{Block, Summary, TRIANGLE_EPSILON};

/// An ordinary SVD keeps enough digits up to this condition number, or this spread of the columns.
const GRADED: f64 = 1e6;
const LEVEL: f64 = 100.0;

pub struct Axis {
    pub q: Matrix,
    pub r: Matrix,
    pub lengths: Vec<f64>,
    /// Of R with its columns scaled to length 1. The rank policy judges by this.
    pub scaled: Svd,
    /// R·`right` = `left`·diag(`values`), on the x of least norm. With a ridge it is R's own SVD.
    pub reduced: Svd,
    pub cond: f64,
    /// Whether `reduced` has its small values to their own precision.
    pub is_accurate: bool,
}

impl Axis {
    /// The design's entries have the relative precision `epsilon`.
    pub fn new(
        runtime: &dyn Runtime,
        factor: MatrixView<'_>,
        epsilon: f64,
        has_ridge: bool,
    ) -> Result<Self> {
        let mut columns = Operand::from(factor).to_matrix()?;
        if let Some(place) = columns.data.iter().position(|entry| !entry.is_finite()) {
            let (row, column) = (place % columns.rows, place / columns.rows);
            return Err(Error::NonFinite { argument: "factors", row, column });
        }
        let lengths = Vec::from_iter((0..columns.cols).map(|j| norm(columns.col(j))));
        if !lengths.iter().all(|&length| length == 0.0 || (1e-300..1e300).contains(&length)) {
            return Err(Error::Numerical("a factor is too large or small for float64: rescale it"));
        }
        for (column, &length) in columns.columns_mut().zip(&lengths).filter(|pair| *pair.1 > 0.0) {
            scale(column, 1.0 / length);
        }
        let (q, mut r) = thin_qr(runtime, columns)?;
        let scaled = thin_svd(&r)?;
        r.columns_mut().zip(&lengths).for_each(|(column, &length)| scale(column, length));

        // Only b can settle a doubtful direction. One that is more than rounding is kept for now.
        let sizes = sizes(&scaled);
        let cutoff = |epsilon| Policy { epsilon, rows: 0 }.cutoff();
        let is_doubtful = |&size: &f64| 2.0 * epsilon < size && size <= cutoff(epsilon);
        let epsilon = if sizes.iter().any(is_doubtful) { TRIANGLE_EPSILON } else { epsilon };
        let rank = sizes.iter().filter(|&&size| size > cutoff(epsilon)).count();
        let left = scaled.left.block(0..r.rows, 0..rank)?;

        let (reduced, cond) = if has_ridge && rank > 0 {
            let own = thin_svd(&product(runtime, left.faer().transpose(), r.faer())?)?;
            let cond = own.values[0] / own.values[rank - 1];
            (Svd { left: product(runtime, left.faer(), own.left.faer())?, ..own }, cond)
        } else {
            least_norm(runtime, &r, left, epsilon)?
        };
        let is_accurate = !has_ridge || cond <= GRADED || spread(&lengths) <= LEVEL;
        Ok(Self { q, r, lengths, scaled, reduced, cond, is_accurate })
    }

    /// Takes coordinates along `scaled.left` to x, but for those that are null.
    pub fn inverse(&self) -> Result<Matrix> {
        let (Svd { values, right, .. }, sizes) = (&self.scaled, sizes(&self.scaled));
        Matrix::from_fn(right.rows, right.cols, |i, j| {
            let is_kept = sizes[j] > TRIANGLE_EPSILON / 8.0 && self.lengths[i] > 0.0;
            if is_kept { right[(i, j)] / values[j] / self.lengths[i] } else { 0.0 }
        })
    }
}

/// The singular values, as shares of the largest.
pub fn sizes(scaled: &Svd) -> Vec<f64> {
    let largest = scaled.values.iter().fold(1.0, |most: f64, &value| most.max(value));
    scaled.values.iter().map(|value| value / largest).collect()
}

/// The dense solver finds it, so that it means the same everywhere. Only the real b can show whether
/// it spoils the fit, so these right-hand sides get a residual that hides rounding.
fn least_norm(runtime: &dyn Runtime, r: &Matrix, left: Matrix, epsilon: f64) -> Result<(Svd, f64)> {
    let a = r.stacked(&Matrix::zeros(1, r.cols)?)?;
    let b = left.stacked(&Matrix::from_fn(1, left.cols, |_, _| 1.0)?)?;
    let block = Block::new(a.view().into(), b.view(), None, false, 0)?;
    let source = Summary { block, epsilon, summarised_rows: None };
    let solution = solve(runtime, &source, &Options::new().method(Method::Direct))?;
    Ok((
        Svd { values: vec![1.0; left.cols], left, right: solution.x },
        solution.cond.unwrap_or(1.0),
    ))
}
