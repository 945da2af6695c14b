//! From a factor to a preconditioner: decides the rank, and believes only what A itself confirms.

mod dependence;
mod policy;
mod prepared;
mod reveal;
mod truncated;

pub use policy::unscaled_cutoff;
pub use prepared::Prepared;
pub use reveal::{prepare, prepare_full_rank};
