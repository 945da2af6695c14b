//! Least squares: plan, read a summary of A, factor it, decide the rank, and refine.

// Each module imports only from those above it.
pub mod options;

mod solution;

mod setback;

mod problem;

pub mod plan;

mod precondition;

mod iterate;

pub mod rank;

pub mod finish;

mod large;

pub mod drivers;

#[cfg(test)]
mod testing;

pub use options::{Method, Options, SketchKind};
pub use solution::{Route, Solution, StandIn};

use crate::error::Result;
use crate::exec::runtime::CallersPool;
use crate::matrix::MatrixView;
use crate::source::{Block, weight_roots};

/// Minimises Σ wᵢ(aᵢ·x − bᵢ)² + ridge·‖x‖² for each column of `b`, in the caller's rayon pool.
///
/// At full precision the result is as backward stable as Householder QR. A deficient or wide `a`
/// gets the solution of least norm.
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
    let roots = options.weights.map(|weights| weight_roots(weights, 0)).transpose()?;
    let block = Block::new(a.into(), b, roots.as_deref(), false, 0)?;
    Ok(Solution { stand_in: None, ..drivers::solve(&CallersPool, &block, options)? })
}

/// Solves many `(a, b)` pairs, small ones by Householder QR, across the threads of the caller's rayon pool.
///
/// # Errors
/// A problem that cannot be solved has its error in its own slot. The call as a whole fails only if
/// `options` holds anything but a valid ridge and rcond, or memory runs out.
///
/// ```
/// use sketchlsq::{MatrixView, Options, lstsq_batch};
///
/// let (a, bad) = (MatrixView::column(&[1.0, 2.0]), MatrixView::column(&[1.0, f64::NAN]));
/// let results = lstsq_batch(&[(a, a), (a, bad)], &Options::new())?;
/// assert!(results[0].is_ok() && results[1].is_err());
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub fn lstsq_batch(
    problems: &[(MatrixView<'_>, MatrixView<'_>)],
    options: &Options<'_>,
) -> Result<Vec<Result<Solution>>> {
    drivers::solve_batch(&CallersPool, problems.len(), &|index| problems[index], options)
}
