//! A preconditioner on the subspace that the rank decision left, with a first solution.

use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::precondition::{Factor, Preconditioner, Triangular};
use crate::solve::problem::Problem;

pub struct Prepared {
    pub preconditioner: Triangular,
    /// The solution of the factor's own problem.
    pub start: Matrix,
    /// An estimate of the condition number of A on the range of the preconditioner.
    pub cond: f64,
}

impl Prepared {
    /// `c` holds the right-hand sides that go with the preconditioner's triangle.
    pub(super) fn new(
        problem: &Problem<'_>,
        factor: &Factor,
        preconditioner: Triangular,
        c: &Matrix,
    ) -> Result<Self> {
        let units = relative_units(problem, factor);
        let cond = factor.weighted_norm(Some(&units)) * preconditioner.inverse_norm(Some(&units));
        let start = preconditioner.apply(problem.runtime, c)?;
        Ok(Self { preconditioner, start, cond: cond.max(1.0) })
    }

    /// For the x that are `basis` · y, in scaled coordinates.
    pub(super) fn on_subspace(
        problem: &Problem<'_>,
        factor: &Factor,
        basis: Matrix,
    ) -> Result<Self> {
        let (r, c) = factor.restricted(problem.runtime, &basis)?;
        Self::new(problem, factor, Triangular::on_subspace(factor, basis, r), &c)
    }
}

/// The columns' lengths in the caller's units.
pub(super) fn units(problem: &Problem<'_>, factor: &Factor) -> Vec<f64> {
    let norms = factor.norms.iter().enumerate();
    norms.map(|(j, norm)| (norm / problem.scale(j)).min(f64::MAX)).collect()
}

/// The same, as shares of the longest.
pub(super) fn relative_units(problem: &Problem<'_>, factor: &Factor) -> Vec<f64> {
    let units = units(problem, factor);
    // An empty column has no length of its own.
    let present = |j: &usize| factor.r.col(*j).iter().any(|&entry| entry != 0.0);
    let longest =
        (0..units.len()).filter(present).map(|j| units[j]).fold(f64::MIN_POSITIVE, f64::max);
    units.iter().map(|unit| (unit / longest).clamp(f64::MIN_POSITIVE, 1.0)).collect()
}
