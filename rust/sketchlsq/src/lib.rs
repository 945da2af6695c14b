#![doc = include_str!("../README.md")]
#![deny(missing_docs, unsafe_op_in_unsafe_fn)]
// Sparse input, kept factorisations and the host's hooks are reached only through the bindings.
#![cfg_attr(not(feature = "unstable-bindings"), allow(dead_code))]

mod csr;
mod error;
mod hadamard;
mod linalg;
mod matrix;
mod memory;
mod operand;
mod panels;
mod random;
mod runtime;
mod scratch;
mod simd;
mod sketch;
mod solve;
mod source;
mod view;

pub use error::Error;
pub use hadamard::{Norm, fwht, fwht_axis, ifwht, partial_fwht};
pub use matrix::Matrix;
pub use simd::Element;
pub use sketch::{
    Fjlt, Sketch, SparseSign, Srct, Srht, TensorOperator, TensorSketch, TensorSrct, TensorSrht,
};
pub use solve::{Method, Options, SketchKind, Solution, lstsq, lstsq_batch};
pub use view::MatrixView;

/// What the Python extension needs. None of it is stable.
#[cfg(feature = "unstable-bindings")]
#[doc(hidden)]
pub mod bindings {
    pub use crate::csr::{Csr, Indices, Values};
    pub use crate::hadamard::{fwht_axis_on, partial_fwht_on};
    pub use crate::memory::ensure_available;
    pub use crate::runtime::Runtime;
    pub use crate::simd::{select_simd_level, simd_levels};
    pub use crate::sketch::{Kind, Spec, apply_rows_on, apply_transpose_on, to_matrix_on};
    pub use crate::solve::{
        batch::solve_batch, driver::solve, factored::Factored, plan::one_shot_size,
    };
    pub use crate::source::{Block, Design, Profile, Request, Residual, Source, weight_roots};
    pub use crate::view::from_raw_parts;

    /// The checks of `options` that need no data.
    pub fn check_options(options: &crate::Options<'_>) -> Result<(), crate::Error> {
        options.check_values()
    }

    /// A copy of `view` in `f64`.
    pub fn to_matrix(view: crate::MatrixView<'_>) -> Result<crate::Matrix, crate::Error> {
        crate::operand::Operand::from(view).to_matrix()
    }
}
