//! Solves that keep no state.

use super::rows::Rows;
use crate::error::Result;
use crate::exec::runtime::callers_pool;
use crate::matrix::{CsrView, Matrix, MatrixView};
use crate::solve::options::Options;
use crate::solve::solution::Solution;
use crate::solve::{kronecker, route};
use crate::source::{Block, Design, weight_roots};

/// Minimises Σ wᵢ(aᵢ·x − bᵢ)² + ridge·‖x‖² for each column of `b`, in the caller's rayon pool.
///
/// At full precision, a result that has `converged` is as backward stable as Householder QR. A
/// deficient or wide `a` gets the solution of least norm, unless rounding would spoil its fit.
///
/// # Errors
/// Mismatched shapes, non-finite data, options out of range or in conflict, and lack of memory.
///
/// ```
/// use sketchlsq::{MatrixView, Options, lstsq};
///
/// // Fit the line 1 + 2t.
/// let a: Vec<f64> = (0..1000).flat_map(|t| [1.0, f64::from(t)]).collect();
/// let b: Vec<f64> = (0..1000).map(|t| 1.0 + 2.0 * f64::from(t)).collect();
/// let fit = lstsq(MatrixView::row_major(&a, 1000, 2)?, MatrixView::column(&b), &Options::new())?;
/// assert!((fit.x[(0, 0)] - 1.0).abs() < 1e-10 && (fit.x[(1, 0)] - 2.0).abs() < 1e-12);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn lstsq(a: MatrixView<'_>, b: MatrixView<'_>, options: &Options<'_>) -> Result<Solution> {
    solve(a.into(), b, options)
}

/// [`lstsq`] for a sparse `a`, in time that follows its stored entries.
///
/// With more than a few hundred columns nothing of size d × d is formed: block elimination, and
/// then conjugate gradients or sparse Cholesky, give full precision, the rank and the least norm.
/// **Check [`Solution::converged`].**
///
/// # Errors
/// As for [`lstsq`].
///
/// ```
/// use sketchlsq::{CsrView, MatrixView, Options, lstsq_sparse};
///
/// // The mean of each of two groups.
/// let a = CsrView::new(3, 2, &[0, 1, 2, 3], &[0, 0, 1], &[1.0; 3])?;
/// let fit = lstsq_sparse(a, MatrixView::column(&[1.0, 3.0, 7.0]), &Options::new())?;
/// assert!((fit.x[(0, 0)] - 2.0).abs() < 1e-14 && (fit.x[(1, 0)] - 7.0).abs() < 1e-14);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn lstsq_sparse(a: CsrView<'_>, b: MatrixView<'_>, options: &Options<'_>) -> Result<Solution> {
    solve(Design::Sparse(a.0), b, options)
}

fn solve(a: Design<'_>, b: MatrixView<'_>, options: &Options<'_>) -> Result<Solution> {
    let roots = options.weights.map(|weights| weight_roots(weights, 0)).transpose()?;
    let block = Block::new(a, b, roots.as_deref(), false, 0)?;
    route::solve(callers_pool()?, &block, options).map(Solution::published)
}

/// Reduces a problem to a small one, `(r, c)`, with ‖r·x − c‖ = ‖a·x − b‖ for every x and each
/// column.
///
/// `a` is dense or sparse, and the norm on the right has any `weights`. `r` has min(n, d + 1) rows,
/// and is upper triangular unless n < d. Both are as accurate as those of Householder QR.
///
/// # Errors
/// Mismatched shapes, non-finite data, negative weights, and lack of memory.
///
/// ```
/// use sketchlsq::{MatrixView, Options, compress, lstsq};
///
/// let b: Vec<f64> = (0..100).map(f64::from).collect();
/// let (r, c) = compress(MatrixView::column(&[1.0; 100]), MatrixView::column(&b), None)?;
/// assert_eq!(r.shape(), (2, 1));
/// assert!((lstsq(r.view(), c.view(), &Options::new())?.x[(0, 0)] - 49.5).abs() < 1e-12);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn compress<'a>(
    a: impl Rows<'a>,
    b: MatrixView<'_>,
    weights: Option<&[f64]>,
) -> Result<(Matrix, Matrix)> {
    let (a, roots) = (a.design(), weights.map(|weights| weight_roots(weights, 0)).transpose()?);
    let block = Block::new(a, b, roots.as_deref(), false, 0)?;
    let (both, d) = (crate::solve::compress::compress(callers_pool()?, &block)?, a.shape().1);
    Ok((both.block(0..both.rows, 0..d)?, both.block(0..both.rows, d..both.cols)?))
}

/// Solves exactly for the design A₁ ⊗ A₂ ⊗ …, with a scalar ridge, in one or two passes over `b`.
///
/// `b` has a row for each cell of the grid, and x for each coefficient, with the last index running
/// fastest. The product is formed only if it is small.
///
/// **Check [`Solution::converged`].** It can be false beyond 1024 unknowns, if the product is so
/// ill conditioned that rounding x raises its residual.
///
/// # Errors
/// Mismatched shapes, non-finite data, lack of memory, and options that ask for weights, `rcond` or
/// a sketch.
///
/// ```
/// use sketchlsq::{MatrixView, Options, kron_lstsq};
///
/// // Fit 1 + 2j + 3i + 4ij on a 3 × 3 grid.
/// let line = MatrixView::row_major(&[1.0, 0.0, 1.0, 1.0, 1.0, 2.0], 3, 2)?;
/// let b = [1.0, 3.0, 5.0, 4.0, 10.0, 16.0, 7.0, 17.0, 27.0];
/// let fit = kron_lstsq(&[line, line], MatrixView::column(&b), &Options::new())?;
/// assert!(fit.x.as_slice().iter().zip([1.0, 2.0, 3.0, 4.0]).all(|(x, e)| (x - e).abs() < 1e-13));
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn kron_lstsq(
    factors: &[MatrixView<'_>],
    b: MatrixView<'_>,
    options: &Options<'_>,
) -> Result<Solution> {
    kronecker::solve_kronecker(callers_pool()?, factors, b, options).map(Solution::published)
}
