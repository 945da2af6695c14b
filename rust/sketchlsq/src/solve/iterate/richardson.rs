//! One step x ← x + P·Pᵀg, for a preconditioner that is nearly exact.
//!
//! With P = R⁻¹ this is the correction of Björck's corrected seminormal equations.

use super::goal::{AIM, AIM_OF_RECURRENCE, ErrorEstimates, quotient};
use super::state::{Progress, State};
use crate::error::Result;
use crate::linalg::vector::{add_scaled, norm};

/// Takes the step, which leaves `contraction(j)` of column j's error, and at most `bound`. It needs no read.
pub fn step(
    state: &mut State<'_>,
    bound: f64,
    contraction: impl Fn(usize) -> f64,
) -> Result<Progress> {
    polish(state)?;

    let (largest, mut done) = (state.preconditioner.spectrum().largest, true);
    let doubt = if state.preconditioner.is_contraction_sure() { 1.0 } else { 100.0 };
    for j in state.columns() {
        // The step has length ‖z‖ under A, and takes its square off the objective.
        let (step, length, before) = (norm(state.z.col(j)), state.length(j), state.objectives[j]);
        let (left, objective) = (doubt * contraction(j) * step, (before - step * step).max(0.0));

        // Predict what a read would show.
        let error = quotient(left, length).min(quotient(left * largest, objective.sqrt()));
        // Rounding x keeps the rate that is seen from falling, but moves x only in its last bits.
        let forward_error = AIM / AIM_OF_RECURRENCE
            * state.forward_error(left.min(bound * step), length, objective);
        let estimates = ErrorEstimates {
            forward_error,
            ..ErrorEstimates::new(2.0 * left, objective, error.max(AIM / 2.0))
        };
        let objective_error = 2.0 * left * step + f64::EPSILON * before;
        done &= state.goal.is_met(&estimates, AIM)
            && objective_error <= (1e-12 * objective).max((AIM * length).powi(2));
        (state.objectives[j], state.errors[j]) = (objective, estimates);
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
