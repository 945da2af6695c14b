//! Least squares within a box: minimise ‖b − A·x‖ subject to lower ≤ x ≤ upper.
//!
//! The triangle of [A b] has the same residual norm at every x, so `active_set.rs` solves the
//! problem on that, with the factors of `updated_qr.rs`. Both steps are backward stable. x is then
//! rounded into the box, and its residual is measured on A.

mod active_set;
mod updated_qr;

use self::active_set::{ActiveSet, Outcome, Point, Precisions};
use crate::error::Result;
use crate::exec::partition::volume;
use crate::linalg::householder::triangularize;
use crate::linalg::vector::{norm, scale, scaled_norm};
use crate::matrix::{Matrix, Precision};
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::finish::{Candidate, Column, Tolerance};
use crate::solve::options::Bounds;
use crate::solve::problem::Problem;
use crate::solve::rank::{QR_NOISE, cutoff};
use crate::source::Residual;

/// The κ up to which the solution without bounds is accurate enough to start from.
const MOST_START_CONDITION: f64 = 1e8;

/// Whether `x`, in the units of `problem`, is within `bounds`.
pub fn holds(problem: &Problem<'_>, bounds: Bounds<'_>, x: &Matrix) -> bool {
    let is_inside = |i: usize, j: usize| {
        let entry = libm::scalbn(x[(i, j)], problem.exponent(i, j));
        bounds.lower[i] <= entry && entry <= bounds.upper[i]
    };
    (0..x.cols).all(|j| (0..x.rows).all(|i| is_inside(i, j)))
}

/// Amends `free`, the solution without bounds that this `triangle` gave.
pub fn solve(
    problem: &mut Problem<'_>,
    (bounds, precision): (Bounds<'_>, Precision),
    triangle: Matrix,
    mut free: Candidate,
) -> Result<Candidate> {
    problem.runtime.note(format_args!("some bounds are met: an active-set method on the triangle"));
    let (d, cutoff) = (problem.profile.cols, cutoff(problem.profile.epsilon));
    let is_regular = free.rank == d && free.cond * cutoff < 0.1 && free.cond < MOST_START_CONDITION;
    let small = Small::new(problem, (bounds, precision), triangle, &mut free.x)?;

    let mut outcomes = Vec::from_iter((0..free.x.cols).map(|_| None));
    let (runtime, boxes) = (
        problem.runtime,
        Vec::from_iter((0..free.x.cols).map(|j| small.scaled_bounds(problem, j))),
    );
    let (x, tasks) = (&free.x, outcomes.iter_mut().zip(boxes).enumerate());
    runtime.for_each(volume([d, d, d, x.cols]), tasks, |(j, (outcome, bounds))| {
        let start = Vec::from_iter(x.col(j).iter().zip(&small.norms).map(|(x, norm)| x * norm));
        let both = small.rows.block(0..small.rows.rows, 0..d)?.beside(small.rows.col(d + j), 1)?;
        let start = Some(&start[..]).filter(|_| is_regular);
        *outcome = Some(ActiveSet::new(runtime, both, bounds, start, small.precisions)?.solve()?);
        Ok(())
    })?;
    let outcomes = Vec::from_iter(outcomes.into_iter().flatten());

    let mut found = small.measured(problem, &outcomes, |it| &it.sure)?;
    if outcomes.iter().any(|it| it.doubtful.is_some()) {
        let other =
            small.measured(problem, &outcomes, |it| it.doubtful.as_ref().unwrap_or(&it.sure))?;
        let merit = |it: &Column| small.precisions.merit(it.residual, it.scaled_norm);
        found.take_from(&other, |_, ours, theirs| merit(theirs) < merit(ours));
    }
    Ok(Candidate { x: found.x, columns: found.columns, iterations: found.iterations, ..free })
}

/// The triangle with any penalty, and with its columns brought near unit norm.
struct Small<'a> {
    rows: Matrix,
    /// The powers of two that A's columns were divided by, so that bounds stay exact.
    norms: Vec<f64>,
    bounds: Bounds<'a>,
    precision: Precision,
    precisions: Precisions,
}

