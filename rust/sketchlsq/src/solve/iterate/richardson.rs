//! One Richardson step x ← x + P·Pᵀg, for a preconditioner that is nearly exact.
//!
//! It multiplies the error by I − (A·P)ᵀ(A·P). With P from QR of A, it is the correction in Björck,
//! *Stability analysis of the method of seminormal equations for linear least squares problems*
//! (1987).

use super::goal::{AIM, AIM_OF_RECURRENCE, ErrorEstimates};
use super::state::{Progress, State};
use crate::error::Result;
use crate::linalg::vector::{add_scaled, norm};
use crate::solve::evidence::quotient;

/// Takes the step, and predicts its errors with no pass. Column j's error is multiplied by about
/// `contraction(j)`, and by at most `bound`.
pub fn step(
    state: &mut State<'_>,
    bound: f64,
    contraction: impl Fn(usize) -> f64,
) -> Result<Progress> {
    polish(state)?;

    let (largest, mut done) = (state.preconditioner.spectrum().largest, true);
    let doubt = if state.preconditioner.is_contraction_sure() { 1.0 } else { 100.0 };
    state.is_far = false;
    for j in state.columns() {
        // ‖A·δx‖ = ‖z‖, and the objective falls by its square.
        let (step, x_norm, before) =
            (norm(state.z.col(j)), state.scaled_norm(j), state.objectives[j]);
        let (left, objective) = (doubt * contraction(j) * step, (before - step * step).max(0.0));

        // Predict what a pass would show.
        let error = quotient(left, x_norm).min(quotient(left * largest, objective.sqrt()));
        // Near the solution the observed rate is limited by the rounding of x, so use the bound.
        let forward_error = AIM / AIM_OF_RECURRENCE
            * state.forward_error(left.min(bound * step), x_norm, objective);
        let estimates = ErrorEstimates {
            forward_error,
            ..ErrorEstimates::new(2.0 * left, objective, error.max(AIM / 2.0))
        };
        let objective_error = 2.0 * left * step + f64::EPSILON * before;
        done &= state.goal.is_met(&estimates, AIM)
            && objective_error <= (1e-12 * objective).max((AIM * x_norm).powi(2));
        (state.objectives[j], state.errors[j]) = (objective, estimates);
        // The prediction is eight times the rate that was seen.
        state.is_far |=
            !state.was_compensated() && state.is_far_from(j, contraction(j) / 8.0 * step, bound);
    }
    Ok(if done { Progress::Done } else { Progress::Unconfirmed })
}

/// The step alone, for an x whose measures it can only improve.
pub fn polish(state: &mut State<'_>) -> Result<()> {
    let correction = state.preconditioner.apply(state.problem.runtime, &state.z)?;
    add_scaled(&mut state.x.data, 1.0, &correction.data);
    state.iterations += 1;
    Ok(())
}
