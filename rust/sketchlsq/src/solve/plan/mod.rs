//! Chooses the routes to try, cheapest first, and the size of each sketch.
//!
//! A plan depends on the problem alone, never on the machine, the threads or the layout, so that a
//! seed means the same everywhere.

pub mod adaptive;
pub mod condition;
pub mod frozen;
mod stage;

pub use frozen::one_shot_size;
pub use stage::{Conditioning, Stage};
