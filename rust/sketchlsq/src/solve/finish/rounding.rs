//! Rounds x to the caller's format, and finds the residual of the rounded x.
//!
//! At the optimum, r is orthogonal to the range of A, so a change δx raises ‖r‖² by exactly
//! ‖A·δx‖². A triangular factor gives that as ‖R·D·δx‖², with no pass over A. A is read again only
//! if the factor is too rough for that, or x too far from the optimum.

use std::sync::Arc;

use super::candidate::{Candidate, Column};
use super::nearest_plane::nearest_plane;
use super::tolerance::{OBJECTIVE_ERROR, Tolerance};
use crate::error::Result;
use crate::linalg::vector::{norm, scaled_norm, scaled_times};
use crate::matrix::{Matrix, Precision};
use crate::solve::evidence::{Evidence, quotient};
use crate::solve::iterate::{ErrorEstimates, Refined};
use crate::solve::problem::Problem;
use crate::solve::solution::RFactor;
use crate::source::Residual;

/// Up to this κ, users expect each entry of x to be the nearest to the true one. Beyond it, a few
/// roundings of the data would move x further than nearest-plane rounding does.
const NEAREST_ENTRY_CONDITION: f64 = 1e4;

/// ‖A·v‖ ≈ ‖R·D·v‖, on the subspace that holds the solution.
#[derive(Clone, Copy)]
pub struct Metric<'a> {
    pub r: &'a Arc<Matrix>,
    /// The diagonal of D.
    pub norms: &'a [f64],
    /// κ on that subspace.
    pub condition: f64,
    /// The relative error of ‖R·D·v‖², if it is known to be small.
    pub error: Option<f64>,
}

impl Metric<'_> {
    fn image_norm(&self, v: &[f64]) -> f64 {
        norm(&scaled_times(self.r, self.norms, v))
    }
}

/// [`round`] for an x with this `evidence`, whose residual has yet to be measured.
pub fn measure_and_round(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    x: Matrix,
    evidence: Evidence,
    precision: Precision,
) -> Result<Candidate> {
    let (_, objectives) = problem.gradient(&x, Residual::Plain)?;
    round(problem, metric, Refined::new(x, objectives, evidence, 0), precision)
}

pub fn round(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    refined: Refined,
    precision: Precision,
) -> Result<Candidate> {
    let Refined { mut x, mut objectives, errors, evidence, iterations } = refined;
    let mut columns = Vec::from_iter((0..x.cols).map(|j| {
        let residual = objectives[j].sqrt();
        let rhs_norm = residual.hypot(metric.image_norm(x.col(j)));
        Column {
            residual,
            scaled_norm: scaled_norm(x.col(j), metric.norms),
            tolerance: Tolerance { precision, epsilon: problem.profile.epsilon, rhs_norm },
            unrounded_residual: residual,
            evidence: evidence[j],
            backward_error: errors[j].backward_error,
            rounding_error: Some(0.0),
        }
    }));

    // 1. Round, and add ‖R·D·δx‖² to each objective.
    let mut must_measure =
        columns.iter().any(|c| c.tolerance.is_lost_to_cancellation(c.residual, c.scaled_norm));
    if precision == Precision::Single || problem.scales.is_some() {
        let moves;
        (x, moves) = round_entries(problem, metric, &x, &columns)?;
        for (j, moved) in moves.into_iter().enumerate() {
            must_measure |= !is_predictable(objectives[j], &errors[j], moved, metric.error);
            objectives[j] += moved * moved;
            columns[j].rounding_error = Some(quotient(moved, columns[j].scaled_norm));
        }
    }

    // 2. Make a pass over A, unless bounds have shown that the objectives are right.
    if must_measure {
        objectives = problem.gradient(&x, Residual::Compensated)?.1;
    }

    // 3. If A stands for rows that are gone, allow for the rounding errors made in reducing them.
    let allowance =
        if problem.profile.summarised_rows.is_some() { f64::EPSILON / 2.0 } else { 0.0 };
    for (column, objective) in columns.iter_mut().zip(objectives) {
        column.residual = (objective + (allowance * column.scaled_norm).powi(2)).sqrt();
    }

    // The "factor" of a wide problem is as large as A, and is not kept.
    let r_factor = (metric.r.rows >= metric.r.cols).then(|| RFactor {
        r: metric.r.clone(),
        norms: problem.unscaled_norms(metric.norms),
        error: metric.error,
    });
    Ok(Candidate { r_factor, ..Candidate::new(x, columns, iterations) })
}

