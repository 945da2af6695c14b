//! Row weights: their one check, and their square roots.

use crate::error::{Result, require};
use crate::exec::memory;

/// Refuses weights that are negative or not finite. `place` describes a position.
pub fn check_weights(weights: &[f64], place: impl Fn(usize) -> String) -> Result<()> {
    for (i, &weight) in weights.iter().enumerate() {
        require!(weight.is_finite(), "weights", "NaN or infinity at {}", place(i));
        require!(weight >= 0.0, "weights", "must not be negative, but {} has {weight}", place(i));
    }
    Ok(())
}

/// Checks the weights of the rows from `start` on, and takes their square roots.
pub fn weight_roots(weights: &[f64], start: usize) -> Result<Vec<f64>> {
    check_weights(weights, |i| format!("row {}", start + i))?;
    memory::collected(weights.iter().map(|weight| weight.sqrt()))
}

/// How many `roots` are not zero.
pub(super) fn count_positive(roots: &[f64]) -> usize {
    roots.iter().filter(|&&root| root > 0.0).count()
}

/// 1 for each root that is not zero.
pub(super) fn support(roots: &[f64]) -> Result<Vec<f64>> {
    memory::collected(roots.iter().map(|&root| f64::from(root > 0.0)))
}
