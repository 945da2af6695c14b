//! What the rank of a problem is. Every route and entry point takes its rules from here.

mod policy;
mod stiff;

pub use policy::{Policy, QR_NOISE, RankIncrease, cutoff, is_plainly_full, unscaled_cutoff};
pub use stiff::restore_hidden_rank;
