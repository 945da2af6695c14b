//! How far the directions between the policy's cutoff and its floor would lower the residual.
//!
//! With an exact factor, pivoted QR of [R c] gives the fall in ‖r‖² for each further column. With
//! an inexact one, two passes over A give it for all of them together.

use super::dependence::Dependence;
use crate::error::Result;
use crate::linalg::blas::product;
use crate::linalg::pivoted::{Pivoted, pivoted_qr};
use crate::linalg::svd::right_singular_vectors;
use crate::linalg::vector::{dot, norm, scale};
use crate::matrix::Matrix;
use crate::solve::dense::factor::Factor;
use crate::solve::problem::Problem;
use crate::solve::rank::{Policy, RankIncrease};
use crate::source::Residual;

/// The ranks that are tried in full, at most. Each costs a factorisation and a pass.
const MOST_TRIED: usize = 4;

/// The directions of an exact factor, in the order of pivoted QR.
pub struct Borderline {
    pivoted: Pivoted,
    sigmas: Vec<f64>,
}

impl Borderline {
    /// The first `sure` directions are kept in any case.
    pub fn new(problem: &Problem<'_>, factor: &Factor, sure: usize) -> Result<Self> {
        let (d, policy) = (factor.r.cols, Policy::of(problem)?);
        let both = factor.r.beside(&factor.c.data, factor.c.cols)?;

        let pivoted = pivoted_qr(problem.runtime, both, d, policy.floor() * factor.largest)?;
        let sigma = |k| (pivoted.sigma(k) / factor.largest).min(policy.cutoff());
        let sigmas = (0..pivoted.rank).map(|k| if k < sure { 1.0 } else { sigma(k) }).collect();
        Ok(Self { pivoted, sigmas })
    }

    /// The ranks above `sure` that are worth trying, ascending. The highest is the most that passes
    /// the χ² test for any right-hand side, before x is rounded. After rounding, a lower one may
    /// fit better.
    pub fn ranks(&self, policy: Policy, factor: &Factor, sure: usize) -> Vec<usize> {
        let Pivoted { r, rank, .. } = &self.pivoted;
        let significant = factor.residual_norms.iter().enumerate().map(|(j, residual)| {
            let (coordinates, rest) = r.col(factor.r.cols + j).split_at(*rank);
            policy.rank(&self.sigmas, coordinates, residual.hypot(norm(rest)))
        });

        let extra = significant.max().unwrap_or(0).saturating_sub(sure);
        let count = extra.min(MOST_TRIED);
        (1..=count).map(|step| sure + extra * step / count).collect()
    }

    /// σᵢ/σ₁ for the last direction that `rank` keeps.
    pub fn sigma(&self, rank: usize) -> f64 {
        self.sigmas[rank - 1]
    }

    pub fn dependence(&self, problem: &Problem<'_>, rank: usize) -> Result<Dependence> {
        Dependence::at_rank(problem.runtime, &self.pivoted, rank)
    }
}

/// Whether the dropped directions might pass the χ² test beside `x`, by two passes over A.
///
/// With Z their basis and g = Aᵀr, they would lower the objective by gᵀZ·(ZᵀAᵀAZ)⁻¹·Zᵀg.
pub fn may_be_significant(
    problem: &Problem<'_>,
    factor: &Factor,
    dependence: &Dependence,
    x: &Matrix,
) -> Result<bool> {
    let (runtime, policy) = (problem.runtime, Policy::of(problem)?);
    let mut z = dependence.null_vectors(&factor.norms)?;
    z.columns_mut().for_each(|column| scale(column, 1.0 / factor.scaled_norm(column)));

    let (images, _) = problem.gradient(&z, Residual::Homogeneous)?;
    let (g, objectives) = problem.gradient(x, Residual::Plain)?;
    let curvature = product(runtime, z.faer().transpose(), images.faer())?;
    let slopes = product(runtime, z.faer().transpose(), g.faer())?;
    let (values, vectors) = right_singular_vectors(runtime, &curvature)?;

    let floor = (policy.floor() * factor.largest).powi(2);
    let borderline = values.iter().take_while(|&&value| value > floor).count();
    let (rank, sigma) = (z.rows - z.cols, dependence.null_residual() / factor.largest);
    Ok(borderline > 0
        && objectives.iter().enumerate().any(|(j, &before)| {
            let gains =
                (0..borderline).map(|i| dot(vectors.col(i), slopes.col(j)).powi(2) / values[i]);
            // Z only approximates the trailing singular vectors, so the gain gets a margin.
            let after = (before - 1.5 * gains.sum::<f64>()).max(0.0);
            let increase = RankIncrease {
                ranks: (rank, rank + borderline),
                sigma: Some(sigma),
                objectives: (before, after),
            };
            policy.is_significant(&increase, before.sqrt().hypot(factor.image_norm(x.col(j))))
        }))
}
