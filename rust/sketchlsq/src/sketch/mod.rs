//! Random operators S with E[SᵀS] = I. Each is fixed by its kind, shape, option and seed alone.

mod circulant;
mod family;
mod fjlt;
mod fourier;
mod hashing;
mod operator;
mod sparse_sign;
mod spec;
mod srct;
mod srht;
mod tensor;

/// What the crate exports.
pub mod public {
    pub use super::fjlt::Fjlt;
    pub use super::operator::Sketch;
    pub use super::sparse_sign::SparseSign;
    pub use super::srct::Srct;
    pub use super::srht::Srht;
    pub use super::tensor::{TensorOperator, TensorSketch, TensorSrct, TensorSrht};
}

pub use family::{Drawn, Family};
pub(crate) use operator::require_rows_within;
pub use operator::{apply_rows_on, apply_transpose_on, to_matrix_on};
pub use public::*;
pub use spec::Spec;
pub use tensor::{as_one_factor, khatri_rao_on, kron_on, sparse_powers_on};

use crate::error::{Error, Result};

/// Every kind of sketch. A new one is registered here.
const FAMILIES: &[Family] = &[
    Srht::FAMILY,
    Fjlt::FAMILY,
    Srct::FAMILY,
    SparseSign::FAMILY,
    TensorSrht::FAMILY,
    TensorSrct::FAMILY,
    TensorSketch::FAMILY,
];

/// The family called `kind`.
pub fn family(kind: &str) -> Result<&'static Family> {
    FAMILIES.iter().find(|family| family.kind == kind).ok_or_else(|| Error::InvalidArgument {
        argument: "sketch",
        cause: format!("unknown kind of operator {kind:?}"),
    })
}

/// Draws the operator that `spec` describes.
pub fn draw(spec: &Spec) -> Result<Drawn> {
    (family(spec.kind)?.draw)(spec)
}
