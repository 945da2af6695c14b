//! The one rank policy. A direction is judged by its size: its singular value in the column-scaled
//! A, as a share of the largest.
//!
//! | Size | The direction is |
//! |---|---|
//! | Above the cutoff, 32 epsilons of the data | Kept |
//! | Between that and the floor | *Doubtful*: kept if it earns its place in the fit |
//! | Below the floor, 32 epsilons of `f64` | Null |

use crate::source::Profile;

const CUTOFF_EPSILONS: f64 = 32.0;
/// A direction this many epsilons long cannot come from rounding the entries of a null one.
const ROUNDING_EPSILONS: f64 = 2.0;
/// Noise passes for a gain with a probability below e⁻⁸.
const LOG_ODDS: f64 = 8.0;
/// A share of the objective that a user would miss: 1% of the residual.
const MATERIAL: f64 = 0.02;

/// Long sums of like terms, as in a constant column, round the same way each time. That can lift a
/// zero singular value of a QR factor this high, so anything below it is tested against A.
pub const QR_NOISE: f64 = 1e-12;

/// The cutoff for entries of the relative precision `epsilon`.
pub fn cutoff(epsilon: f64) -> f64 {
    CUTOFF_EPSILONS * epsilon
}

/// A share of the largest singular value of the unscaled A, above which nothing is dropped.
pub fn unscaled_cutoff(rcond: Option<f64>, epsilon: f64, d: usize) -> f64 {
    // Scaling the columns to equal length raises the condition number by at most √d.
    rcond.unwrap_or(cutoff(epsilon) * (d as f64).sqrt())
}

/// The policy for one problem.
#[derive(Clone, Copy)]
pub struct Policy {
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// The number of rows that were observed.
    pub rows: usize,
}

/// What some more directions would do for one right-hand side.
pub struct RankIncrease {
    /// The number of directions before, and with these.
    pub ranks: (usize, usize),
    /// The size of the smallest.
    pub size: f64,
    /// The objective before, and with these.
    pub objectives: (f64, f64),
}

impl Policy {
    pub(crate) fn of(profile: &Profile) -> Self {
        Self { epsilon: profile.epsilon, rows: profile.summarised_rows.unwrap_or(profile.rows) }
    }

    /// The size above which a direction is kept.
    pub fn cutoff(self) -> f64 {
        cutoff(self.epsilon)
    }

    /// The size below which a direction is null. QR of a few rows can resolve a little more.
    pub fn floor(self) -> f64 {
        (self.rows as f64 / 4.0).clamp(4.0, CUTOFF_EPSILONS) * f64::EPSILON
    }

    /// Whether doubtful directions earn their place, for a b of length `rhs_norm`.
    pub(crate) fn is_significant(self, increase: &RankIncrease, rhs_norm: f64) -> bool {
        let RankIncrease { ranks, size, objectives: (before, after) } = *increase;
        let (gain, added) = (before - after, (ranks.1 - ranks.0) as f64);

        // Columns of noise would gain σ²·χ², which Laurent and Massart's inequality bounds.
        let variance = after / self.rows.saturating_sub(ranks.1).max(1) as f64;
        let by_chance = variance * (added + 2.0 * (added * LOG_ODDS).sqrt() + 2.0 * LOG_ODDS);

        // With few rows a gain can matter and yet be within chance. It counts if the direction is real.
        let is_real = size > ROUNDING_EPSILONS * self.epsilon;
        let beyond_rounding = gain > (self.epsilon.max(QR_NOISE) * rhs_norm).powi(2);
        beyond_rounding && (gain > by_chance || (is_real && gain > MATERIAL * after))
    }

    /// How many directions to keep, of those with these descending `sizes`, along which b has these
    /// `coordinates`. `outside` is the norm of the rest of b.
    pub fn rank(self, sizes: &[f64], coordinates: &[f64], outside: f64) -> usize {
        let mut objectives = vec![outside * outside; sizes.len() + 1];
        for (i, coordinate) in coordinates.iter().enumerate().rev() {
            objectives[i] = objectives[i + 1] + coordinate * coordinate;
        }

        let mut rank = sizes.iter().take_while(|&&size| size > self.cutoff()).count();
        for (i, &size) in sizes.iter().enumerate().skip(rank) {
            let increase = RankIncrease {
                ranks: (rank, i + 1),
                size,
                objectives: (objectives[rank], objectives[i + 1]),
            };
            if size > self.floor() && self.is_significant(&increase, objectives[0].sqrt()) {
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
    fn only_doubtful_directions_depend_on_b() {
        let policy = Policy { epsilon: 1e-7, rows: 10_000 };
        let rank =
            |coordinates: [f64; 4]| policy.rank(&[1.0, 1e-5, 1e-8, 1e-16], &coordinates, 100.0);
        assert_eq!(rank([9.0, 0.0, 2.0, 0.0]), 2);
        assert_eq!(rank([9.0, 0.0, 6.0, 0.0]), 3);
        assert_eq!(rank([9.0, 0.0, 0.0, 1e6]), 2);
    }
}
