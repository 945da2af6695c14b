#![doc = include_str!("../README.md")]
#![deny(missing_docs, unsafe_op_in_unsafe_fn)]
// Weighted grids, statistics and the host's hooks are reached only through the bindings.
#![cfg_attr(not(feature = "unstable-bindings"), allow(dead_code, unused_imports))]

// Each module imports only from those above it.
mod error;

mod exec;

mod random;

mod matrix;

mod linalg;

mod tensor;

mod hadamard;

mod sketch;

mod source;

mod solve;

#[cfg(feature = "unstable-bindings")]
#[doc(hidden)]
pub mod bindings;

pub use error::Error;
pub use hadamard::{HadamardRotation, Norm, fwht, fwht_axis, ifwht, partial_fwht};
pub use matrix::{CsrView, Element, Matrix, MatrixView, SparseIndex};
pub use sketch::public::*;
pub use solve::api::{
    Factorization, Rows, StreamSolver, compress, factorize, kron_lstsq, lstsq, lstsq_batch,
    lstsq_grouped, lstsq_rolling, lstsq_sparse,
};
pub use solve::batch::{FitStatus, Fits, Window};
pub use solve::options::{Method, Options, SketchKind};
pub use solve::solution::Solution;
