//! How a solve sees [A b]: a few requests, each answered by one read and mergeable over row blocks.

mod block;
mod cancellation;
mod fused;
mod gradient;
mod sparse;

#[cfg(feature = "unstable-bindings")]
pub use block::Design;
pub use block::{Block, weight_roots};

use crate::error::Result;
use crate::matrix::Matrix;
use crate::runtime::Runtime;
use crate::sketch::Sketch;

/// What the planner knows before the first read.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    /// n.
    pub rows: usize,
    /// d, counting an intercept.
    pub cols: usize,
    /// k, the number of right-hand sides.
    pub rhs: usize,
    /// The stored entries, if A is sparse.
    pub sparse_entries: Option<usize>,
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// Whether a read comes from storage or a cluster.
    pub costly_reads: bool,
    /// Whether the last column is an intercept, which no penalty or norm counts.
    pub intercept: bool,
}

impl Profile {
    /// At most about how many terms are added one after another for an entry of the Gram matrix.
    pub(crate) fn longest_sum(&self) -> f64 {
        let shape = (self.cols + 1, self.cols.saturating_add(self.rhs));
        let together = self
            .sparse_entries
            .map_or(crate::linalg::gram::DEPTH, |entries| sparse::parts(entries, shape));
        self.rows as f64 / together as f64
    }
}

/// One read of the weighted, column-scaled [A b].
#[derive(Clone, Copy)]
pub enum Request<'a> {
    /// The upper triangle of AᵀA beside Aᵀb, above a row with b's squared norms. Blocks add.
    Gram {
        /// Whether products may be rounded to `f32`.
        single: bool,
    },
    /// S·[A b]. Blocks add.
    Sketch(&'a dyn Sketch),
    /// [R Qᵀb] above a row of residual norms, or the rows themselves if there are fewer than d.
    /// Blocks are stacked and reduced again.
    Triangle,
    /// Aᵀr above a row of ‖r‖², where r = b − A·x. Blocks add.
    Gradient {
        /// One column for each r.
        x: &'a Matrix,
        /// What r is taken from.
        residual: Residual,
    },
    /// A row with each column's largest magnitude, or the place of a non-finite entry as an error.
    /// Blocks take the maximum.
    Magnitudes {
        /// If true, A's columns may be reported as zero.
        rhs_only: bool,
    },
}

/// The residual in a [`Request::Gradient`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Residual {
    /// b is taken as zero.
    WithoutRhs,
    /// b − A·x.
    Plain,
    /// The same, by slower sums where rounding would cost digits of x.
    Careful,
}

/// Rows of a least-squares problem.
pub trait Source {
    /// The problem's shape and the cost of reading it.
    fn profile(&self) -> Profile;

    /// Answers `request`, with the columns of [A b] multiplied by `scales`.
    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scales: Option<&[f64]>,
    ) -> Result<Matrix>;

    /// About `count` rows of [A b], one to a column of the result, if they are cheap to fetch.
    fn sample(&self, _count: usize) -> Result<Option<Matrix>> {
        Ok(None)
    }
}
