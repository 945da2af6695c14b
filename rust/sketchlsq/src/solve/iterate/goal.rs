//! When to stop.
//!
//! Full precision means a backward error ‖δA·D⁻¹‖₂ of a few ε, where x is the exact solution
//! for A + δA. That is what Householder QR achieves (Higham, *Accuracy and Stability of Numerical
//! Algorithms*, 2002, chapter 20). With `eps`, a bound on ‖r‖ ÷ its optimum is enough.
//!
//! These are the aims of the iteration. All are below `FULL_PRECISION`, by which x is judged.

use crate::solve::evidence::Evidence;

/// The backward error that a step must predict, if no pass is to confirm it.
pub const AIM: f64 = 1.5e-16;
/// The backward error that a pass must measure.
pub const ACCEPT: f64 = 4e-16;
/// The same as [`AIM`], for conjugate gradients. Their backward error lies in the range of A, where
/// it moves x most, while that of QR lies mostly outside it.
pub const AIM_OF_RECURRENCE: f64 = 1e-17;
/// If refinement stalls, this fraction of ‖A·D⁻¹‖_F is accepted. Householder QR does no better.
pub const ACCEPT_STALLED: f64 = 1e-15;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// A backward-stable solution.
    FullPrecision,
    /// A residual within 1 + eps of the optimum.
    Within(f64),
    /// With b taken as zero: ‖A·x‖ within a tenth of its minimum over the start plus the range of
    /// P.
    NullVector,
}

impl Goal {
    pub fn of(eps: Option<f64>) -> Self {
        eps.map_or(Self::FullPrecision, Self::Within)
    }

    pub fn eps(self) -> Option<f64> {
        if let Self::Within(eps) = self { Some(eps) } else { None }
    }

    /// Whether the bound on the residual is enough by itself.
    pub(super) fn is_within_eps(self, estimates: &ErrorEstimates) -> bool {
        match self {
            Self::FullPrecision => false,
            Self::Within(eps) => estimates.ratio_bound <= 1.0 + eps,
            // It is only compared with the rank cutoff.
            Self::NullVector => estimates.ratio_bound <= 1.1,
        }
    }

    pub(super) fn is_met(self, estimates: &ErrorEstimates, tolerance: f64) -> bool {
        estimates.backward_error.max(estimates.forward_error) <= tolerance
            || self.is_within_eps(estimates)
    }
}

/// What is known of one column of a solution.
#[derive(Clone, Copy, Debug)]
pub struct ErrorEstimates {
    /// A bound on the residual ÷ the optimum.
    pub ratio_bound: f64,
    /// The Karlson–Waldén estimate for A·D⁻¹, or a bound on it.
    pub backward_error: f64,
    /// If x is sensitive (see `sensitivity.rs`), its error, as the backward error that would
    /// explain it. It is infinite until a compensated gradient has measured it, and zero if x is
    /// not sensitive.
    pub forward_error: f64,
}

impl ErrorEstimates {
    /// For a solution whose evidence does not come from this iteration.
    pub const UNMEASURED: Self =
        Self { ratio_bound: 1.0, backward_error: f64::NAN, forward_error: 0.0 };

    /// `distance` bounds ‖A(x − x*)‖.
    pub fn new(distance: f64, objective: f64, backward_error: f64) -> Self {
        Self {
            ratio_bound: Evidence::ratio_bound(distance, objective),
            forward_error: 0.0,
            backward_error: if backward_error.is_nan() { f64::INFINITY } else { backward_error },
        }
    }

    /// What the backward error shows, for A of `cols` columns.
    pub fn evidence(&self, cols: usize) -> Evidence {
        Evidence::measured(self.relative_backward_error(cols))
    }

    /// ‖A·D⁻¹‖_F is √d.
    pub fn relative_backward_error(&self, cols: usize) -> f64 {
        self.backward_error / (cols.max(1) as f64).sqrt()
    }

    pub fn is_at_full_precision(&self) -> bool {
        self.backward_error <= ACCEPT
    }
}
