//! When a backward-stable x can still be improved, and by how much it should be.
//!
//! A backward error ε moves x by about ε·(κ‖x‖ + κ²‖r‖) (Wedin, *Perturbation theory for
//! pseudo-inverses*). LAPACK often does far better than that, and a gradient in plain sums does not.

use crate::source::Profile;

/// The condition number of x above which gradients are compensated.
const SENSITIVE: f64 = 300.0;
/// With so few columns LAPACK often keeps nearly every digit, so the bar is lower.
const FEW_COLS: usize = 4;
const SENSITIVE_WITH_FEW_COLS: f64 = 12.0;
/// Below this κ nothing cancels by much, however large the residual.
const WELL_CONDITIONED: f64 = 2.5;
/// How far below the term κ²‖r‖ LAPACK's error can lie, when its roundings average out over rows.
const AVERAGING: f64 = 1000.0;

/// For an x of this `length`, with A's columns of length 1.
pub fn is_sensitive(cols: usize, condition: f64, length: f64, residual_norm: f64) -> bool {
    let level = if cols <= FEW_COLS { SENSITIVE_WITH_FEW_COLS } else { SENSITIVE };
    condition > WELL_CONDITIONED
        && condition * (length + condition * residual_norm) > level * length
}

/// If ‖A(x − x*)‖ is a few epsilons of this, x is as accurate as LAPACK's at its best.
pub fn error_scale(condition: f64, length: f64, residual_norm: f64) -> f64 {
    length + condition * residual_norm / AVERAGING
}

/// Compensated sums cannot use matrix products, so many right-hand sides would make them the main cost.
pub fn can_compensate(profile: &Profile) -> bool {
    const FEW: usize = 4;
    /// Multiplications that take a few hundredths of a second.
    const BRIEF: f64 = 1e8;

    let dense = profile.rows as f64 * profile.cols as f64;
    profile.rhs <= FEW || profile.sparse_entries.is_some() || dense * profile.rhs as f64 <= BRIEF
}

/// How much further than usual conjugate gradients go for a sensitive x. With few columns the steps
/// are cheap, and users look at every coefficient, however small its share of ‖x‖.
pub fn extra_accuracy(profile: &Profile) -> f64 {
    if profile.cols <= 32 { 1000.0 } else { 1.0 }
}
