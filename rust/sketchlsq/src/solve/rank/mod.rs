//! From a factor to a preconditioner: decides the rank, and believes only what A itself confirms.

mod dependence;
mod doubtful;
mod policy;
mod prepared;
mod reveal;
mod truncated;

pub use dependence::Dependence;
pub use doubtful::{Doubtful, may_earn};
pub use policy::{Offer, Policy, unscaled_cutoff};
pub use prepared::{LeastNorm, Prepared, Revealed, units};
pub use reveal::{reveal, reveal_full_rank, reveal_truncated};
