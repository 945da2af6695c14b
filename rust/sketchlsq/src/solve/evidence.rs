//! What a route can show about its x. `finish/verdict.rs` turns it into the report.
//!
//! Full precision is either measured on x against [`FULL_PRECISION`], or follows from a [`Theorem`]
//! whose conditions the route has checked. `docs/guarantees.md` says which for each route.

/// The backward error ‖δA·D⁻¹‖ ÷ ‖A·D⁻¹‖ up to which a measured x is at full precision. It is a few
/// times what Householder QR leaves. A route may aim lower, and give way to QR if it misses.
pub const FULL_PRECISION: f64 = 64.0 * f64::EPSILON;

/// It concerns x before rounding to the caller's format.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Evidence {
    /// Its backward error is within [`FULL_PRECISION`]. Only [`Evidence::measured`] gives this.
    Measured,
    /// It solves a problem within rounding error of the one given, by this theorem.
    Proved(Theorem),
    /// ‖r‖ ÷ its optimum is at most this, which may be infinite.
    ResidualRatio(f64),
    /// The route did not finish, and x is only the best that it saw.
    Unknown,
}

/// A method that is backward stable. Each lists the conditions that a route must have checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Theorem {
    /// Higham, *Accuracy and Stability of Numerical Algorithms* (2002), Theorem 20.3. No norm has
    /// overflowed or underflowed, and the rank is plainly full, or is the policy's.
    HouseholderQr,
    /// The same for each row, with row and column pivoting (Cox and Higham, 1998). The residual is
    /// measured, and is no worse than that of ordinary QR.
    PivotedQr,
    /// QR of the free columns, at a point that meets the optimality conditions (Lawson and Hanson,
    /// 1974). The residual is measured on A.
    ActiveSet,
    /// A certified solution of Tikhonov's problem in standard form (Eldén, 1977), which only scales
    /// columns. The gradient is measured on A.
    StandardForm,
    /// The SVD of a Kronecker product is the product of its factors' SVDs (Fausett and Fulton,
    /// 1994). The policy gives the product that rank, and x attains the optimal residual.
    KroneckerSvd,
    /// The same with the scaled product changed by at most the policy's cutoff, through truncation
    /// (Eckart and Young, 1936) or damping. x attains the optimal residual of that problem.
    RegularisedSvd,
    /// The normal equations lose a factor κ in the backward error (Higham, 2002, section 20.4), and
    /// κ has been computed and is small. Or x has been corrected from its residual, until the last
    /// step times κ²·ε was at rounding level (Björck, 1987).
    NormalEquations,
}

impl Evidence {
    /// From a measured `backward_error`, or a measured bound on it.
    pub fn measured(backward_error: f64) -> Self {
        if backward_error <= FULL_PRECISION { Self::Measured } else { Self::Unknown }
    }

    /// From a bound on ‖A(x − x*)‖. By Pythagoras, the optimum is `objective` − ‖A(x − x*)‖².
    pub fn ratio_bound(distance: f64, objective: f64) -> f64 {
        /// Allows for the rounding errors of the objective.
        const ROUNDING: f64 = 1e-13;
        let excess = quotient(distance * distance, objective);
        if excess < 1.0 { (1.0 - excess).sqrt().recip() + ROUNDING } else { f64::INFINITY }
    }

    /// Whether it shows a residual within 1 + `eps` of the optimum, or with None full precision.
    pub fn meets(self, eps: Option<f64>) -> bool {
        match self {
            Self::Measured | Self::Proved(_) => true,
            Self::ResidualRatio(ratio) => eps.is_some_and(|eps| ratio <= 1.0 + eps),
            Self::Unknown => false,
        }
    }
}

/// With 0 ÷ 0 taken as 0.
pub fn quotient(top: f64, bottom: f64) -> f64 {
    if top == 0.0 { 0.0 } else { top / bottom }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_measurement_counts_only_within_the_tolerance() {
        let meets = |error| Evidence::measured(error).meets(None);
        assert_eq!([1e-14, 2e-14, f64::NAN].map(meets), [true, false, false]);
    }

    #[test]
    fn the_ratio_follows_from_pythagoras() {
        assert!((Evidence::ratio_bound(3.0, 25.0) - 5.0 / 4.0).abs() < 1e-12);
        assert_eq!(Evidence::ratio_bound(5.0, 25.0), f64::INFINITY);
        assert!(!Evidence::ResidualRatio(1.0).meets(None));
    }
}
