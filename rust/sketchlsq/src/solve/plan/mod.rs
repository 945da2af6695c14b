//! Chooses the preconditioners to try before QR, cheapest first, and the size of each sketch.
//!
//! `frozen.rs` is a cost model of the problem's shape alone, so that a seed means the same
//! everywhere. `adaptive.rs` is for calls whose answer does not depend on the plan. It prices the
//! stages by `costs.rs`, with an estimate of κ that `condition.rs` takes from a `sample.rs` of
//! rows.

mod adaptive;
mod condition;
mod costs;
pub mod frozen;
mod sample;
mod stage;

pub use condition::by_sample;
pub use costs::fix_priced_lanes;
pub use frozen::one_shot_size;
pub use stage::Stage;
