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

use crate::source::Profile;

const CUTOFF_EPSILONS: f64 = 32.0;
/// Rounding the entries of a singular matrix cannot raise σᵢ/σ₁ above this many epsilons.
const ROUNDING_EPSILONS: f64 = 2.0;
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
    match rcond {
        Some(rcond) => cond * rcond <= 0.01 && scaled * cutoff(f64::EPSILON) <= 0.01,
        None => scaled * unscaled_cutoff(None, epsilon, d) <= 0.01,
    }
}

/// The policy for one problem.
#[derive(Clone, Copy)]
pub struct Policy {
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// The number of rows that were observed.
    pub rows: usize,
}

/// The effect of keeping more directions, on one right-hand side.
pub struct RankIncrease {
    /// The number of directions before, and with these.
    pub ranks: (usize, usize),
    /// σᵢ/σ₁ for the smallest of them.
    pub sigma: f64,
    /// The objective before, and with these.
    pub objectives: (f64, f64),
}

impl Policy {
    pub(crate) fn of(profile: &Profile) -> Self {
        Self { epsilon: profile.epsilon, rows: profile.summarised_rows.unwrap_or(profile.rows) }
    }

    /// The σᵢ/σ₁ above which a direction is kept.
    pub fn cutoff(self) -> f64 {
        cutoff(self.epsilon)
    }

    /// The σᵢ/σ₁ below which a direction is null. QR of a few rows can resolve a little more.
    pub fn floor(self) -> f64 {
        (self.rows as f64 / 4.0).clamp(4.0, CUTOFF_EPSILONS) * f64::EPSILON
    }

    /// Whether borderline directions are to be kept, for a b of norm `rhs_norm`.
    pub(crate) fn is_significant(self, increase: &RankIncrease, rhs_norm: f64) -> bool {
        let RankIncrease { ranks, sigma, objectives: (before, after) } = *increase;
        let (gain, added) = (before - after, (ranks.1 - ranks.0) as f64);

        // Random columns would lower the objective by `variance` times a χ² variable.
        let variance = after / self.rows.saturating_sub(ranks.1).max(1) as f64;
        let by_chance = variance * (added + 2.0 * (added * LOG_ODDS).sqrt() + 2.0 * LOG_ODDS);

        // With few rows the test has little power. A material gain counts too, if the direction
        // cannot come from rounding.
        let is_real = sigma > ROUNDING_EPSILONS * self.epsilon;
        let beyond_rounding = gain > (self.epsilon.max(QR_NOISE) * rhs_norm).powi(2);
        beyond_rounding && (gain > by_chance || (is_real && gain > MATERIAL * after))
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
                sigma,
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
        let policy = Policy { epsilon: 1e-7, rows: 10_000 };
        let rank =
            |coordinates: [f64; 4]| policy.rank(&[1.0, 1e-5, 1e-8, 1e-16], &coordinates, 100.0);
        assert_eq!(rank([9.0, 0.0, 2.0, 0.0]), 2);
        assert_eq!(rank([9.0, 0.0, 6.0, 0.0]), 3);
        assert_eq!(rank([9.0, 0.0, 0.0, 1e6]), 2);
    }
}
