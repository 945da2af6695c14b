//! Improves x by passes over A, until a measured error is small enough.
//!
//! `refine.rs` is the outer loop, which restarts from the true residual. Between restarts it takes
//! one Richardson step if the preconditioner is nearly exact, and else runs conjugate gradients.
//! `state.rs` estimates the errors, and `goal.rs` says when they are small enough.
//!
//! `pcg.rs` stands apart. It is the inner solver of the sparse pipeline.

mod cg;
mod goal;
mod identity;
mod pcg;
mod preconditioner;
mod refine;
mod richardson;
mod sensitivity;
mod state;

pub use goal::{ErrorEstimates, Goal};
pub use identity::Identity;
pub use pcg::{Limits, Run, StepLimits, pcg};
pub use preconditioner::{Preconditioner, Spectrum};
pub use refine::{BackwardError, correct_once, measure, refine};
pub use sensitivity::{can_compensate, is_sensitive};
pub use state::{Refined, Start};
