//! Chooses the preconditioners to try before QR, cheapest first, and the size of each sketch.
//!
//! `frozen.rs` is a cost model of the problem's shape alone, so that a seed means the same
//! everywhere. `adaptive.rs` adds an estimate of κ from `condition.rs`, for calls whose answer does
//! not depend on the plan.

mod adaptive;
mod condition;
pub mod frozen;
mod stage;

pub use condition::by_sample;
pub use frozen::one_shot_size;
pub use stage::Stage;
