//! When to stop: the two measures of a solution, and the levels that they must reach.

// Backward errors, for columns of length 1.

/// What a step aims for.
pub const AIM: f64 = 1.5e-16;
/// What a measurement must show.
pub const ACCEPT: f64 = 4e-16;
/// Conjugate gradients leave their error in every direction, even the sensitive ones, where QR's is
/// mostly outside the range of A. They must go this far to be as accurate in x.
pub const AIM_OF_RECURRENCE: f64 = 1e-17;
/// If rounds stop helping, this share of ‖A‖_F is accepted. Householder QR does no better.
pub const ACCEPT_STALLED: f64 = 1e-15;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// A backward-stable solution.
    FullPrecision,
    /// A residual within 1 + eps of the optimum.
    Within(f64),
    /// With b taken as zero, a vector that A shortens nearly as much as any in reach.
    NullVector,
}

impl Goal {
    pub fn of(eps: Option<f64>) -> Self {
        eps.map_or(Self::FullPrecision, Self::Within)
    }

    /// Whether the bound on the residual is enough by itself.
    pub(super) fn is_within_eps(self, estimates: &ErrorEstimates) -> bool {
        match self {
            Self::FullPrecision => false,
            Self::Within(eps) => estimates.ratio_bound <= 1.0 + eps,
            // Its length is only compared with a cutoff.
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
    /// The Karlson–Waldén estimate, or a bound on it, for columns of length 1.
    pub backward_error: f64,
    /// Where x is sensitive, its error on the same scale: as a backward error that would explain it.
    /// It is infinite until a compensated gradient has measured it, and zero where x is not sensitive.
    pub forward_error: f64,
}

impl ErrorEstimates {
    /// For a solution that is optimal by construction, and has not been assessed.
    pub const UNMEASURED: Self =
        Self { ratio_bound: 1.0, backward_error: f64::NAN, forward_error: 0.0 };

    /// `distance` bounds ‖A(x − x*)‖. By Pythagoras, its square is what the objective has in excess.
    pub fn new(distance: f64, objective: f64, backward_error: f64) -> Self {
        const ROUNDING: f64 = 1e-13;
        let share = quotient(distance * distance, objective);
        let ratio_bound =
            if share < 1.0 { (1.0 - share).sqrt().recip() + ROUNDING } else { f64::INFINITY };
        Self {
            ratio_bound,
            forward_error: 0.0,
            backward_error: if backward_error.is_nan() { f64::INFINITY } else { backward_error },
        }
    }

    pub fn is_at_full_precision(&self) -> bool {
        self.backward_error <= ACCEPT
    }
}

/// With 0 ÷ 0 taken as 0.
pub fn quotient(top: f64, bottom: f64) -> f64 {
    if top == 0.0 { 0.0 } else { top / bottom }
}
