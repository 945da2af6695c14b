//! From a factor to a preconditioner: decides the rank, and believes only what A itself confirms.

mod borderline;
mod dependence;
mod policy;
mod reveal;
mod subspace;
mod truncated;

pub use borderline::{Borderline, may_be_significant};
pub use dependence::Dependence;
pub use policy::{Policy, RankIncrease, unscaled_cutoff};
pub use reveal::{reveal, reveal_full_rank, reveal_truncated};
pub use subspace::{LeastNorm, RankRevealed, Subspace, units};
