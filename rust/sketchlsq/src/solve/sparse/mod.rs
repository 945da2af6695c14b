//! A sparse A with too many columns for a dense d × d factor, an operator, or a weighted grid.
//!
//! One pipeline solves G·x = Aᵀb, where G = AᵀA + Λ. Any stage may be empty.
//!
//! | Stage | File |
//! |---|---|
//! | Copy the rows, and find the column norms D. Every tolerance is for the scaled A·D⁻¹ | `normal.rs` |
//! | Eliminate blocks and a border, and iterate on or factor the rest, to get M ≈ G⁻¹ | `inverse/` |
//! | Measure M against A | `probes.rs` |
//! | Find the null space, which gives the rank | `null_space.rs`, `analysis.rs` |
//! | Spend more on M if a test has failed | `search.rs` |
//! | Take x = M·Aᵀb to the least norm, and refine it against A | `primal.rs`, `least_norm.rs`, `refine.rs` |
//!
//! A wide A first tries the same on Aᵀ, in `dual.rs`. `docs/sparse.md` derives the method.

mod analysis;
mod dual;
mod inverse;
mod least_norm;
mod normal;
mod null_space;
mod primal;
mod probes;
mod refine;
mod route;
mod search;

pub use route::{SparseFactors, has_dense_fallback, solve, suits};
