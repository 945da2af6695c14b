//! What a route returns: a rounded x, its measured residuals, and the evidence for it.

use super::tolerance::{ROUNDING_SPREAD, Tolerance};
use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::evidence::Evidence;
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::solution::{Algorithm, RFactor};

/// The router, as a route sees it when it has a dense subproblem to solve.
pub type Subsolver = fn(&mut Problem<'_>, &Options<'_>) -> Result<Candidate>;

/// What ran.
#[derive(Clone, Copy)]
pub struct Provenance {
    pub method: Method,
    pub algorithm: Algorithm,
    /// The rows of the sketch, and the seed that draws it again.
    pub sketch: Option<(usize, Option<u64>)>,
}

impl Provenance {
    pub const QR: Self = Self::direct(Algorithm::Qr);

    pub const fn direct(algorithm: Algorithm) -> Self {
        Self { method: Method::Direct, algorithm, sketch: None }
    }

    pub const fn preconditioned(algorithm: Algorithm) -> Self {
        Self { method: Method::Precondition, algorithm, sketch: None }
    }
}

pub struct Candidate {
    /// As the caller will hold it, but for the problem's powers of two.
    pub x: Matrix,
    /// One for each right-hand side.
    pub columns: Vec<Column>,
    /// If it is not known, an upper bound.
    pub rank: usize,
    pub is_rank_known: bool,
    /// The columns that were judged at the precision of `f32`, if that lowered the rank.
    pub rounded_columns: Option<Vec<bool>>,
    /// False if x should have been moved along the null space to the least norm, and could not be.
    pub is_least_norm: bool,
    /// Why no sparse plan gave evidence for it, and what the user can do.
    pub failure: Option<String>,
    /// NaN if there is no estimate.
    pub cond: f64,
    /// Spans the orthogonal complement of the null space. None at full rank.
    pub basis: Option<Matrix>,
    pub r_factor: Option<RFactor>,
    pub iterations: usize,
    pub provenance: Provenance,
}

/// What is known of one column of x.
#[derive(Clone, Copy)]
pub struct Column {
    /// ‖r‖ for the rounded x.
    pub residual: f64,
    /// ‖D·x‖.
    pub scaled_norm: f64,
    /// For its right-hand side.
    pub tolerance: Tolerance,
    /// ‖r‖ before rounding. That is the x to which the next two fields refer.
    pub unrounded_residual: f64,
    /// What the route has shown.
    pub evidence: Evidence,
    /// NaN if it was not estimated.
    pub backward_error: f64,
    /// ‖A·δx‖ ÷ ‖D·x‖ for the change δx that rounding made. None if x was computed from a change of
    /// variables, whose rounding errors show only in the residual.
    pub rounding_error: Option<f64>,
}

impl Column {
    /// For an x that should have the residual `intended`, and was measured to have `residual`.
    pub fn transformed(
        evidence: Evidence,
        (residual, intended): (f64, f64),
        scaled_norm: f64,
        tolerance: Tolerance,
    ) -> Self {
        Self {
            residual,
            scaled_norm,
            tolerance,
            unrounded_residual: intended,
            evidence,
            backward_error: f64::NAN,
            rounding_error: None,
        }
    }

    pub(crate) fn objective(&self) -> f64 {
        self.residual * self.residual
    }

    /// Whether ‖r‖ is down to the error of forming A·x in `f64`, and `other` cancels about as
    /// heavily. If its residual is smaller, that is then by chance.
    fn is_as_exact_as(&self, other: &Self) -> bool {
        self.residual <= f64::EPSILON * self.scaled_norm.min(other.scaled_norm)
            && self.scaled_norm <= ROUNDING_SPREAD * other.scaled_norm
    }

    pub(crate) fn is_worse_than(&self, other: &Self) -> bool {
        let fit = |column: &Self| (column.residual, column.scaled_norm);
        // `is_worse` allows for chance in the rounding of x, which cannot explain a difference that
        // was there before it.
        let unrounded = self.unrounded_residual.min(self.residual);
        !self.is_as_exact_as(other)
            && (self.tolerance.is_worse(fit(self), fit(other))
                || self.tolerance.exceeds(unrounded, other.residual))
    }
}

impl Candidate {
    /// Of full rank, by QR. The route amends whatever differs.
    pub fn new(x: Matrix, columns: Vec<Column>, iterations: usize) -> Self {
        Self {
            rank: x.rows,
            x,
            columns,
            is_rank_known: true,
            rounded_columns: None,
            is_least_norm: true,
            failure: None,
            cond: f64::NAN,
            basis: None,
            r_factor: None,
            iterations,
            provenance: Provenance::QR,
        }
    }

    /// As [`Evidence::meets`], for every column.
    pub fn meets(&self, eps: Option<f64>) -> bool {
        self.columns.iter().all(|column| column.evidence.meets(eps))
    }

    pub fn uncertified(mut self) -> Self {
        self.columns.iter_mut().for_each(|column| column.evidence = Evidence::Unknown);
        self
    }

    /// A route that gives up must not return an x that fits worse than zero does.
    pub fn or_zero(mut self, problem: &Problem<'_>, eps: Option<f64>) -> Result<Self> {
        if self.meets(eps) || self.provenance.method == Method::Sketch {
            return Ok(self);
        }
        for (j, rhs_norm) in problem.rhs_norms()?.into_iter().enumerate() {
            let column = &mut self.columns[j];
            if !column.evidence.meets(eps)
                && (column.residual > rhs_norm || column.residual.is_nan())
            {
                self.x.col_mut(j).fill(0.0);
                *column = Column::transformed(
                    Evidence::Unknown,
                    (rhs_norm, rhs_norm),
                    0.0,
                    column.tolerance,
                );
            }
        }
        Ok(self)
    }

    /// In the caller's units.
    pub fn residual_norms(&self, problem: &Problem<'_>) -> Vec<f64> {
        let unscaled = |(j, c): (usize, &Column)| c.residual / problem.scale(self.x.rows + j);
        self.columns.iter().enumerate().map(unscaled).collect()
    }

    /// Takes over those columns of `other` that `better(j, ours, theirs)` picks. Says if any were.
    pub fn take_from(
        &mut self,
        other: &Self,
        better: impl Fn(usize, &Column, &Column) -> bool,
    ) -> bool {
        let mut taken = false;
        for (j, (ours, theirs)) in self.columns.iter_mut().zip(&other.columns).enumerate() {
            if better(j, ours, theirs) {
                self.x.col_mut(j).copy_from_slice(other.x.col(j));
                (*ours, taken) = (*theirs, true);
            }
        }
        if taken && other.rank > self.rank {
            (self.rank, self.cond) = (other.rank, other.cond);
        }
        taken
    }
}
