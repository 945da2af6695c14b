//! Least squares.

pub mod api;
pub mod batch;
pub mod compress;
pub mod dense;
mod direct;
pub mod factorization;
mod failure;
pub mod finish;
mod iterate;
pub mod kronecker;
pub mod plan;
mod problem;
pub mod route;
pub mod sparse;
mod staged;
pub mod stream;
#[cfg(test)]
mod testing;
mod wide;

// The path by which `plan/frozen.rs`, which is never edited, names it.
use api::options;
