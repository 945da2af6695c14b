//! From a route's x to the `Solution` that the caller gets.
//!
//! 1. x is rounded to the caller's format, and its residual is made that of the rounded x:
//!    `rounding.rs` if the route has a triangular factor, and `entrywise.rs` if not.
//! 2. `verdict.rs` decides `converged` and `residual_bound` from the route's evidence and from what
//!    rounding did. No other code sets them, in the crate or in Python.
//! 3. `report.rs` undoes the problem's scales, and fills in the `Solution`.

mod candidate;
mod entrywise;
mod nearest_plane;
mod report;
mod rounding;
mod tolerance;
mod verdict;

pub use candidate::{Candidate, Column, Provenance, Subsolver};
pub use entrywise::{round_entrywise, round_entrywise_by};
pub use report::{report, report_backward_stable, report_columns, report_empty, report_sketched};
pub use rounding::{Metric, measure_and_round, round};
pub use tolerance::{NEGLIGIBLE, OBJECTIVE_ERROR, Tolerance, UNSEEN_ERROR};
pub use verdict::{Promise, verdict};
