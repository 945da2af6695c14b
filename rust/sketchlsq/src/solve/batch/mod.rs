//! Batches.

mod schedule;
mod small;

pub use schedule::solve_batch;