impl<'a> Small<'a> {
    /// Bounds far from zero can make ‖A·x‖ far larger than ‖b‖. `problem` and `x` are then
    /// rescaled.
    fn new(
        problem: &mut Problem<'_>,
        (bounds, precision): (Bounds<'a>, Precision),
        triangle: Matrix,
        x: &mut Matrix,
    ) -> Result<Self> {
        let (d, epsilon) = (problem.profile.cols, problem.profile.epsilon);
        let mut rows = problem.with_penalty_rows(triangle)?;
        if rows.rows == 0 {
            rows = Matrix::zeros(1, rows.cols)?;
        } else if rows.rows > d + 1 {
            rows = triangularize(problem.runtime, rows, d)?;
        }
        let exponent = |size: f64| if size > 0.0 { libm::ilogb(size) } else { -5000 };
        let exponents = Vec::from_iter((0..d).map(|i| exponent(norm(rows.col(i)))));

        for j in 0..x.cols {
            let least = |i: usize| bounds.lower[i].max(-bounds.upper[i]);
            let sizes = (0..d).map(|i| exponents[i] + exponent(least(i)) - problem.exponent(i, j));
            if let Some(size) = sizes.max().filter(|&size| size > 200) {
                let scales = problem.scales.get_or_insert_with(|| vec![1.0; rows.cols]);
                let by = libm::scalbn(1.0, -size.min(1000 + libm::ilogb(scales[d + j]).min(0)));
                scales[d + j] *= by;
                scale(rows.col_mut(d + j), by);
                scale(x.col_mut(j), by);
            }
        }

        let power = |&it: &i32| if it > -1000 { libm::scalbn(1.0, it) } else { 1.0 };
        let norms = Vec::from_iter(exponents.iter().map(power));
        (0..d).for_each(|i| scale(rows.col_mut(i), norms[i].recip()));
        let precisions = Precisions {
            cutoff: cutoff(problem.profile.epsilon).max(QR_NOISE),
            product: epsilon.max(precision.epsilon()).max(2.0 * f64::EPSILON),
        };
        Ok(Self { rows, norms, bounds, precision, precisions })
    }

    /// The power of two that takes entry (i, j) of the small problem's x to the caller's units.
    fn exponent(&self, problem: &Problem<'_>, i: usize, j: usize) -> i32 {
        problem.exponent(i, j) - libm::ilogb(self.norms[i])
    }

    fn scaled_bounds(&self, problem: &Problem<'_>, j: usize) -> Vec<(f64, f64)> {
        let pair = |i: usize| {
            let scaled = |bound| libm::scalbn(bound, -self.exponent(problem, i, j));
            // An empty column has no units, and its bound may then overflow.
            (scaled(self.bounds.lower[i]).min(1e150), scaled(self.bounds.upper[i]).max(-1e150))
        };
        (0..self.norms.len()).map(pair).collect()
    }

    /// Rounds the point that `pick` takes from each outcome, and measures it on A.
    fn measured(
        &self,
        problem: &Problem<'_>,
        outcomes: &[Outcome],
        pick: impl Fn(&Outcome) -> &Point,
    ) -> Result<Candidate> {
        let d = self.norms.len();
        let x = Matrix::from_fn(d, outcomes.len(), |i, j| {
            let entry = libm::scalbn(pick(&outcomes[j]).x[i], self.exponent(problem, i, j));
            libm::scalbn(self.bounds.round_into(i, entry, self.precision), -problem.exponent(i, j))
        })?;
        let norms = Vec::from_iter((0..d).map(|i| self.norms[i] * norm(self.rows.col(i))));
        let column = |(j, outcome): (usize, &Outcome)| {
            let (precision, epsilon) = (self.precision, problem.profile.epsilon);
            let tolerance = Tolerance { precision, epsilon, rhs_norm: norm(self.rows.col(d + j)) };
            let evidence = if outcome.is_optimal {
                Evidence::Proved(Theorem::ActiveSet)
            } else {
                Evidence::Unknown
            };
            let intended = pick(outcome).residual;
            Column::transformed(
                evidence,
                (intended, intended),
                scaled_norm(x.col(j), &norms),
                tolerance,
            )
        };
        let mut columns = Vec::from_iter(outcomes.iter().enumerate().map(column));

        // Plain sums have a relative error of about ε·‖D·x‖ ÷ ‖r‖.
        let cancels = columns.iter().any(|it| it.scaled_norm > 1e3 * it.residual);
        let sums = if cancels { Residual::Compensated } else { Residual::Plain };
        for (column, objective) in columns.iter_mut().zip(problem.gradient(&x, sums)?.1) {
            column.residual = objective.sqrt();
            // Up to the errors of the triangle and of rounding x, that is what was intended.
            let error = 8.0 * self.precisions.product * column.scaled_norm;
            if column.residual <= column.unrounded_residual + error {
                column.rounding_error = Some(0.0);
            }
        }
        Ok(Candidate::new(x, columns, outcomes.iter().map(|it| it.steps).max().unwrap_or(0)))
    }
}
