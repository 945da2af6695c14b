//! One matrix, with many right-hand sides to come.

use super::rows::Rows;
use crate::error::{Result, require};
use crate::exec::runtime::callers_pool;
use crate::matrix::{MatrixView, Precision};
use crate::solve::factorization::Factored;
use crate::solve::options::{Method, Options};
use crate::solve::solution::Solution;
use crate::source::{Block, Design, weight_roots};

/// A matrix that has been read and factored. It borrows that matrix, which each solve reads again.
pub struct Factorization<'a> {
    a: Design<'a>,
    roots: Option<Vec<f64>>,
    eps: Option<f64>,
    factored: Factored,
}

/// Reads and factors a dense or sparse `a` once, to solve for many right-hand sides.
///
/// A matrix with fewer rows than columns is factored again in each solve.
///
/// # Errors
/// Non-finite data, lack of memory, and options out of range or that name a method or a sketch.
///
/// ```
/// use sketchlsq::{MatrixView, Options, factorize};
///
/// let line = factorize(MatrixView::row_major(&[1.0, 0.0, 1.0, 1.0, 1.0, 2.0], 3, 2)?, &Options::new())?;
/// for slope in [2.0, -5.0] {
///     let fit = line.solve(MatrixView::column(&[1.0, 1.0 + slope, 1.0 + 2.0 * slope]))?;
///     assert!((fit.x[(1, 0)] - slope).abs() < 1e-14);
/// }
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn factorize<'a>(a: impl Rows<'a>, options: &Options<'_>) -> Result<Factorization<'a>> {
    options.check_values()?;
    let is_free = options.method == Method::Auto && !options.names_a_sketch();
    require!(is_free, "options", "a factorization chooses its own method and sketch");

    let roots = options.weights.map(|weights| weight_roots(weights, 0)).transpose()?;
    let a = a.design();
    let nothing = MatrixView::row_major::<f64>(&[], a.shape().0, 0)?;
    let block = Block::new(a, nothing, roots.as_deref(), false, 0)?;
    let factored = Factored::new(callers_pool()?, &block, Options { eps: None, ..*options })?;
    Ok(Factorization { a, roots, eps: options.eps, factored })
}

impl Factorization<'_> {
    /// Solves as [`lstsq`](crate::lstsq) would with the same options. Threads may call it at once.
    ///
    /// # Errors
    /// A `b` of another height or with non-finite entries, and lack of memory.
    pub fn solve(&self, b: MatrixView<'_>) -> Result<Solution> {
        let block = Block::new(self.a, b, self.roots.as_deref(), false, 0)?;
        self.factored
            .solve(callers_pool()?, &block, self.eps, Precision::Double)
            .map(Solution::published)
    }
}

impl std::fmt::Debug for Factorization<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Factorization")
            .field("shape", &self.a.shape())
            .finish_non_exhaustive()
    }
}
