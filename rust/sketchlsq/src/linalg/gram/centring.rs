//! A Gram matrix from centred columns, so that rounding keeps the digits that vary.
//!
//! With A = C + 1·μᵀ and s = Cᵀ1, AᵀA = CᵀC + μ·sᵀ + s·μᵀ + n·μ·μᵀ. Only CᵀC and s are rounded.
//! Columns whose mean does not dominate are left alone: centring would fill in their zeros, and the
//! rounding errors of equal terms add up.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::{dot, norm};
use crate::matrix::{Matrix, Operand};

/// The mean ÷ the standard deviation from which a column is centred.
const LEAST_RATIO: f64 = 4.0;
const SAMPLED_ROWS: usize = 64;

/// What is subtracted from a column with this sample of entries.
fn centre(sample: &[f64]) -> f64 {
    let count = sample.len() as f64;
    let mean = sample.iter().sum::<f64>() / count;
    let variance = dot(sample, sample) / count - mean * mean;
    if mean * mean > LEAST_RATIO.powi(2) * variance { mean } else { 0.0 }
}

/// The norm of such a column after centring ÷ its norm before.
pub fn centred_fraction(sample: &[f64]) -> f64 {
    let centre = centre(sample);
    if centre == 0.0 {
        1.0
    } else {
        norm(&Vec::from_iter(sample.iter().map(|x| x - centre))) / norm(sample)
    }
}

/// μ, or none if it is zero or `a` is weighted.
pub(super) fn centres(runtime: &dyn Runtime, a: &Operand<'_>) -> Result<Option<Vec<f64>>> {
    if a.roots.is_some() || a.rows() < SAMPLED_ROWS {
        return Ok(None);
    }
    let sample = a.sample_beside(runtime, &a.col_range(0..0), SAMPLED_ROWS)?.transposed()?;
    let centres = Vec::from_iter((0..sample.cols).map(|j| centre(sample.col(j))));
    Ok(centres.iter().any(|&centre| centre != 0.0).then_some(centres))
}

/// The Gram matrix of [A b], from that of [C b 1], in the layout of [`gram`](super::gram).
pub(super) fn restored(mut gram: Matrix, centres: &[f64], b: &Operand<'_>) -> Result<Matrix> {
    let (d, n) = (centres.len(), b.rows() as f64);
    gram.cols -= 1;
    let sums = gram.data.split_off(gram.rows * gram.cols);
    for (j, column) in gram.columns_mut().enumerate() {
        let (centre, total) = match centres.get(j) {
            Some(&centre) => (centre, sums[j] + n * centre),
            None => (0.0, b.col_range(j - d..j - d + 1).to_vec::<f64>()?.iter().sum()),
        };
        for i in 0..d.min(j + 1) {
            column[i] += centres[i] * total + sums[i] * centre;
        }
    }
    Ok(gram)
}
