//! Row weights: their one check, and their square roots.

use crate::error::{Result, require};
use crate::exec::memory;

/// Refuses weights that are negative or not finite. `place` describes a position.
pub fn check_weights(weights: &[f64], place: impl Fn(usize) -> String) -> Result<()> {
    for (i, &weight) in weights.iter().enumerate() {
        require!(weight.is_finite(), "weights", { index: i }, "NaN or infinity at {}", place(i));
        require!(
            weight >= 0.0,
            "weights",
            { index: i },
            "must not be negative, but {} has {weight}",
            place(i)
        );
    }
    Ok(())
}

/// Checks the weights of the rows from `start` on, and takes their square roots.
pub fn weight_roots(weights: &[f64], start: usize) -> Result<Vec<f64>> {
    check_weights(weights, |i| format!("row {}", start + i))?;
    memory::collected(weights.iter().map(|weight| weight.sqrt()))
}

/// The rows of positive weight.
#[derive(Clone, Copy)]
pub struct Observed {
    /// How many there are.
    pub count: usize,
    /// The sum of their weights over the largest. It is at most Kish's effective sample size.
    pub effective: f64,
}

impl Observed {
    /// For so many rows of equal weight.
    pub fn alike(count: usize) -> Self {
        Self { count, effective: count as f64 }
    }

    pub(super) fn of(roots: &[f64]) -> Self {
        let most = roots.iter().copied().fold(0.0, f64::max);
        let positive = || roots.iter().filter(|&&root| root > 0.0);
        let effective = positive().map(|root| (root / most).powi(2)).sum();
        Self { count: positive().count(), effective }
    }
}

/// 1 for each root that is not zero.
pub fn support(roots: &[f64]) -> Result<Vec<f64>> {
    memory::collected(roots.iter().map(|&root| f64::from(root > 0.0)))
}
