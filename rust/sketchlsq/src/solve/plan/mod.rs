//! Chooses the routes to try, cheapest first, and the size of each sketch.
//!
//! A plan depends on the problem alone, never on the machine, the threads or the layout, so that a
//! seed means the same everywhere.

mod frozen;
mod stage;

pub use frozen::{one_shot_size, stages};
pub use stage::{GramPrecision, Stage};
