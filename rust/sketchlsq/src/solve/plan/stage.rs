//! The steps of a plan, and the estimate of κ on which an adaptive plan depends.

use crate::linalg::gram::GramPrecision;
use crate::linalg::gram::integer::USUAL_ERROR;
use crate::matrix::Precision;
use crate::sketch::Spec;

/// A way to get a preconditioner.
#[derive(Clone, Debug, PartialEq)]
pub enum Stage {
    /// Cholesky of AᵀA, formed in this precision.
    Gram(GramPrecision),
    /// Cholesky or QR of this sketch of A.
    Sketch(Spec),
    /// The same for a sketch whose seed is a constant, and not the caller's. So are those below.
    UnseededSketch(Spec),
    /// Cholesky of this sketch, which is computed and stored in `f32`. Its own Gram matrix is
    /// formed in the precision given.
    SingleSketch(Spec, Precision),
    /// QR of this sketch, cut off where its spectrum passes the rank policy's cutoff.
    TruncatedSketch(Spec),
}

/// What a sample of rows suggests about κ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conditioning {
    /// A sketch in `f32` will do, and perhaps a Gram matrix in `f32`.
    Good(SingleEstimates),
    /// A Gram matrix in `f64` will do, or there is no sample to tell.
    Moderate,
    /// It will do too, but the sample has dependent columns.
    Singular,
    /// Only a sketch or QR can resolve it.
    Poor,
    /// Its spectrum runs on past the rank cutoff, where only QR can decide the rank.
    NoGap,
}

/// Estimates for an A that `f32` can resolve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SingleEstimates {
    pub condition: f64,
    /// What a step with a Gram matrix in `f32` multiplies the error by.
    pub contraction: f64,
    /// The error of a unit column that is rounded to 16 bits, ÷ σ_min.
    pub integer_error: f64,
}

impl SingleEstimates {
    pub const BEST: Self = Self { condition: 1.0, contraction: 1e-7, integer_error: USUAL_ERROR };

    /// Whether the a priori bound on the error of a Gram matrix in `f32` is enough to accept it.
    pub fn is_within_single_bound(self) -> bool {
        self.condition < 80.0
    }
}
