//! The one verdict: `converged` and `residual_bound`, from a route's evidence.
//!
//! With x̂ the rounded x that the caller gets, and r* the optimal residual,
//!
//! ```text
//! ‖r(x̂)‖ ÷ ‖r*‖ = (‖r(x̂)‖ ÷ ‖r(x)‖) · (‖r(x)‖ ÷ ‖r*‖).
//! ```
//!
//! The first factor is measured, and the evidence bounds the second. Their product is
//! `residual_bound`. The solve has converged if the evidence meets what was promised, and rounding
//! has done no more harm than rounding must.

use super::candidate::Column;
use crate::solve::evidence::Evidence;

/// The backward error, in epsilons of its format, that rounding x may add.
const ROUNDING_EPSILONS: f64 = 8.0;

/// What the caller was promised.
#[derive(Clone, Copy)]
pub enum Promise {
    /// A residual within 1 + eps of the optimum, or with None full precision.
    Checked(Option<f64>),
    /// The same only with some probability, as from one sketch or sample. If the evidence falls
    /// short, nothing has gone wrong, and `converged` is None.
    Probable(Option<f64>),
}

/// The two fields of `Solution`.
#[derive(Debug, PartialEq)]
pub struct Verdict {
    pub converged: Option<bool>,
    pub residual_bound: Option<f64>,
}

/// For the columns of one x together. The weakest decides.
pub fn verdict(columns: &[Column], promise: Promise) -> Verdict {
    let before_rounding = |column: &Column| match column.evidence {
        Evidence::Measured | Evidence::Proved(_) => 1.0,
        Evidence::ResidualRatio(ratio) => ratio,
        Evidence::Unknown => f64::INFINITY,
    };
    let worst = |of: fn(&Column) -> f64| {
        let ratios = columns.iter().map(of).map(|it| if it.is_nan() { f64::INFINITY } else { it });
        ratios.fold(1.0, f64::max)
    };
    let bound = worst(before_rounding) * worst(rounding_ratio);

    let meets = |eps| columns.iter().all(|column| column.evidence.meets(eps));
    let has_failed = |column: &Column| column.evidence == Evidence::Unknown || !is_held(column);
    let converged = match promise {
        _ if columns.iter().any(has_failed) => Some(false),
        Promise::Checked(eps) => Some(meets(eps)),
        Promise::Probable(eps) => (eps.is_some() && meets(eps)).then_some(true),
    };
    Verdict { converged, residual_bound: bound.is_finite().then_some(bound) }
}

fn rounding_ratio(column: &Column) -> f64 {
    column.tolerance.ratio(column.residual, column.unrounded_residual)
}

/// Whether the caller's format can hold x.
fn is_held(column: &Column) -> bool {
    let Column { residual, scaled_norm, tolerance, unrounded_residual, .. } = *column;
    match column.rounding_error {
        // Rounding entry by entry is backward stable, unless x has underflowed.
        Some(error) => {
            error <= ROUNDING_EPSILONS * tolerance.precision.epsilon()
                || rounding_ratio(column) == 1.0
        }

        None => {
            let intended = (unrounded_residual, 0.0);
            residual.is_finite() && !tolerance.is_worse((residual, scaled_norm), intended)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Promise::{Checked, Probable};
    use super::*;
    use crate::matrix::Precision;
    use crate::solve::evidence::Evidence::{Measured, ResidualRatio, Unknown};
    use crate::solve::finish::Tolerance;

    /// Its residual was 1 before rounding.
    fn column(evidence: Evidence, residual: f64, rounding_error: Option<f64>) -> Column {
        let tolerance = Tolerance { precision: Precision::Single, epsilon: 0.0, rhs_norm: 2.0 };
        Column { rounding_error, ..Column::transformed(evidence, (residual, 1.0), 1.0, tolerance) }
    }

    fn fields(columns: &[Column], promise: Promise) -> (Option<bool>, Option<f64>) {
        let Verdict { converged, residual_bound } = verdict(columns, promise);
        (converged, residual_bound)
    }

    #[test]
    fn the_weakest_evidence_decides() {
        let of = |evidence, promise| {
            fields(&[Measured, evidence].map(|each| column(each, 1.0, Some(0.0))), promise)
        };
        assert_eq!(of(Measured, Checked(None)), (Some(true), Some(1.0)));
        assert_eq!(of(ResidualRatio(1.05), Checked(Some(0.1))), (Some(true), Some(1.05)));
        assert_eq!(of(ResidualRatio(1.05), Checked(None)), (Some(false), Some(1.05)));
        assert_eq!(of(ResidualRatio(1.2), Checked(Some(0.1))), (Some(false), Some(1.2)));
        assert_eq!(of(ResidualRatio(1.2), Probable(Some(0.1))), (None, Some(1.2)));
        assert_eq!(of(ResidualRatio(f64::INFINITY), Probable(None)), (None, None));
        assert_eq!(of(Unknown, Probable(Some(0.1))), (Some(false), None));
    }

    #[test]
    fn rounding_shows_in_the_bound_and_fails_only_if_it_is_not_backward_stable() {
        let of = |residual, error| fields(&[column(Measured, residual, error)], Checked(None));
        assert_eq!(of(1.5, Some(1e-8)), (Some(true), Some(1.5)));
        assert_eq!(of(1.5, Some(0.3)), (Some(false), Some(1.5)));
        assert_eq!(of(1.5, None), (Some(false), Some(1.5)));
        assert_eq!(of(1.001, None), (Some(true), Some(1.001)));
        assert_eq!(of(f64::NAN, None), (Some(false), None));
    }
}
