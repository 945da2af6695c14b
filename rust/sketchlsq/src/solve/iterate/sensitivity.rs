//! When a backward-stable x can still be improved, and by how much it should be.
//!
//! A backward error ε moves x by about ε·(κ‖x‖ + κ²‖r‖) (Wedin, *Perturbation theory for
//! pseudo-inverses*, 1973). LAPACK often does far better than that bound, and refinement on a
//! gradient in plain sums does not. x is called *sensitive* if the bound is large enough for that
//! to show. Its gradient is then summed in doubled precision.

use crate::source::Profile;

/// κ + κ²‖r‖/‖x‖ above which x is sensitive.
const SENSITIVE: f64 = 300.0;
/// With so few columns LAPACK often keeps nearly every digit, so the threshold is lower.
const FEW_COLS: usize = 4;
const SENSITIVE_WITH_FEW_COLS: f64 = 12.0;
/// Below this κ nothing cancels by much, however large the residual.
const WELL_CONDITIONED: f64 = 2.5;
/// How far below the term κ²‖r‖ LAPACK's error can lie, when its roundings average out over rows.
const AVERAGING: f64 = 1000.0;

/// `x_norm` is ‖D·x‖.
pub fn is_sensitive(cols: usize, condition: f64, x_norm: f64, residual_norm: f64) -> bool {
    let level = if cols <= FEW_COLS { SENSITIVE_WITH_FEW_COLS } else { SENSITIVE };
    condition > WELL_CONDITIONED
        && condition * (x_norm + condition * residual_norm) > level * x_norm
}

/// If ‖A(x − x*)‖ is a few epsilons of this, x is as accurate as LAPACK's at its best.
pub fn error_scale(condition: f64, x_norm: f64, residual_norm: f64) -> f64 {
    x_norm + condition * residual_norm / AVERAGING
}

/// Compensated sums cannot use matrix products, so many right-hand sides would make them the main
/// cost.
pub fn can_compensate(profile: &Profile) -> bool {
    const FEW: usize = 4;
    /// Multiplications that take a few hundredths of a second.
    const BRIEF: f64 = 1e8;

    let dense = profile.rows as f64 * profile.cols as f64;
    profile.rhs <= FEW || profile.sparse_entries.is_some() || dense * profile.rhs as f64 <= BRIEF
}

/// The factor by which conjugate gradients go on reducing the error of a sensitive x. With few
/// columns the steps are cheap, and users look at every coefficient, even one far below ‖x‖.
pub fn extra_accuracy(profile: &Profile) -> f64 {
    if profile.cols <= 32 { 1000.0 } else { 1.0 }
}
