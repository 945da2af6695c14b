//! The one rank policy. A direction is judged by σᵢ/σ₁ in the scaled matrix A·D⁻¹, so that the rank
//! does not depend on the units of a column.
//!
//! | σᵢ/σ₁ | The direction is |
//! |---|---|
//! | Above the cutoff, 32 epsilons of the data's format | Kept |
//! | Between that and the floor | *Borderline*: kept if the fall in ‖r‖² passes a χ² test |
//! | Below the floor, 32 epsilons of `f64` | Null |
//!
//! The test is from Laurent and Massart, *Adaptive estimation of a quadratic functional by model
//! selection* (2000): P(χ²ₘ ≥ m + 2√(m·t) + 2t) ≤ e⁻ᵗ.

use crate::error::Result;
use crate::solve::finish::Candidate;
use crate::solve::problem::Problem;
use crate::source::{Observed, TRIANGLE_EPSILON};

/// Well above the errors that rounding the data, and then factoring it, leave in σᵢ/σ₁.
const CUTOFF_EPSILONS: f64 = 32.0;
/// Rounding the entries of a singular matrix cannot raise σᵢ/σ₁ above this many epsilons.
const ROUNDING_EPSILONS: f64 = 2.0;
/// The σᵢ/σ₁ that rounding a singular matrix to `f32` can give.
pub const SINGLE_ROUNDING: f64 = ROUNDING_EPSILONS * f32::EPSILON as f64;
/// The factor by which an estimate of κ must clear a cutoff, for the rank to be plainly full.
pub(super) const PLAIN_MARGIN: f64 = 100.0;
/// t in the χ² bound.
const LOG_ODDS: f64 = 8.0;
/// A relative fall in ‖r‖² that matters even if it could be chance: 1% of ‖r‖.
const MATERIAL: f64 = 0.02;

/// Long sums of equal terms, as in a constant column, round the same way each time. That can raise
/// a zero σᵢ/σ₁ of a QR factor this high, so anything below it is tested against A.
pub const QR_NOISE: f64 = 1e-12;

/// The cutoff for entries of the relative precision `epsilon`.
pub fn cutoff(epsilon: f64) -> f64 {
    CUTOFF_EPSILONS * epsilon
}

/// A σᵢ/σ₁ of the unscaled A, above which the policy surely keeps a direction.
pub fn unscaled_cutoff(rcond: Option<f64>, epsilon: f64, d: usize) -> f64 {
    // Scaling the columns to unit norm raises the condition number by at most √d.
    rcond.unwrap_or(cutoff(epsilon) * (d as f64).sqrt())
}

/// Whether every direction is kept by a wide margin, given estimates of κ for A and for A·D⁻¹.
pub fn is_plainly_full(
    (cond, scaled): (f64, f64),
    rcond: Option<f64>,
    epsilon: f64,
    d: usize,
) -> bool {
    let is_clear = |condition: f64, cutoff: f64| PLAIN_MARGIN * condition * cutoff <= 1.0;
    match rcond {
        Some(rcond) => is_clear(cond, rcond) && is_clear(scaled, cutoff(f64::EPSILON)),
        None => is_clear(scaled, unscaled_cutoff(None, epsilon, d)),
    }
}

/// What one factor of a Kronecker product keeps, before b is known.
pub struct FactorRank {
    /// Its leading directions.
    pub rank: usize,
    /// The precision at which that is its rank.
    pub epsilon: f64,
    /// Whether it drops any that might pass the χ² test for some b.
    pub drops_borderline: bool,
    /// The directions that are above the error of its own triangle, and so can be inverted.
    pub invertible: usize,
}

/// For a factor with these σᵢ/σ₁, whose entries have the relative precision `epsilon`.
pub fn factor_rank(sigmas: &[f64], epsilon: f64) -> FactorRank {
    // Only b can settle a borderline direction. One that rounding cannot explain is kept for now.
    let is_real = |&sigma: &f64| ROUNDING_EPSILONS * epsilon < sigma && sigma <= cutoff(epsilon);
    let epsilon = if sigmas.iter().any(is_real) { TRIANGLE_EPSILON } else { epsilon };
    let above = |level: f64| sigmas.iter().filter(|&&sigma| sigma > level).count();
    let rank = above(cutoff(epsilon));
    FactorRank {
        rank,
        epsilon,
        drops_borderline: above(cutoff(TRIANGLE_EPSILON)) > rank,
        invertible: above(f64::EPSILON),
    }
}

/// A u with P(χ²ₘ ≤ m·u) ≤ e⁻ᵗ: the better of Laurent and Massart's bound, and Chernoff's.
fn least_chi_square_ratio(m: f64) -> f64 {
    f64::max(1.0 - 2.0 * (LOG_ODDS / m).sqrt(), (-1.0 - 2.0 * LOG_ODDS / m).exp())
}

/// The policy for one problem.
#[derive(Clone, Copy)]
pub struct Policy {
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// Those of positive weight.
    pub rows: Observed,
}

