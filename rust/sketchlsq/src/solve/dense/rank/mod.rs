//! Decides the numerical rank from a factor R, and finds the subspace that holds the solution of
//! least norm.
//!
//! `solve/rank/` says which singular values count. `reveal.rs` applies it, and tests against A any
//! vector that an inexact factor calls null. `truncated.rs` takes the policy's place if the caller
//! gives `rcond`.

mod borderline;
mod dependence;
mod reveal;
mod subspace;
mod truncated;

pub use borderline::{Borderline, may_be_significant};
pub use dependence::Dependence;
pub use reveal::{reveal, reveal_full_rank, reveal_truncated};
pub use subspace::{LeastNorm, RankRevealed, Subspace};
