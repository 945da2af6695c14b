//! The questions that a solver may ask about [A b].

use super::weights::Observed;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::sparse::Rows;
use crate::linalg::tsqr::Reduction;
use crate::matrix::{Csr, Matrix, MatrixView, Operand, Precision};
use crate::sketch::Sketch;

/// The matrix A.
#[derive(Clone, Copy)]
pub enum Design<'a> {
    /// Any strided layout.
    Dense(Operand<'a>),
    /// Compressed rows.
    Sparse(Csr<'a>),
}

impl<'a> From<MatrixView<'a>> for Design<'a> {
    fn from(view: MatrixView<'a>) -> Self {
        Self::Dense(view.into())
    }
}

impl Design<'_> {
    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(a) => (a.rows(), a.cols()),
            Self::Sparse(a) => (a.rows, a.cols()),
        }
    }
}

/// What the planner knows before the first pass.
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
    /// If these rows are only a triangle or sketch of the user's, how many of those there were.
    pub summarised_rows: Option<usize>,
    /// Whether a pass reads from storage or a cluster.
    pub costly_reads: bool,
    /// Whether A is known only by its products, whose relative error is `epsilon`.
    pub is_matrix_free: bool,
    /// If not, it answers only gradients, and gives its column norms, or estimates, for magnitudes.
    pub answers_every_request: bool,
    /// Whether the last column is an intercept, which no penalty or norm counts.
    pub intercept: bool,
}

/// One pass over the weighted, column-scaled [A b].
#[derive(Clone, Copy)]
pub enum Request<'a> {
    /// The upper triangle of AᵀA beside Aᵀb, above a row with b's squared norms. Products may be
    /// rounded to the precision given. Blocks add.
    Gram(Precision),
    /// S·[A b]. Blocks add.
    Sketch(&'a dyn Sketch),
    /// [R Qᵀb] above a row of residual norms, or the rows themselves if there are fewer than d.
    /// Blocks are stacked and reduced again.
    Triangle(Reduction),
    /// Aᵀr above a row of ‖r‖², where r = b − A·x. Blocks add.
    ///
    /// A compensated answer has d more rows, with what those sums have rounded away. Its blocks are
    /// joined by `merge_compensated`.
    Gradient {
        /// One column for each r.
        x: &'a Matrix,
        /// What r is taken from.
        residual: Residual,
    },
    /// A row with each column's largest magnitude, or the place of a non-finite entry as an error.
    /// Blocks take the maximum.
    Magnitudes(Columns),
    /// A row that is positive for each column of A with an entry that is not a whole number below
    /// 2²⁴. It ignores scales, and weights but for those that are zero. Blocks add.
    Fractions,
}

/// The residual in a [`Request::Gradient`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Residual {
    /// b is taken as zero.
    Homogeneous,
    /// b − A·x.
    Plain,
    /// The same, with both products summed in doubled precision.
    Compensated,
    /// That, with b taken as zero. Only blocks of rows answer it.
    CompensatedHomogeneous,
}

impl Residual {
    /// Whether its answer has the rows for what the sums have rounded away.
    pub fn is_compensated(self) -> bool {
        matches!(self, Self::Compensated | Self::CompensatedHomogeneous)
    }
}

/// The columns that a [`Request::Magnitudes`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Columns {
    /// Those of A and of b.
    All,
    /// Those of b. A's may be reported as zero.
    Rhs,
}

/// What the rows and columns of [A b] are multiplied by, for one pass.
#[derive(Clone, Copy, Default)]
pub struct Scaling<'a> {
    /// Powers of two.
    pub columns: Option<&'a [f64]>,
    /// What the weights mean.
    pub rows: Weighting,
}

/// How a pass treats the rows' weights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Weighting {
    /// Each row is multiplied by the root of its weight.
    #[default]
    Given,
    /// Every weight but zero counts as 1.
    Equal,
}

impl dyn Source + '_ {
    /// Of the columns that `is_single` marks, those that rounding may have changed. It takes a pass.
    pub(crate) fn rounded_columns(
        &self,
        runtime: &dyn Runtime,
        is_single: &[bool],
    ) -> Result<Vec<bool>> {
        let counts = self.read(runtime, Request::Fractions, Scaling::default())?;
        Ok(is_single
            .iter()
            .zip(counts.data)
            .map(|(&is_single, count)| is_single && count > 0.0)
            .collect())
    }
}

/// Rows of a least-squares problem.
pub trait Source {
    /// The problem's shape and the cost of reading it.
    fn profile(&self) -> Profile;

    /// Answers `request`.
    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix>;

    /// A bound on the largest root of a weight ÷ the smallest that is not zero.
    fn weight_spread(&self) -> f64 {
        1.0
    }

    /// The rows of positive weight.
    fn observed_rows(&self) -> Result<Observed> {
        let profile = self.profile();
        Ok(Observed::alike(profile.summarised_rows.unwrap_or(profile.rows)))
    }

    /// A and b, if they are in memory.
    fn in_memory(&self) -> Option<(Design<'_>, Operand<'_>)> {
        None
    }

    /// AᵀA for a sparse A that is not in memory: both triangles, sorted, with the whole diagonal.
    fn sparse_gram(&self, _runtime: &dyn Runtime) -> Result<Option<Rows>> {
        Ok(None)
    }

    /// About `count` rows of [A b], one to a column of the result, if they are cheap to fetch.
    fn sample(&self, _runtime: &dyn Runtime, _count: usize) -> Result<Option<Matrix>> {
        Ok(None)
    }
}
