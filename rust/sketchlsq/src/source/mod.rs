//! How a solve sees [A b]: a few requests, each answered by one pass and mergeable over row blocks.

mod block;
mod compensated;
mod fractions;
mod fused;
mod gradient;
mod grid;
mod held_out;
mod levels;
mod magnitudes;
mod pack;
mod reduced;
mod request;
mod rowwise;
mod several;
mod sparse;
mod summary;
mod weights;

pub use block::Block;
pub use compensated::merge_compensated;
pub use fractions::may_be_rounded;
pub use grid::Grid;
pub use held_out::{HeldOut, Smoothers};
pub use levels::Ranges;
pub use pack::pack;
pub(crate) use reduced::ReducedView;
pub use reduced::{Origin, ReducedRows};
pub use request::{Columns, Design, Profile, Request, Residual, Scaling, Source, Weighting};
pub use summary::{SKETCH_EPSILON, Summary, TRIANGLE_EPSILON};
pub use weights::Observed;
pub use weights::{check_weights, weight_roots};

use crate::linalg::gram::DEPTH;

/// At most about how many terms are added one after another for an entry of the Gram matrix.
pub fn longest_gram_sum(profile: &Profile) -> f64 {
    let Profile { rows, cols, rhs, sparse_entries, .. } = *profile;
    let together = sparse_entries.map_or(DEPTH, |entries| sparse::gram_parts(entries, cols, rhs));
    rows as f64 / together as f64
}
pub(crate) use weights::support;