/// The effect of keeping more directions, on one right-hand side.
pub struct RankIncrease {
    /// The number of directions before, and with these.
    pub ranks: (usize, usize),
    /// σᵢ/σ₁ for the smallest of them, or None if they come from columns marked as rounded.
    pub sigma: Option<f64>,
    /// The objective before, and with these.
    pub objectives: (f64, f64),
}

impl RankIncrease {
    /// For directions that rounding explains, which take the residual norm from `before` to `after`.
    /// It is for b ÷ `rhs_norm`, so that no square overflows.
    pub fn of_rounding(ranks: (usize, usize), before: f64, after: f64, rhs_norm: f64) -> Self {
        let objective = |residual: f64| (residual / rhs_norm).powi(2);
        let ranks = (ranks.0, ranks.1.max(ranks.0 + 1));
        Self { ranks, sigma: None, objectives: (objective(before), objective(after)) }
    }
}

impl Policy {
    pub(crate) fn of(problem: &Problem<'_>) -> Result<Self> {
        Ok(Self { epsilon: problem.profile.epsilon, rows: problem.observed_rows()? })
    }

    /// For the directions that rounding some columns to `f32` could explain.
    pub fn for_rounded_columns(rows: Observed) -> Self {
        Self { epsilon: f32::EPSILON.into(), rows }
    }

    /// The σᵢ/σ₁ above which a direction is kept.
    pub fn cutoff(self) -> f64 {
        cutoff(self.epsilon)
    }

    /// The σᵢ/σ₁ below which a direction is null. QR of a few rows can resolve a little more.
    pub fn floor(self) -> f64 {
        (self.rows.count as f64 / 4.0).clamp(4.0, CUTOFF_EPSILONS) * f64::EPSILON
    }

    /// Whether borderline directions are to be kept, for a b of norm `rhs_norm`.
    pub fn is_significant(self, increase: &RankIncrease, rhs_norm: f64) -> bool {
        let RankIncrease { ranks, sigma, objectives: (before, after) } = *increase;
        let (gain, added) = (before - after, (ranks.1 - ranks.0) as f64);

        // Random columns would lower the objective by `variance` times a χ² variable.
        let variance = if sigma.is_some() {
            after / self.rows.count.saturating_sub(ranks.1).max(1) as f64
        } else {
            // Rounding is known to explain these, so take an upper bound. Only the rows that carry
            // the weight count, and with none to spare there is no test.
            let freedom = (self.rows.effective - ranks.1 as f64).max(0.0);
            after / (freedom * least_chi_square_ratio(freedom))
        };
        let by_chance = variance * (added + 2.0 * (added * LOG_ODDS).sqrt() + 2.0 * LOG_ODDS);

        // With few rows the test has little power. A material gain counts too, if the direction
        // cannot come from rounding.
        let is_real = sigma.is_some_and(|sigma| sigma > ROUNDING_EPSILONS * self.epsilon);
        let beyond_rounding = gain > (self.epsilon.max(QR_NOISE) * rhs_norm).powi(2);
        beyond_rounding && (gain > by_chance || (is_real && gain > MATERIAL * after))
    }

    /// `lower`, with the columns of `full` for which its further directions pass the χ² test.
    /// `sigma` is as in [`RankIncrease`].
    pub(crate) fn keep_significant(
        self,
        mut lower: Candidate,
        full: &Candidate,
        sigma: Option<f64>,
    ) -> Candidate {
        let ranks = (lower.rank, full.rank.max(lower.rank + 1));
        lower.take_from(full, |_, ours, theirs| {
            let objectives = (ours.objective(), theirs.objective());
            self.is_significant(&RankIncrease { ranks, sigma, objectives }, ours.tolerance.rhs_norm)
        });
        lower
    }

    /// How many directions to keep. `sigmas` are their σᵢ/σ₁, descending, and b has these
    /// `coordinates` along their left singular vectors. `outside` is the norm of the rest of b.
    pub fn rank(self, sigmas: &[f64], coordinates: &[f64], outside: f64) -> usize {
        let mut objectives = vec![outside * outside; sigmas.len() + 1];
        for (i, coordinate) in coordinates.iter().enumerate().rev() {
            objectives[i] = objectives[i + 1] + coordinate * coordinate;
        }

        let mut rank = sigmas.iter().take_while(|&&sigma| sigma > self.cutoff()).count();
        for (i, &sigma) in sigmas.iter().enumerate().skip(rank) {
            let increase = RankIncrease {
                ranks: (rank, i + 1),
                sigma: Some(sigma),
                objectives: (objectives[rank], objectives[i + 1]),
            };
            if sigma > self.floor() && self.is_significant(&increase, objectives[0].sqrt()) {
                rank = i + 1;
            }
        }
        rank
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_borderline_directions_depend_on_b() {
        let policy = Policy { epsilon: 1e-7, rows: Observed::alike(10_000) };
        let rank =
            |coordinates: [f64; 4]| policy.rank(&[1.0, 1e-5, 1e-8, 1e-16], &coordinates, 100.0);
        assert_eq!(rank([9.0, 0.0, 2.0, 0.0]), 2);
        assert_eq!(rank([9.0, 0.0, 6.0, 0.0]), 3);
        assert_eq!(rank([9.0, 0.0, 0.0, 1e6]), 2);
    }
}
