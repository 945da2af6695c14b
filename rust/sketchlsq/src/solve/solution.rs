//! What a solve returns.

use super::options::Method;
use super::problem::Problem;
use super::refine::Refined;
use crate::error::Result;
use crate::matrix::Matrix;
use crate::sketch::Spec;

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
    /// The square root of each objective, with its weights and ridge term.
    pub residual_norms: Vec<f64>,
    /// The numerical rank of A, with the penalty's rows if there is a ridge.
    pub rank: usize,
    /// An estimate of the largest singular value ÷ the smallest that was kept.
    pub cond: Option<f64>,
    /// A bound on residual ÷ optimum for every right-hand side; 1 at full precision.
    pub residual_bound: Option<f64>,
    /// An estimate of the worst relative backward error, with A's columns scaled to equal length.
    pub backward_error: Option<f64>,
    /// Whether the accuracy asked for was shown. **Check it:** `Some(false)` means that iteration
    /// failed and the direct route did not fit in memory.
    pub converged: Option<bool>,
    /// The route taken. Never [`Method::Auto`].
    pub method: Method,
    /// The rows of the sketch, if one was used.
    pub sketch_size: Option<usize>,
    /// The refinement steps taken.
    pub iterations: usize,
    /// The seed that repeats this solve, if it used a sketch.
    pub seed: Option<u64>,
}

/// How a solution was reached.
#[derive(Clone, Copy)]
pub struct Route {
    pub method: Method,
    pub rank: usize,
    pub cond: f64,
    /// The sketch's size and the solve's seed.
    pub sketch: Option<(usize, u64)>,
}

impl Route {
    pub fn with_sketch(self, spec: &Spec, seed: u64) -> Self {
        Self { sketch: Some((spec.rows, seed)), ..self }
    }

    /// A solution by a backward-stable factorisation, with nothing more measured.
    pub fn unmeasured(self, x: Matrix, residual_norms: Vec<f64>) -> Solution {
        Solution {
            x,
            residual_norms,
            rank: self.rank,
            cond: (self.rank > 0).then_some(self.cond),
            residual_bound: Some(1.0),
            backward_error: None,
            converged: Some(true),
            method: self.method,
            sketch_size: self.sketch.map(|(rows, _)| rows),
            iterations: 0,
            seed: self.sketch.map(|(_, seed)| seed),
        }
    }

    pub fn solution(
        self,
        problem: &Problem<'_>,
        refined: Refined,
        eps: Option<f64>,
    ) -> Result<Solution> {
        let Refined { x, objectives, qualities, iterations, converged } = refined;
        let one_shot = self.method == Method::Sketch;
        let exact = self.method == Method::Direct || (converged && !one_shot && eps.is_none());
        let rough = qualities.iter().filter(|quality| !exact && !quality.is_at_full_precision());
        let bound = rough.map(|quality| quality.ratio_bound).fold(1.0, f64::max);
        let within = eps.is_some_and(|eps| bound <= 1.0 + eps);
        // Refinement that converged without reaching `eps` stopped at full precision.
        let bound = if converged && !one_shot && !within { 1.0 } else { bound };
        let worst = qualities.iter().map(|quality| quality.backward_error).fold(0.0, f64::max);
        let (x, residual_norms) = problem.restore(x, &objectives)?;
        Ok(Solution {
            residual_bound: bound.is_finite().then_some(bound),
            backward_error: Some(worst / (x.rows.max(1) as f64).sqrt()),
            converged: if one_shot { within.then_some(true) } else { Some(converged) },
            iterations,
            ..self.unmeasured(x, residual_norms)
        })
    }
}
