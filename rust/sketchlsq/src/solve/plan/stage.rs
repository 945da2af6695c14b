//! The steps of a plan.

use crate::sketch::Spec;

/// A way to get a preconditioner.
#[derive(Clone, Debug, PartialEq)]
pub enum Stage {
    /// Cholesky of AᵀA.
    Gram(GramPrecision),
    /// Cholesky or QR of this sketch of A.
    Sketch(Spec),
}

/// The precisions to form AᵀA in. `f32` is tried only if a sample of rows is well conditioned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GramPrecision {
    Double,
    /// For when `f64` would save too little over a sketch to risk its failing too.
    Single,
    SingleThenDouble,
}
