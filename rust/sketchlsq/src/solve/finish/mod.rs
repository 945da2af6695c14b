//! The one finishing step, through which every route's answer passes.
//!
//! 1. The report is about the x returned: `rounding.rs`.
//! 2. Fit comes first, and least norm second: `choose.rs`.
//! 3. A doubtful direction stays if it earns its place: `choose.rs`, by the policy in `rank`.
//! 4. What cannot be shown is not claimed: `answer.rs`.

mod answer;
mod choose;
mod nearest_plane;
mod rounding;
mod tolerance;

pub use answer::{Answer, Column, Course};
pub use choose::{Improve, conclude};
pub use rounding::{Metric, round};
pub use tolerance::Tolerance;
