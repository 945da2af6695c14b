//! Which differences between two residual norms matter.
//!
//! Storing x, or forming A·x, in a format of unit roundoff u changes A·x by about u·‖D·x‖. Where
//! the terms of A·x cancel, ‖D·x‖ is far above ‖b‖, and that error can exceed the optimal residual.
//! So a solution is judged by two numbers: ‖r‖ and ‖D·x‖.

use crate::matrix::Precision;

/// A relative rise in ‖r‖ that is too small to choose between solutions by.
pub const NEGLIGIBLE: f64 = 0.005;
/// ‖r‖ ÷ ‖b‖ below which a fit in `f64` counts as exact, so that the least norm decides.
const PERFECT_FIT: f64 = 3e-11;
/// The factor by which the rounding errors of two equally good solutions may differ by chance.
pub(super) const ROUNDING_SPREAD: f64 = 4.0;
/// ‖D·x‖ ÷ ‖b‖ up to which such a chance difference is no reason to give up the least norm.
const MODERATE_CANCELLATION: f64 = 256.0;

/// The error in A·x, as a fraction of ‖D·x‖, that a residual from a QR triangle does not show.
pub const UNSEEN_ERROR: f64 = 4.0 * f64::EPSILON;
/// The relative difference up to which a residual is reported as the optimum: six digits.
const SAME_RESIDUAL: f64 = 1e-6;
/// ‖D·x‖ ÷ ‖b‖ up to which the terms of A·x do not count as cancelling.
const SLIGHT_CANCELLATION: f64 = 16.0;
/// The relative error that a predicted objective may have. Beyond it, the objective is measured.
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
        let epsilon = self.precision.epsilon().max(self.epsilon);
        (ROUNDING_SPREAD * epsilon).max(PERFECT_FIT) * self.rhs_norm
    }

    /// u·‖D·x‖.
    pub fn product_error(self, scaled_norm: f64) -> f64 {
        self.precision.epsilon() / 2.0 * scaled_norm
    }

    /// Whether A·x cancels so heavily that a `residual` from plain sums in `f64` is inaccurate.
    pub fn is_lost_to_cancellation(self, residual: f64, scaled_norm: f64) -> bool {
        f64::EPSILON * scaled_norm > OBJECTIVE_ERROR.sqrt() * residual
            && scaled_norm > SLIGHT_CANCELLATION * self.rhs_norm
    }

    /// Whether `residual` + `error` is as good as `residual`.
    pub fn is_negligible(self, residual: f64, error: f64) -> bool {
        error <= NEGLIGIBLE * residual + self.rounding_level()
    }

    /// The same for an error that is orthogonal to r, as rounding errors are.
    pub fn is_negligible_in_quadrature(self, residual: f64, error: f64) -> bool {
        self.is_negligible(residual, residual.hypot(error) - residual)
    }

    /// Whether one residual norm is materially above another.
    pub fn exceeds(self, residual: f64, other: f64) -> bool {
        !self.is_negligible(other, residual - other)
    }

    /// Whether one solution fits materially worse than another. Each is (‖r‖, ‖D·x‖).
    pub fn is_worse(self, (residual, scaled_norm): (f64, f64), other: (f64, f64)) -> bool {
        let by_chance = ROUNDING_SPREAD * self.product_error(other.1);
        let excused = by_chance.min(self.product_error(MODERATE_CANCELLATION * self.rhs_norm));

        // Either exactly, or as the caller will compute it, in the format of x.
        let as_computed = residual.hypot(self.product_error(scaled_norm));
        self.exceeds(residual, other.0.hypot(excused))
            || self.exceeds(as_computed, other.0.hypot(by_chance))
    }

    /// `residual` ÷ `optimum`, or 1 if they agree to six digits or to rounding level.
    pub fn ratio(self, residual: f64, optimum: f64) -> f64 {
        let same = residual - optimum <= SAME_RESIDUAL * optimum + self.rounding_level();
        if same { 1.0 } else { residual / optimum }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DOUBLE: Tolerance =
        Tolerance { precision: Precision::Double, epsilon: f64::EPSILON, rhs_norm: 1.0 };
    const SINGLE: Tolerance = Tolerance { precision: Precision::Single, ..DOUBLE };

    #[test]
    fn half_a_percent_of_the_residual_is_the_limit() {
        assert!(!DOUBLE.is_worse((0.1004, 1.0), (0.1, 1.0)));
        assert!(DOUBLE.is_worse((0.1006, 1.0), (0.1, 1.0)));
        assert!(
            DOUBLE.is_negligible_in_quadrature(0.1, 0.009) && !DOUBLE.is_negligible(0.1, 0.009)
        );
    }

    #[test]
    fn cancellation_counts_in_the_format_of_x() {
        assert!(!DOUBLE.is_worse((0.1, 1e7), (0.1, 1.0)));
        assert!(SINGLE.is_worse((0.1, 1e7), (0.1, 1.0)));
        assert!(
            DOUBLE.is_lost_to_cancellation(0.1, 1e14) && !DOUBLE.is_lost_to_cancellation(0.0, 2.0)
        );
    }

    #[test]
    fn residuals_at_rounding_level_have_the_ratio_one() {
        assert_eq!([DOUBLE.ratio(1e-12, 0.0), SINGLE.ratio(1e-7, 1e-9)], [1.0; 2]);
        assert_eq!(DOUBLE.ratio(0.3, 0.15), 2.0);
    }
}
