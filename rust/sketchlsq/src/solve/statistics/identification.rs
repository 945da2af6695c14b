//! Which coefficients the data cannot tell apart: those that some null vector z of A changes.
//!
//! A column's part in a dependence can be tiny, as that of a duration beside a start and an end. So
//! z is refined against A in doubled precision, and an entry counts if ‖A·z‖ and rounding cannot
//! explain it.

use super::span::{Span, row_norms};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::blas::product;
use crate::linalg::householder::triangularize;
use crate::linalg::power::scrambled;
use crate::linalg::vector::{divide, dot, norm};
use crate::matrix::Matrix;
use crate::solve::compress::{compress_and_solve, triangle_of};
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::solve::solution::Solution;
use crate::source::{Residual, Source};

/// The null vectors that are examined. If there are more, these are random sums of them all.
const MOST_VECTORS: usize = 4;
/// A |zⱼ| ÷ ‖z‖ that is large, and one that a triangle alone cannot show.
const LARGE: f64 = 1e-5;
const UNSEEN: f64 = 1e-11;
/// The error of R·z, over ‖z‖.
const TRIANGLE_ERROR: f64 = 1e-14;
/// Residual norms whose squares `f64` holds.
const SQUARE_RANGE: std::ops::Range<f64> = 1e-150..1e150;

/// A fit, and which of its coefficients mean something.
pub struct Identified {
    /// Of least norm. Its rank has been checked against A.
    pub solution: Solution,
    /// Of the weighted A.
    pub span: Span,
    /// Of the evenly weighted A, if it has weights and is deficient.
    pub even_span: Option<Span>,
    /// Marks the coefficients.
    pub is_unidentified: Vec<bool>,
    /// The solution that residuals are taken from. If A is deficient it is zero on the dependent
    /// columns, since that of least norm may give up a little of the fit.
    pub x: Matrix,
    /// Those of `x`.
    pub residual_norms: Vec<f64>,
    /// ‖A·(`x` − `solution.x`)‖ for each right-hand side.
    pub distances: Vec<f64>,
    /// ‖b‖ for each.
    pub rhs_norms: Vec<f64>,
}

/// Solves, with a rank that does not depend on b. `options` has no penalty.
pub fn identify(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
    is_weighted: bool,
) -> Result<Identified> {
    let (triangle, solution) = compress_and_solve(runtime, source, options)?;
    let (problem, (d, k), rank) =
        (Problem::new(runtime, source, 0.0), solution.x.shape(), solution.rank);
    let span_of = |triangle: &Matrix, even: &Matrix| {
        let rounded = solution.rounded_columns.as_deref().map(|marks| (even, marks));
        Span::new(runtime, triangle, d, rank, rounded)
    };

    // Weights change neither the rank nor the null space, but heavy rows would blur both.
    let has_rows = problem.profile.summarised_rows.is_none();
    let (span, even_span, is_unidentified);
    if is_weighted && rank < d {
        let even = triangle_of(problem.with_equal_weights(), options)?;
        let (found, rows) = (span_of(&even, &even)?, problem.with_equal_weights());
        is_unidentified = marks(runtime, &found, has_rows.then_some(&rows))?;
        (span, even_span) = (span_of(&triangle, &even)?, Some(found));
    } else {
        (span, even_span) = (span_of(&triangle, &triangle)?, None);
        is_unidentified = marks(runtime, &span, has_rows.then_some(&problem))?;
    }

    let mut found = Identified {
        x: solution.x.copy()?,
        residual_norms: solution.residual_norms.clone(),
        distances: vec![0.0; k],
        rhs_norms: (0..k).map(|j| norm(triangle.col(d + j))).collect(),
        solution,
        span,
        even_span,
        is_unidentified,
    };
    let rank = found.span.rank;
    if (1..d).contains(&rank) && found.span.is_resolved() && rank < problem.observed_rows()?.count {
        found.take_basic_solution(&problem)?;
    }
    Ok(found)
}

impl Identified {
    /// Moves x along the null space until it is zero on the dependent columns, and refines it.
    fn take_basic_solution(&mut self, problem: &Problem<'_>) -> Result<()> {
        let (runtime, span, k) = (problem.runtime, &self.span, self.x.cols);
        let (norms, dependent) = (&span.column_norms, span.dependent());
        let weight = |i: usize, j: usize| self.x[(dependent[i], j)] * -norms[dependent[i]];
        let (mut z, _) =
            span.null_vectors(runtime, &Matrix::from_fn(dependent.len(), k, weight)?)?;
        z.columns_mut().for_each(|column| divide(column, norms));

        let (mut x, inverse) = (z.plus(self.x.copy()?)?, span.inverse(runtime)?);
        let (mut distances, mut squares) = (vec![0.0; k], Vec::new());
        for _ in 0..2 {
            let mut step = correction(problem, span, &inverse, &x, Residual::Compensated)?;
            step.change.columns_mut().for_each(|column| divide(column, norms));
            (x, squares) = (x.plus(step.change)?, step.squares);
            distances.iter_mut().zip(step.gains).for_each(|(sum, gain)| *sum += gain.sqrt());
        }
        for j in 0..k {
            if SQUARE_RANGE.contains(&self.residual_norms[j]) {
                self.x.col_mut(j).copy_from_slice(x.col(j));
                (self.residual_norms[j], self.distances[j]) = (squares[j].sqrt(), distances[j]);
            }
        }
        Ok(())
    }
}

