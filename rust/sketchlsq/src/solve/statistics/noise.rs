//! Whether a residual says anything of the errors, or is only what rounding leaves of an exact fit.

use crate::solve::rank::SINGLE_ROUNDING;

/// The ‖r‖ ÷ ‖D·x‖ that rounding A and x to `f64` can leave.
pub const RESIDUAL_LEVEL: f64 = 4.0 * f64::EPSILON;

/// The largest ‖r‖ that rounding explains.
///
/// `x_norm` is ‖D·x‖, of which rounding leaves the fraction `level`. `rounded_norm` is the same over
/// the columns that were rounded to `f32`. `rhs_error` is ‖b‖ times the epsilon of its format.
#[inline]
pub fn rounding_residual(level: f64, x_norm: f64, rounded_norm: f64, rhs_error: f64) -> f64 {
    level * x_norm + SINGLE_ROUNDING / 4.0 * rounded_norm + rhs_error / 2.0
}
