//! Routes that hold a dense d × d factor: for a tall A, or any A with few enough columns.
//!
//! All take the same steps.
//!
//! 1. One pass reduces [A b] to something small: its Gram matrix or a sketch (`precondition.rs`),
//!    or its QR triangle (`qr.rs`).
//! 2. `factor/` gets from that a triangular R with RᵀR ≈ D⁻¹AᵀA·D⁻¹, and knows how accurate it is.
//! 3. `rank/` decides the rank, and the subspace that holds the solution of least norm.
//! 4. `candidates.rs` refines x against A on that subspace, with R⁻¹ as the preconditioner, and
//!    compares other ranks and norms where the choice could change the fit.

mod candidates;
pub mod factor;
pub mod many_rhs;
pub mod multilevel;
pub mod precondition;
pub mod qr;
pub mod rank;
mod sketch_and_solve;

pub use candidates::{
    Preconditioned, Refinement, make_rounded_columns_exact, solve_with_rounded_columns,
};
pub use sketch_and_solve::sketch_and_solve;
