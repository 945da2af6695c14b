//! The outcome of a rank decision: the subspace in which x is sought, a preconditioner on it, and a
//! first solution.

use super::dependence::Dependence;
use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::dense::factor::{Factor, TriangularInverse};
use crate::solve::iterate::Preconditioner;
use crate::solve::problem::Problem;
use crate::solve::rank::QR_NOISE;

/// A factor, with its rank at the policy's cutoff.
pub struct RankRevealed {
    pub factor: Factor,
    /// None if the rank is full, or was set by `rcond`.
    pub dependence: Option<Dependence>,
    /// For the least norm in the caller's units.
    pub subspace: Subspace,
}

pub struct Subspace {
    pub preconditioner: TriangularInverse,
    /// The solution of the factor's own problem.
    pub start: Matrix,
    /// An estimate of the condition number of A on the range of the preconditioner.
    pub cond: f64,
}

/// Which norm the solution of a rank-deficient problem minimises.
#[derive(Clone, Copy)]
pub enum LeastNorm {
    /// ‖x‖.
    Callers,
    /// ‖x‖, on a subspace that holds the rows of A to rounding error, as a ridge needs.
    Penalised,
    /// ‖D·x‖. The terms of A·x then cancel least.
    Scaled,
    /// None at all: the dependent columns get zero. This is the basic solution.
    Basic,
}

impl Subspace {
    /// `c` holds the right-hand sides that go with the preconditioner's triangle.
    pub(super) fn new(
        problem: &Problem<'_>,
        factor: &Factor,
        preconditioner: TriangularInverse,
        c: &Matrix,
    ) -> Result<Self> {
        let units = relative_norms(problem, factor);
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
        Self::new(problem, factor, TriangularInverse::on_subspace(factor, basis, r), &c)
    }

    /// For the x that are orthogonal to the null vectors, whose σᵢ/σ₁ is at most `cutoff`.
    pub fn of_least_norm(
        problem: &Problem<'_>,
        factor: &Factor,
        dependence: &Dependence,
        norm: LeastNorm,
        cutoff: f64,
    ) -> Result<Self> {
        if dependence.is_empty() && factor.r.rows == factor.r.cols {
            return Self::new(problem, factor, TriangularInverse::whole(factor), &factor.c);
        }
        let mut dependence = dependence.copy()?;
        let noise = (4.0 * cutoff).max(QR_NOISE);
        let mut units = match norm {
            LeastNorm::Callers => {
                dependence.clear_noise(problem.runtime, noise)?;
                problem.unscaled_norms(&factor.norms)
            }
            LeastNorm::Penalised => {
                dependence.clear_harmless_noise(problem.runtime, noise)?;
                problem.unscaled_norms(&factor.norms)
            }
            LeastNorm::Scaled => vec![1.0; factor.r.cols],
            LeastNorm::Basic => return Self::on_subspace(problem, factor, dependence.selection()?),
        };
        if problem.profile.intercept {
            units[factor.r.cols - 1] = f64::INFINITY;
        }
        let basis = dependence.minimum_norm_basis(problem.runtime, &units, noise)?;
        Self::on_subspace(problem, factor, basis)
    }
}

/// The column norms in the caller's units, divided by the largest.
pub(super) fn relative_norms(problem: &Problem<'_>, factor: &Factor) -> Vec<f64> {
    let units = problem.unscaled_norms(&factor.norms);
    // The norm of a column of zeros is only a placeholder.
    let present = |j: &usize| factor.r.col(*j).iter().any(|&entry| entry != 0.0);
    let largest =
        (0..units.len()).filter(present).map(|j| units[j]).fold(f64::MIN_POSITIVE, f64::max);
    units.iter().map(|unit| (unit / largest).clamp(f64::MIN_POSITIVE, 1.0)).collect()
}
