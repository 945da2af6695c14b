//! Which differences between two fits matter.

use crate::matrix::Precision;

/// A share of the residual that nobody will miss.
const NEGLIGIBLE: f64 = 0.005;
/// In `f64`, a residual below this share of ‖b‖ is a perfect fit to any user, and not worth the
/// least norm.
const PERFECT_FIT: f64 = 3e-11;
/// Two solutions' rounding errors differ by up to this factor through luck alone.
const ROUNDING_SPREAD: f64 = 4.0;

/// ‖x‖ ÷ ‖b‖ up to which nobody would give up the least norm for a luckier rounding.
const MODERATE: f64 = 256.0;

/// The share of an objective that may be in doubt before A is read again.
pub const OBJECTIVE_ERROR: f64 = 1e-4;

/// For one right-hand side.
#[derive(Clone, Copy)]
pub struct Tolerance {
    /// The format of x.
    pub precision: Precision,
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// ‖b‖.
    pub rhs_norm: f64,
}

impl Tolerance {
    /// A residual that the rounding of the data's own digits explains.
    pub fn rounding_level(self) -> f64 {
        (ROUNDING_SPREAD * self.precision.epsilon().max(self.epsilon)).max(PERFECT_FIT)
            * self.rhs_norm
    }

    /// What rounding can add to A·x, whether x is stored or the product is formed. `length` is ‖x‖
    /// with A's columns of length 1.
    pub fn noise(self, length: f64) -> f64 {
        self.precision.epsilon() / 2.0 * length
    }

    /// Whether A·x cancels so heavily that a `residual` in plain sums says little.
    pub fn is_lost_to_cancellation(self, residual: f64, length: f64) -> bool {
        f64::EPSILON * length > OBJECTIVE_ERROR.sqrt() * residual && length > 16.0 * self.rhs_norm
    }

    /// Whether `residual` would hardly notice an `error` in any direction.
    pub fn is_negligible(self, residual: f64, error: f64) -> bool {
        error <= NEGLIGIBLE * residual + self.rounding_level()
    }

    /// The same for an error that is orthogonal to it, as rounding errors are.
    pub fn is_negligible_in_quadrature(self, residual: f64, noise: f64) -> bool {
        self.is_negligible(residual, residual.hypot(noise) - residual)
    }

    /// Whether one solution fits materially worse than another. Each is a residual and a length.
    pub fn is_worse(self, (residual, length): (f64, f64), other: (f64, f64)) -> bool {
        let exceeds = |ours: f64, theirs: f64| !self.is_negligible(theirs, ours - theirs);
        let luck = ROUNDING_SPREAD * self.noise(other.1);

        // As measured, where only a little luck is excused, or as the caller will compute it.
        exceeds(residual, other.0.hypot(luck.min(self.noise(MODERATE * self.rhs_norm))))
            || exceeds(residual.hypot(self.noise(length)), other.0.hypot(luck))
    }

    /// residual ÷ `optimum`, or 1 if nobody could tell them apart.
    pub fn ratio(self, residual: f64, optimum: f64) -> f64 {
        const UNSEEN: f64 = 1e-6;
        let same = residual - optimum <= UNSEEN * optimum + self.rounding_level();
        if same { 1.0 } else { residual / optimum }
    }
}
