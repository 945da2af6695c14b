//! Exact Kronecker regression, which is diagonal in the products of the factors' singular vectors.
//!
//! Fausett and Fulton, *Large least squares problems involving Kronecker products*. The design's
//! singular values are the products of theirs, so factors of full rank can have a product that is not.

mod design;
mod exact;
mod factor;
mod iterative;

pub use exact::solve_kronecker;
pub use iterative::solve_preconditioned;
