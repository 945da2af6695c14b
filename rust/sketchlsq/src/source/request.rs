//! The five questions that a solver may ask about [A b].

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, Precision};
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

/// One read of the weighted, column-scaled [A b].
#[derive(Clone, Copy)]
pub enum Request<'a> {
    /// The upper triangle of AᵀA beside Aᵀb, above a row with b's squared norms. Products may be
    /// rounded to the precision given. Blocks add.
    Gram(Precision),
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
    Magnitudes(Columns),
}

/// The residual in a [`Request::Gradient`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Residual {
    /// b is taken as zero.
    Homogeneous,
    /// b − A·x.
    Plain,
    /// The same, by compensated sums where rounding would cost digits of x.
    Compensated,
}

/// The columns that a [`Request::Magnitudes`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Columns {
    /// Those of A and of b.
    All,
    /// Those of b. A's may be reported as zero.
    Rhs,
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
