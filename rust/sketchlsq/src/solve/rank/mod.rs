//! What the rank of a problem is. Every route and entry point takes its rules from here.
//!
//! | File | Decides |
//! |---|---|
//! | `policy.rs` | Which singular values count: every cutoff, and the χ² test |
//! | `columns.rs` | The same where each column has its own precision |
//! | `stiff.rs` | The rank that widely spread weights hide |
//!
//! A route applies the first to its own factor. `route::finish` then applies the other two.

mod columns;
mod policy;
mod stiff;

pub use columns::{
    is_clear_of_rounding, levels_of, may_hide_a_dependence, pivoted_at_levels, rounded_columns,
    rules_out_rounding,
};
pub use policy::{
    FactorRank, Policy, QR_NOISE, RankIncrease, SINGLE_ROUNDING, cutoff, factor_rank,
    is_plainly_full, unscaled_cutoff,
};
pub use stiff::restore_hidden_rank;
