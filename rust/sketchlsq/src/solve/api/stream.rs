//! Rows that are seen once.

use super::rows::Rows;
use crate::error::Result;
use crate::exec::runtime::callers_pool;
use crate::matrix::{MatrixView, Precision};
use crate::solve::options::Options;
use crate::solve::solution::Solution;
use crate::solve::stream::{STREAM_BUFFER, Stream};
use crate::source::{Block, weight_roots};

/// Solves in one pass over blocks of rows. Its memory grows at most with the logarithm of their
/// number.
///
/// Without `eps` it keeps a running QR factorisation, which is exact, and costs 2d² a row. With
/// `eps` it keeps a sketch, which meets that with high probability. The rows are gone by then, so
/// such a solution has no `residual_norms`, and its `converged` is `None`.
///
/// ```
/// use sketchlsq::{MatrixView, Options, StreamSolver};
///
/// let mut stream = StreamSolver::new(2, 1, &Options::new())?;
/// for t in [0.0, 1.0, 2.0] {
///     stream.push(MatrixView::row_major(&[1.0, t], 1, 2)?, MatrixView::column(&[1.0 + 2.0 * t]))?;
/// }
/// assert!((stream.solve()?.x[(1, 0)] - 2.0).abs() < 1e-14);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct StreamSolver {
    stream: Stream,
    single_columns: Option<Vec<bool>>,
}

impl StreamSolver {
    /// For an A of `cols` columns, and `rhs` right-hand sides.
    ///
    /// # Errors
    /// Options out of range, or other than `eps`, `ridge`, `single_columns`, `stderr` and `seed`.
    pub fn new(cols: usize, rhs: usize, options: &Options<'_>) -> Result<Self> {
        let stream = Stream::new((cols, rhs), options, STREAM_BUFFER)?;
        Ok(Self { stream, single_columns: options.single_columns.map(<[bool]>::to_vec) })
    }

    /// Adds dense or sparse rows. The result does not depend on how they are cut into blocks.
    ///
    /// # Errors
    /// Mismatched shapes and non-finite data, which leave the stream as it was. After a lack of
    /// memory, some of the rows may have been added.
    pub fn push<'a>(&mut self, a: impl Rows<'a>, b: MatrixView<'_>) -> Result<()> {
        let block = Block::new(a.design(), b, None, false, 0)?;
        self.stream.push(callers_pool()?, &block, self.single_columns.as_deref())
    }

    /// [`StreamSolver::push`] with a weight for each row, as in [`Options::weights`].
    ///
    /// It reduces such a block at once, so the last digits depend on how rows are cut.
    ///
    /// # Errors
    /// Those of `push`, weights that are negative, not finite or not one for each row, and a stream
    /// that keeps a sketch.
    pub fn push_weighted<'a>(
        &mut self,
        a: impl Rows<'a>,
        b: MatrixView<'_>,
        weights: &[f64],
    ) -> Result<()> {
        let roots = weight_roots(weights, 0)?;
        let block = Block::new(a.design(), b, Some(&roots), false, 0)?;
        self.stream.push(callers_pool()?, &block, self.single_columns.as_deref())
    }

    /// Adds all the rows of `other`. The ridge counts once.
    ///
    /// ```
    /// # use sketchlsq::{MatrixView, Options, StreamSolver};
    /// let (one, mut stream) = (MatrixView::column(&[1.0]), StreamSolver::new(1, 1, &Options::new())?);
    /// let mut other = stream.clone();
    /// stream.push(one, MatrixView::column(&[1.0]))?;
    /// other.push_weighted(one, MatrixView::column(&[5.0]), &[3.0])?;
    /// stream.merge(&other)?;
    /// assert!((stream.solve()?.x[(0, 0)] - 4.0).abs() < 1e-14);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    ///
    /// # Errors
    /// Another shape or ridge, and a stream that keeps a sketch, since the sketches of two streams
    /// are not independent. The stream is then as it was.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.stream.merge(callers_pool()?, &other.stream)
    }

    /// The solution for the rows so far. More may follow.
    ///
    /// # Errors
    /// Sums or a solution that overflow, and lack of memory.
    pub fn solve(&self) -> Result<Solution> {
        self.stream.solve(callers_pool()?, Precision::Double).map(Solution::published)
    }
}

impl std::fmt::Debug for StreamSolver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("StreamSolver").finish_non_exhaustive()
    }
}
