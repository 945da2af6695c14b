//! Sparse Cholesky of a positive semidefinite matrix, in double or double-double precision.
//!
//! It is written here, and not taken from faer, for three reasons: it can be interrupted, its
//! ordering stops at a budget, and it finds the dependent columns of a singular matrix.
//!
//! `ordering.rs` chooses the order, `symbolic.rs` finds the pattern of the factor, and `numeric.rs`
//! computes it, one `panel.rs` at a time, into the rows of a `triangle.rs`.

mod numeric;
mod ordering;
mod panel;
mod rows;
mod scalar;
mod symbolic;
mod triangle;

pub use numeric::cholesky;
pub use panel::{Panel, Pivots, Sketch, sketch_of};
pub use rows::{Rows, from_lanes, to_lanes};
pub use scalar::{DoubleDouble, Scalar};
pub use symbolic::Symbolic;
pub use triangle::Triangle;
