//! What a solve returns.

use std::sync::Arc;

use crate::matrix::Matrix;
use crate::solve::options::Method;

/// A solution, and what is known about it. A field that the route cannot know is `None`.
///
/// ```
/// use sketchlsq::{MatrixView, Options, lstsq};
///
/// let (a, b) = (MatrixView::column(&[1.0, 1.0]), MatrixView::column(&[1.0, 3.0]));
/// let solution = lstsq(a, b, &Options::new())?;
/// assert!((solution.x[(0, 0)] - 2.0).abs() < 1e-15);
/// assert_eq!((solution.rank, solution.converged), (1, Some(true)));
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// One column for each right-hand side. If A is deficient, the solution of least norm.
    pub x: Matrix,
    /// The square root of each objective, with its weights and ridge term. It is empty for a
    /// sketched stream, whose rows are gone.
    pub residual_norms: Vec<f64>,
    /// The numerical rank of A, with the penalty's rows if there is a ridge.
    /// See [`Solution::is_rank_known`].
    pub rank: usize,
    /// An estimate of the largest singular value ÷ the smallest that was kept.
    pub cond: Option<f64>,
    /// A bound on residual ÷ optimum for every right-hand side; 1 at full precision.
    pub residual_bound: Option<f64>,
    /// An estimate of the worst relative backward error, with A's columns scaled to unit norm.
    pub backward_error: Option<f64>,
    /// Whether the accuracy asked for was shown. **Check it:** `Some(false)` means that no
    /// route that fits in memory could show it.
    pub converged: Option<bool>,
    /// The route taken. Never [`Method::Auto`].
    pub method: Method,
    /// The rows of the sketch, if one was used.
    pub sketch_size: Option<usize>,
    /// The refinement steps taken.
    pub iterations: usize,
    /// The seed that repeats this solve, if it used a sketch.
    pub seed: Option<u64>,
    /// The standard error of each entry of `x`, if [`Options::stderr`](crate::Options::stderr)
    /// asked for it.
    pub stderr: Option<Matrix>,
    pub(crate) algorithm: Algorithm,
    pub(crate) is_rank_known: bool,
    /// The columns that were judged at the precision of `f32`, if that lowered the rank.
    pub(crate) rounded_columns: Option<Vec<bool>>,
    /// Only for an operator can a converged x miss the least norm.
    pub(crate) is_least_norm: bool,
    /// Why a sparse solve did not converge, and what the user can do.
    pub(crate) failure: Option<String>,
    pub(crate) r_factor: Option<RFactor>,
}

/// What really ran. Python reports it as `route`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// Cholesky of the Gram matrix, and refinement.
    Gram,
    /// The factor of a sketch.
    Sketch,
    /// Householder QR.
    Qr,
    /// Sparse Cholesky of the Gram matrix, and refinement.
    SparseCholesky,
    /// Conjugate gradients, with no factor.
    Iteration,
    /// From the factors of a product.
    Factors,
}

/// R and D, from which the caller can get the singular values of A ≈ Q·R·D.
#[derive(Clone, Debug, PartialEq)]
pub struct RFactor {
    /// R.
    pub r: Arc<Matrix>,
    /// The diagonal of D.
    pub norms: Vec<f64>,
    /// The relative error of ‖R·D·v‖² as an estimate of ‖A·v‖², if it is known to be small.
    pub error: Option<f64>,
}

impl Solution {
    /// If not, `rank` is only an upper bound. Only a large sparse A can hide its rank.
    pub fn is_rank_known(&self) -> bool {
        self.is_rank_known
    }

    /// For a user of the crate, who has no way to ask for the singular values.
    pub(crate) fn published(self) -> Self {
        Self { r_factor: None, ..self }
    }
}
