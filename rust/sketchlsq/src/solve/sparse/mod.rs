//! A sparse A with too many columns for a dense d × d factor, an operator, or a weighted grid.
//!
//! It solves G·x = Aᵀb, where G = AᵀA + Λ. `normal.rs` copies the rows, and finds the column norms
//! D. Every tolerance is for the scaled A·D⁻¹. The loop in `plans.rs` then tries one plan after
//! another. Each goes through these stages, and ends in a certificate or in a `reason.rs`.
//!
//! | Stage | File |
//! |---|---|
//! | Eliminate blocks and a border, and iterate on or factor the rest, to get M ≈ G⁻¹ | `inverse/` |
//! | Measure M against A, and find the null space, which gives the rank | `analysis.rs`, `null_space/` |
//! | Take x = M·Aᵀb to the least norm, and refine it against A | `primal/` |
//! | Measure both again on the rows of small weight | `light_rows.rs` |
//!
//! For a wide A, the first plans do the same on Aᵀ, in `dual/`. `effects/` uses the same plans and
//! inverses for residuals alone.

mod analysis;
mod dual;
#[cfg(any(test, feature = "unstable-bindings"))]
pub mod effects;
mod inverse;
mod light_rows;
mod normal;
mod null_space;
mod plans;
mod primal;
mod reason;
mod route;

pub use route::{SparseFactors, has_dense_fallback, solve, suits};
