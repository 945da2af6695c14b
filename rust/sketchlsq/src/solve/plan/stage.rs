//! The steps of a plan, and the estimate of κ on which an adaptive plan depends.

use crate::matrix::Precision;
use crate::sketch::Spec;

/// A way to get a preconditioner.
#[derive(Clone, Debug, PartialEq)]
pub enum Stage {
    /// Cholesky of AᵀA, formed in this precision.
    Gram(Precision),
    /// Cholesky or QR of this sketch of A.
    Sketch(Spec),
    /// QR of this sketch, cut off where its spectrum passes the rank policy's cutoff. Its seed is a
    /// constant, and not the caller's.
    TruncatedSketch(Spec),
}

/// What a sample of rows suggests about κ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Conditioning {
    /// A Gram matrix in `f32` will do.
    Good,
    /// One in `f64` will do, or the sample cannot tell.
    Moderate,
    /// Only a sketch or QR can resolve it.
    Poor,
    /// Its spectrum runs on past the rank cutoff, where only QR can decide the rank.
    NoGap,
}
