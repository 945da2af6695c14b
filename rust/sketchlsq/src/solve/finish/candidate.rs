//! A rounded and measured solution, and the report on it.

use super::tolerance::Tolerance;
use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::api::options::Method;
use crate::solve::api::solution::{Algorithm, RFactor, Solution};
use crate::solve::iterate::ErrorEstimates;
use crate::solve::problem::Problem;

/// How a solution was reached.
#[derive(Clone, Copy)]
pub struct Provenance {
    pub method: Method,
    pub route: Algorithm,
    pub is_rank_known: bool,
    /// The sketch's size and the solve's seed.
    pub sketch: Option<(usize, Option<u64>)>,
}

impl Provenance {
    pub const DIRECT: Self =
        Self { method: Method::Direct, route: Algorithm::Qr, is_rank_known: true, sketch: None };
}

pub struct Candidate {
    /// As the caller will hold it, but for the problem's scales.
    pub x: Matrix,
    pub columns: Vec<Column>,
    pub rank: usize,
    pub cond: f64,
    /// Spans the x of this rank that have least norm. None at full rank.
    pub basis: Option<Matrix>,
    pub r_factor: Option<RFactor>,
    pub iterations: usize,
    pub converged: bool,
}

/// What is known of one column of the rounded x.
#[derive(Clone, Copy)]
pub struct Column {
    pub objective: f64,
    /// ‖x‖ with A's columns of length 1.
    pub length: f64,
    pub tolerance: Tolerance,
    /// The objective and the quality before rounding.
    pub unrounded: (f64, ErrorEstimates),
    /// What rounding added to the backward error.
    pub rounding_error: f64,
}

impl Column {
    pub fn residual(&self) -> f64 {
        self.objective.sqrt()
    }

    pub fn is_worse_than(&self, other: &Self) -> bool {
        self.tolerance.is_worse((self.residual(), self.length), (other.residual(), other.length))
    }
}

impl Candidate {
    /// Takes over those columns of `other` that `better(j, ours, theirs)` picks. Says if any were.
    pub fn take_from(
        &mut self,
        other: &Self,
        better: impl Fn(usize, &Column, &Column) -> bool,
    ) -> bool {
        let mut taken = false;
        for (j, (ours, theirs)) in self.columns.iter_mut().zip(&other.columns).enumerate() {
            if other.converged && better(j, ours, theirs) {
                self.x.col_mut(j).copy_from_slice(other.x.col(j));
                (*ours, taken) = (*theirs, true);
            }
        }
        if taken && other.rank > self.rank {
            (self.rank, self.cond) = (other.rank, other.cond);
        }
        taken
    }

    pub fn report(
        self,
        problem: &Problem<'_>,
        provenance: Provenance,
        eps: Option<f64>,
    ) -> Result<Solution> {
        let Self { x, columns, rank, cond, iterations, r_factor, .. } = self;
        let one_shot = provenance.method == Method::Sketch;

        // Before rounding: the worst bound among the columns that are short of full precision.
        let exact =
            provenance.method == Method::Direct || (self.converged && !one_shot && eps.is_none());
        let errors = columns.iter().map(|column| column.unrounded.1);
        let rough = errors.filter(|estimates| !exact && !estimates.is_at_full_precision());
        let bound = rough.map(|estimates| estimates.ratio_bound).fold(1.0, f64::max);
        // A solve that failed with no factor has no bound at all.
        let bound = if self.converged || r_factor.is_some() { bound } else { f64::INFINITY };
        let within = eps.is_some_and(|eps| bound <= 1.0 + eps);
        // Refinement that converged without reaching `eps` stopped at full precision.
        let bound = if self.converged && !one_shot && !within { 1.0 } else { bound };

        // After it. Rounding is backward stable too, unless x has underflowed.
        let ratio = |c: &Column| c.tolerance.ratio(c.residual(), c.unrounded.0.sqrt());
        let bound = bound * columns.iter().map(ratio).fold(1.0, f64::max);
        // The rows behind a summary could show a residual as large as its rounding errors.
        let is_vouched = |c: &Column| {
            c.tolerance.is_negligible_in_quadrature(c.residual(), 4.0 * f64::EPSILON * c.length)
        };
        let vouched = problem.profile.summarised_rows.is_none() || columns.iter().all(is_vouched);
        let errors = columns.iter().map(|c| c.unrounded.1.backward_error + c.rounding_error);
        let backward_error =
            errors.max_by(f64::total_cmp).unwrap_or(0.0) / (x.rows.max(1) as f64).sqrt();
        let held = |c: &Column| {
            c.rounding_error <= 8.0 * c.tolerance.precision.epsilon() || ratio(c) == 1.0
        };
        let converged = match (one_shot, columns.iter().all(held)) {
            (_, false) => Some(false),
            (true, _) => within.then_some(true),
            _ => Some(self.converged),
        };

        let objectives = columns.iter().map(|column| column.objective).enumerate();
        Ok(Solution {
            x: problem.restore(x)?,
            residual_norms: objectives.map(|(j, value)| problem.residual_norm(j, value)).collect(),
            rank,
            cond: (rank > 0 && !cond.is_nan()).then_some(cond),
            residual_bound: (vouched && bound.is_finite()).then_some(bound),
            backward_error: (!backward_error.is_nan()).then_some(backward_error),
            converged,
            method: provenance.method,
            sketch_size: provenance.sketch.map(|(rows, _)| rows),
            iterations,
            seed: provenance.sketch.and_then(|(_, seed)| seed),
            route: provenance.route,
            is_rank_known: provenance.is_rank_known,
            r_factor,
        })
    }
}
