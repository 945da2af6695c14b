//! Improves a solution until a measured quantity says that it is good enough.

mod cg;
mod goal;
mod refine;
mod richardson;
mod state;

pub use goal::Goal;
pub use refine::{BackwardError, measure, refine};
pub use state::Refined;
