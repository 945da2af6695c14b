//! Rounds x to the caller's format, and makes the objectives those of the rounded x.

use super::candidate::{Candidate, Column};
use super::nearest_plane::nearest_plane;
use super::tolerance::{OBJECTIVE_ERROR, Tolerance};
use crate::error::Result;
use crate::matrix::{Matrix, Precision};
use crate::solve::api::solution::RFactor;
use crate::solve::dense::factor::Factor;
use crate::solve::dense::rank::units;
use crate::solve::iterate::{Refined, quotient};
use crate::solve::problem::Problem;
use crate::source::Residual;

/// Up to this condition number, users expect each entry of x to be the nearest to the true one.
/// Beyond it, a few roundings of the data would move x further than the nearest plane does.
const NEAREST_ENTRY_CONDITION: f64 = 1e4;

/// How well the factor knows ‖A·v‖ on the subspace of a solution.
#[derive(Clone, Copy)]
pub struct Metric<'a> {
    pub factor: &'a Factor,
    /// Of the column-scaled A.
    pub condition: f64,
    /// The relative error of ‖A·v‖², if it is small.
    pub error: Option<f64>,
}

/// The rank, the condition number and the basis are left for the caller to fill in.
pub fn round(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    refined: Refined,
    precision: Precision,
) -> Result<Candidate> {
    let Refined { x, objectives, errors, iterations, converged } = refined;
    let factor = metric.factor;
    let mut columns = Vec::from_iter((0..x.cols).map(|j| {
        let rhs_norm = objectives[j].sqrt().hypot(factor.image_norm(x.col(j)));
        Column {
            objective: objectives[j],
            length: factor.length(x.col(j)),
            tolerance: Tolerance { precision, epsilon: problem.profile.epsilon, rhs_norm },
            unrounded: (objectives[j], errors[j]),
            rounding_error: 0.0,
        }
    }));

    // 1. Round, and add what that costs by the factor's account.
    let mut in_doubt =
        columns.iter().any(|c| c.tolerance.is_lost_to_cancellation(c.residual(), c.length));
    let x = if precision == Precision::Double && problem.scales.is_none() {
        x
    } else {
        let (rounded, moves) = round_entries(problem, metric, &x, &columns)?;
        for (column, moved) in columns.iter_mut().zip(moves) {
            in_doubt |= !is_predictable(column, moved, metric.error);
            column.objective += moved * moved;
            column.rounding_error = quotient(moved, column.length);
        }
        rounded
    };

    // 2. Read A again, unless bounds have shown that the objectives are right.
    if in_doubt {
        let (_, objectives) = problem.gradient(&x, Residual::Compensated)?;
        columns
            .iter_mut()
            .zip(objectives)
            .for_each(|(column, measured)| column.objective = measured);
    }

    // 3. A summary has rounding errors of its own, and the rows that would show them are gone.
    if problem.profile.summarised_rows.is_some() {
        columns.iter_mut().for_each(|c| c.objective += (f64::EPSILON / 2.0 * c.length).powi(2));
    }
    // The rows of a wide problem are no smaller than A, and are not kept.
    let r_factor = (factor.r.rows >= factor.r.cols)
        .then(|| RFactor { r: factor.r.clone(), units: units(problem, factor) });
    Ok(Candidate {
        x,
        columns,
        r_factor,
        rank: 0,
        cond: f64::NAN,
        basis: None,
        iterations,
        converged,
    })
}

/// Whether the objective rises by just `moved`², which it does at the optimum of an exact factor.
fn is_predictable(column: &Column, moved: f64, metric_error: Option<f64>) -> bool {
    let (objective, estimates) = column.unrounded;
    let distance = if estimates.is_at_full_precision() {
        0.0
    } else {
        (objective * (1.0 - estimates.ratio_bound.powi(-2))).sqrt()
    };
    // A sketch may shorten or lengthen a vector twofold.
    let error = metric_error.unwrap_or(3.0) * moved * moved + 4.0 * moved * distance;
    error <= OBJECTIVE_ERROR * (objective + moved * moved)
}

/// The rounded x, and how far each column of A·x has moved.
fn round_entries(
    problem: &Problem<'_>,
    metric: Metric<'_>,
    x: &Matrix,
    columns: &[Column],
) -> Result<(Matrix, Vec<f64>)> {
    let factor = metric.factor;
    let round =
        |(i, j), value| problem.representable((i, j), value, columns[j].tolerance.precision);
    let moved = |rounded: &Matrix, j: usize| {
        let changes = rounded.col(j).iter().zip(x.col(j)).map(|(new, old)| new - old);
        factor.image_norm(&Vec::from_iter(changes))
    };
    let mut rounded = Matrix::from_fn(x.rows, x.cols, |i, j| round((i, j), x[(i, j)]))?;
    let mut moves = Vec::from_iter((0..x.cols).map(|j| moved(&rounded, j)));

    // Where that spoils the fit, look for a better point nearby. A very wide A has no room for its d × d.
    let spoilt = |j: &usize| {
        !columns[*j].tolerance.is_negligible_in_quadrature(columns[*j].residual(), 2.0 * moves[*j])
    };
    let spoilt = Vec::from_iter((0..x.cols).filter(spoilt));
    let has_room = x.rows <= (2 * factor.r.rows).max(256);
    if !spoilt.is_empty() && metric.condition > NEAREST_ENTRY_CONDITION && has_room {
        let nearer = nearest_plane(problem.runtime, factor, x, round)?;
        for j in spoilt {
            let distance = moved(&nearer, j);
            if distance < moves[j] {
                rounded.col_mut(j).copy_from_slice(nearer.col(j));
                moves[j] = distance;
            }
        }
    }
    Ok((rounded, moves))
}
