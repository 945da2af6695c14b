//! The finishing step: from a route's x to what the caller holds, and is told.
//!
//! 1. The report is about the x returned: `rounding.rs`, or with no factor `entrywise.rs`.
//! 2. Fit comes first, and least norm second: `choose.rs`.
//! 3. A doubtful direction stays if it earns its place: `choose.rs`, by the policy in `rank`.
//! 4. What cannot be shown is not claimed: `answer.rs`.

mod candidate;
mod entrywise;
pub mod measured;
mod nearest_plane;
mod rounding;
mod tolerance;

pub use candidate::{Candidate, Column, Provenance};
pub use entrywise::round_entrywise;
pub use rounding::{Metric, round};
pub use tolerance::Tolerance;
