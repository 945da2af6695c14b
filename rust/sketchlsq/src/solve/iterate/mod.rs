//! Improves a solution until a measured quantity says that it is good enough.

mod cg;
mod goal;
mod identity;
mod preconditioner;
mod refine;
mod richardson;
mod sensitivity;
mod state;

pub use goal::{ErrorEstimates, Goal, quotient};
pub use identity::Identity;
pub use preconditioner::{Preconditioner, Spectrum};
pub use refine::{BackwardError, correct_once, measure, refine};
pub use sensitivity::is_sensitive;
pub use state::{Refined, Start};
