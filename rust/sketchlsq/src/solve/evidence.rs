//! What a route can show about its x. `finish/verdict.rs` turns it into the report.

/// It concerns x before rounding to the caller's format.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Evidence {
    /// x solves a problem within rounding error of the one given. Either the factorisation is
    /// backward stable, or the backward error was measured.
    BackwardStable,
    /// ‖r‖ ÷ its optimum is at most this, which may be infinite.
    ResidualRatio(f64),
    /// The route did not finish, and x is only the best that it saw.
    Unknown,
}

impl Evidence {
    /// From a bound on ‖A(x − x*)‖. By Pythagoras, the optimum is `objective` − ‖A(x − x*)‖².
    pub fn ratio_bound(distance: f64, objective: f64) -> f64 {
        const ROUNDING: f64 = 1e-13;
        let excess = quotient(distance * distance, objective);
        if excess < 1.0 { (1.0 - excess).sqrt().recip() + ROUNDING } else { f64::INFINITY }
    }

    /// Whether it shows a residual within 1 + `eps` of the optimum, or with None full precision.
    pub fn meets(self, eps: Option<f64>) -> bool {
        match self {
            Self::BackwardStable => true,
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
    fn the_ratio_follows_from_pythagoras() {
        assert!((Evidence::ratio_bound(3.0, 25.0) - 5.0 / 4.0).abs() < 1e-12);
        assert_eq!(Evidence::ratio_bound(5.0, 25.0), f64::INFINITY);
        assert!(!Evidence::ResidualRatio(1.0).meets(None));
    }
}