/// One step of refinement on the columns that are kept.
struct Correction {
    /// Of D·x.
    change: Matrix,
    /// Each ‖r‖² before the step, and what the step takes off it.
    squares: Vec<f64>,
    gains: Vec<f64>,
}

fn correction(
    problem: &Problem<'_>,
    span: &Span,
    inverse: &Matrix,
    x: &Matrix,
    residual: Residual,
) -> Result<Correction> {
    let (mut g, squares) = problem.gradient(x, residual)?;
    g.columns_mut().for_each(|column| divide(column, &span.column_norms));
    let in_range = product(problem.runtime, inverse.faer().transpose(), g.faer())?;
    let gains = (0..x.cols).map(|j| dot(in_range.col(j), in_range.col(j))).collect();
    let change = product(problem.runtime, inverse.faer(), in_range.faer())?;
    Ok(Correction { change, squares, gains })
}

/// Marks the coefficients, from the triangle alone.
pub fn unidentified(runtime: &dyn Runtime, span: &Span) -> Result<Vec<bool>> {
    marks(runtime, span, None)
}

/// The same, with one pass over `rows` if there are any.
fn marks(runtime: &dyn Runtime, span: &Span, rows: Option<&Problem<'_>>) -> Result<Vec<bool>> {
    let (d, nullity) = (span.order.len(), span.dependent().len());
    if nullity == 0 {
        return Ok(vec![false; d]);
    }
    let weights = if nullity <= MOST_VECTORS {
        Matrix::identity(nullity)?
    } else {
        Matrix::from_fn(nullity, MOST_VECTORS, |i, j| 1.5 + scrambled(i, j) / 2.0)?
    };
    let (mut z, mut null_residuals) = span.null_vectors(runtime, &weights)?;
    let (sizes, inverse) =
        (Vec::from_iter((0..z.cols).map(|j| norm(z.col(j)))), span.inverse(runtime)?);

    if let Some(problem) = rows {
        let mut unscaled = z.copy()?;
        unscaled.columns_mut().for_each(|column| divide(column, &span.column_norms));
        let Correction { change, squares, gains } =
            correction(problem, span, &inverse, &unscaled, Residual::CompensatedHomogeneous)?;
        z = z.plus(change)?;
        null_residuals = squares.iter().zip(gains).map(|(a, b)| (a - b).abs().sqrt()).collect();
    }

    // A change of norm e in A·z moves entry i by at most e times the norm of row i of R⁻¹.
    let (sensitivities, floor) = (row_norms(&inverse)?, if rows.is_some() { 0.0 } else { UNSEEN });
    let is_clear = |i: usize, j: usize| {
        let error = 4.0 * null_residuals[j] + 2.0 * f64::EPSILON * sizes[j];
        z[(i, j)].abs() > f64::max(sensitivities[i] * error, floor * sizes[j])
    };
    let mut is_marked = Vec::from_iter((0..d).map(|i| (0..z.cols).any(|j| is_clear(i, j))));
    span.dependent().iter().for_each(|&i| is_marked[i] = true);

    // Among ill-conditioned columns that bound is wide. A large entry within it counts too, unless
    // the dependence holds as well without those columns.
    let is_large = |i: usize| (0..z.cols).any(|j| z[(i, j)].abs() > LARGE * sizes[j]);
    if (0..d).any(|i| is_large(i) && !is_marked[i]) {
        let left = null_residuals_within(runtime, span, &is_marked, &weights)?;
        if (0..z.cols).any(|j| left[j] > 2.0 * null_residuals[j] + TRIANGLE_ERROR * sizes[j]) {
            (0..d).for_each(|i| is_marked[i] |= is_large(i));
        }
    }
    Ok(is_marked)
}

/// The least norms of R·z, for the z of [`Span::null_vectors`] held to zero outside `support`.
fn null_residuals_within(
    runtime: &dyn Runtime,
    span: &Span,
    support: &[bool],
    weights: &Matrix,
) -> Result<Vec<f64>> {
    let own = Vec::from_iter((0..span.rank).filter(|&place| support[span.order[place]]));
    let sums = span.combination(runtime, weights)?;
    let columns = Matrix::from_fn(span.r.rows, own.len(), |i, j| span.r[(i, own[j])])?;
    let both = triangularize(runtime, columns.beside(&sums.data, sums.cols)?, own.len())?;
    Ok((own.len()..both.cols).map(|j| norm(&both.col(j)[own.len()..])).collect())
}