/// Whether the objective rises by `moved`², to within [`OBJECTIVE_ERROR`]. The two errors in that
/// are the metric's own, and the cross term 2·‖A·δx‖·‖A(x − x*)‖.
fn is_predictable(
    objective: f64,
    errors: &ErrorEstimates,
    moved: f64,
    metric_error: Option<f64>,
) -> bool {
    let distance = if errors.is_at_full_precision() {
        0.0
    } else {
        (objective * (1.0 - errors.ratio_bound.powi(-2))).sqrt()
    };
    // A sketch may halve or double a norm.
    let error = metric_error.unwrap_or(3.0) * moved * moved + 4.0 * moved * distance;
    error <= OBJECTIVE_ERROR * (objective + moved * moved)
}

/// The rounded x, and ‖R·D·δx‖ for each column.
fn round_entries(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    x: &Matrix,
    columns: &[Column],
) -> Result<(Matrix, Vec<f64>)> {
    let round =
        |(i, j), value| problem.representable((i, j), value, columns[j].tolerance.precision);
    let moved = |rounded: &Matrix, j: usize| {
        let changes = rounded.col(j).iter().zip(x.col(j)).map(|(new, old)| new - old);
        metric.image_norm(&Vec::from_iter(changes))
    };
    let mut rounded = Matrix::from_fn(x.rows, x.cols, |i, j| round((i, j), x[(i, j)]))?;
    let mut moves = Vec::from_iter((0..x.cols).map(|j| moved(&rounded, j)));

    // Where that raises the residual, look for a better lattice point. It needs a d × d triangle,
    // for which a very wide A has no room.
    let is_raised = |&j: &usize| {
        !columns[j].tolerance.is_negligible_in_quadrature(columns[j].residual, 2.0 * moves[j])
    };
    let raised = Vec::from_iter((0..x.cols).filter(is_raised));
    let has_room = x.rows <= (2 * metric.r.rows).max(256);
    if !raised.is_empty() && metric.condition > NEAREST_ENTRY_CONDITION && has_room {
        let nearer = nearest_plane(problem.runtime, metric.r, metric.norms, x, round)?;
        for j in raised {
            let distance = moved(&nearer, j);
            if distance < moves[j] {
                rounded.col_mut(j).copy_from_slice(nearer.col(j));
                moves[j] = distance;
            }
        }
    }
    Ok((rounded, moves))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{matrix, minus, noise, times};
    use crate::solve::dense::factor::TriangularInverse;
    use crate::solve::iterate::Preconditioner;
    use crate::solve::testing::with_problem;

    #[test]
    fn the_residual_is_that_of_the_rounded_x() {
        let (a, entries) =
            (matrix(80, 6, |i, j| (9.0 + i as f64 / 80.0).powi(j as i32)), noise(80, 1, 0));
        let b = matrix(80, 1, |i, _| (i as f64 / 20.0).sin() + 1e-6 * entries[(i, 0)]);
        with_problem(&a, &b, |problem, factor| {
            let x = TriangularInverse::whole(&factor).apply(problem.runtime, &factor.c).unwrap();
            let metric = factor.metric(1.0, Some(0.0));
            let found = measure_and_round(problem, metric, x, Evidence::Unknown, Precision::Single)
                .unwrap();
            let (column, truth) = (found.columns[0], norm(&minus(&b, &times(&a, &found.x)).data));
            assert!(found.x.data.iter().all(|&entry| entry == Precision::Single.round(entry)));
            assert!((column.residual / truth - 1.0).abs() < 1e-4);
            assert!(column.residual > 1.5 * column.unrounded_residual);
        });
    }
}
