//! Improves a solution until a measured quantity says that it is good enough.

mod cg;
mod goal;
mod refine;
mod richardson;
mod sensitivity;
mod state;

pub use goal::{Goal, Quality, quotient};
pub use refine::{BackwardError, correct_once, measure, refine};
pub use sensitivity::is_sensitive;
pub use state::{Refined, Start};
