//! How closely RᵀR approximates D⁻¹AᵀA·D⁻¹.
//!
//! Rounding errors of relative size δ in a Gram matrix hide the singular values below √δ·σ₁. A
//! sketch changes each singular value by a bounded factor, and so hides only those at its own
//! rounding level.

use crate::matrix::Precision;

/// Column norms whose products neither overflow nor underflow in `f32`.
pub const SINGLE_RANGE: std::ops::RangeInclusive<f64> = 1e-8..=1e12;

#[derive(Clone, Copy, Debug)]
pub struct Accuracy {
    /// For a sketch, a bound on its upper distortion ‖Rv‖ ÷ ‖Av‖.
    pub distortion: Option<f64>,
    /// The relative error of RᵀR that is due to rounding.
    pub gram_error: f64,
    /// A bound on ‖E·D⁻¹‖₂, if the Gram matrix is that of A + E.
    pub perturbation: f64,
    /// What was added to the diagonal of RᵀR to let Cholesky finish.
    pub shift: f64,
    /// The σᵢ/σ₁ below which a singular value of R may be due to rounding alone.
    pub noise_floor: f64,
    /// Whether `gram_error` is a measurement, which includes the rounding of the solves with R.
    pub is_measured: bool,
}

impl Accuracy {
    /// Householder QR of A itself.
    pub const EXACT: Self = Self {
        distortion: None,
        gram_error: 0.0,
        perturbation: 0.0,
        shift: 0.0,
        noise_floor: 0.0,
        is_measured: false,
    };

    /// `terms` is the number in the longest sum. Equal terms round alike, so its error can be
    /// linear in that.
    pub fn of_gram(precision: Precision, terms: f64, distortion: Option<f64>) -> Self {
        // Sums in `f32` are short, and those in `f64` are shared among vector lanes.
        let roundings = if precision == Precision::Single { 8.0 } else { 64.0 };
        let gram_error = roundings * precision.epsilon() + terms / 4.0 * f64::EPSILON;
        Self { distortion, gram_error, noise_floor: (20.0 * gram_error).sqrt(), ..Self::EXACT }
    }

    /// QR of a sketch. `terms` is about how many numbers were added up, in turn, for each entry.
    pub fn of_sketch(distortion: f64, terms: f64) -> Self {
        // Random signs make the roundings independent, so they grow as a random walk.
        let noise_floor = (8.0 * f64::EPSILON * terms.sqrt()).max(1e-13);
        Self { distortion: Some(distortion), noise_floor, ..Self::EXACT }
    }

    /// The same Gram matrix, of a sketch that was computed in `f32`. Rounding moves its singular
    /// values by a few epsilons of σ₁, which is under 2% of any that this accepts.
    pub fn of_single_sketch(self) -> Self {
        let distortion = self.distortion.map(|distortion| 1.02 * distortion);
        Self { distortion, noise_floor: self.noise_floor.max(1e-5), ..self }
    }

    /// The same Gram matrix, of A + E with ‖E·D⁻¹‖₂ ≤ `bound`. By Weyl's inequality, no singular
    /// value has moved further than that. `largest` is σ₁.
    pub fn perturbed(self, bound: f64, largest: f64) -> Self {
        Self {
            perturbation: bound,
            noise_floor: self.noise_floor.max(5.0 * bound / largest),
            ..self
        }
    }

    /// The same Gram matrix, with an error that has been measured against A.
    pub fn measured(self, gram_error: f64) -> Self {
        Self {
            gram_error,
            perturbation: 0.0,
            noise_floor: gram_error.sqrt(),
            is_measured: true,
            ..self
        }
    }

    pub fn is_exact(&self) -> bool {
        self.noise_floor == 0.0
    }
}
