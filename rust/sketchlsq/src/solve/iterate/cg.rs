//! CGLS: conjugate gradients on (A·P)ᵀ(A·P)·y = (A·P)ᵀb, with x = P·y (Hestenes and Stiefel,
//! *Methods of conjugate gradients for solving linear systems*, 1952).
//!
//! Each column of x has its own recurrence, and they share each pass over A.

use super::goal::AIM_OF_RECURRENCE;
use super::sensitivity::extra_accuracy;
use super::state::{Progress, State};
use crate::error::Result;
use crate::linalg::vector::{add_scaled, dot, norm};
use crate::matrix::Matrix;
use crate::source::Residual;

/// One run from the present gradient, until the goal is met or the recurrence can gain no more.
pub fn run(state: &mut State<'_>) -> Result<Progress> {
    let (problem, preconditioner) = (state.problem, state.preconditioner);
    // The relative error of a product with A·P.
    let noise = f64::EPSILON * preconditioner.spectrum().condition();
    let mut active = Vec::from_iter(state.unmet());
    let mut gammas = Vec::from_iter(state.columns().map(|j| dot(state.z.col(j), state.z.col(j))));
    let (first_gammas, first_objectives) = (gammas.clone(), state.objectives.clone());
    let extra = extra_accuracy(&problem.profile);
    let mut directions = state.z.copy()?;

    for _ in 0..preconditioner.most_steps() {
        if active.is_empty() {
            break;
        }

        // t = P·p, and in one pass −AᵀA·t and ‖A·t‖².
        let p = Matrix::from_fn(directions.rows, active.len(), |i, a| directions[(i, active[a])])?;
        let t = preconditioner.apply(problem.runtime, &p)?;
        let (changes, curvatures) = problem.gradient(&t, Residual::Homogeneous)?;
        state.iterations += 1;
        if !curvatures.iter().all(|curvature| curvature.is_normal()) {
            return Ok(Progress::Unconfirmed);
        }

        // Step to the minimum along t.
        for (a, &j) in active.iter().enumerate() {
            let alpha = gammas[j] / curvatures[a];
            add_scaled(state.x.col_mut(j), alpha, t.col(a));
            add_scaled(state.g.col_mut(j), alpha, changes.col(a));
            state.objectives[j] = (state.objectives[j] - alpha * gammas[j]).max(0.0);

            // ‖p‖ ÷ ‖A·P·p‖ can exceed its bound only for one of the rare bad sketches.
            let seen = norm(p.col(a)) / curvatures[a].sqrt();
            if seen > 1.01 * state.distortion {
                state.distortion = 2.0 * seen;
            }
        }
        state.assess()?;

        // The next direction, for the columns that go on.
        active.retain(|&j| {
            let (z, p) = (state.z.col(j), directions.col_mut(j));
            let gamma = dot(z, z);
            let beta = gamma / std::mem::replace(&mut gammas[j], gamma);
            p.iter_mut().zip(z).for_each(|(p, z)| *p = z + beta * *p);

            // Below this, the recurred gradient is all rounding error, and only a restart helps.
            let floor = first_gammas[j] * noise.min(1e-2).powi(2);
            let mut estimates = state.errors[j];
            estimates.forward_error =
                if state.was_compensated() { extra * estimates.forward_error } else { 0.0 };
            gamma > floor && !state.goal.is_met(&estimates, AIM_OF_RECURRENCE)
        });
    }

    let done = state.columns().all(|j| {
        let objective_holds = noise * first_objectives[j] <= 1e-12 * state.objectives[j];
        state.goal.is_within_eps(&state.errors[j]) && objective_holds
    });
    Ok(if done { Progress::Done } else { Progress::Unconfirmed })
}
