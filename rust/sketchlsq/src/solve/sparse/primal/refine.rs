//! Iterative refinement against A: x ← x + M·g, with g = Aᵀr in doubled precision (Björck,
//! *Iterative refinement of linear least squares solutions*, 1967).
//!
//! Once the probes have measured M, the excess objective ‖A(x − x*)‖² is gᵀM·g. That, and never the
//! size of g, is the evidence. A step that raises the measured residual is taken back.

use crate::linalg::vector::{add_scaled, dot, scaled_norm};
use crate::matrix::Matrix;
use crate::solve::evidence::{Evidence, quotient};
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::solve::sparse::inverse::Inverse;
use crate::solve::sparse::light_rows::refine_light_columns;
use crate::solve::sparse::normal::Gram;
use crate::solve::sparse::reason::Tried;
use crate::source::Residual;

const MOST_ROUNDS: usize = 12;
/// The factor by which the next step may contract the error less than the last one did.
pub const RATE_MARGIN: f64 = 8.0;
/// What an inner iteration may leave unsolved, for the noise in g: this fraction of ‖r‖, plus so
/// many epsilons of ‖D·x‖. Both are far below what any user would see.
const UNSOLVED_FRACTION: f64 = 0.01;
const UNSOLVED_EPSILONS: f64 = 1e3;
/// A rise in ‖r‖ that rounding explains, in the same two parts.
const RISE_FRACTION: f64 = 1e-9;
const RISE_EPSILONS: f64 = 16.0;
/// The fall in the objective, relative to itself, up to which it is predicted and not measured.
const PREDICTED_FALL: f64 = 1e-6;
/// A step below this multiple of x has no part along the null space that would show in x.
/// The second is for the later steps, which only an ill-conditioned A needs. There the errors of a
/// projection would keep them from falling.
const NEGLIGIBLE_STEPS: [f64; 2] = [1e-10, 1e-7];

/// One column's progress.
#[derive(Clone, Copy)]
struct Progress {
    /// The objective, and ‖D·δx‖ ÷ ‖D·x‖, at the last step.
    objective: f64,
    step: f64,
    /// Set when the column is done.
    evidence: Option<Evidence>,
    backward_error: f64,
}

/// `project` takes a step to the row space. The columns of `x` that do not converge get no
/// evidence.
pub fn refine(
    problem: &Problem<'_>,
    gram: Gram<'_>,
    inverse: &Inverse,
    mut x: Matrix,
    project: impl Fn(&mut Matrix) -> Tried<()>,
) -> Tried<Refined> {
    let (norms, epsilon) = (&gram.matrix.norms, gram.matrix.epsilon);
    // An operator is held to the precision of its own products.
    let judged = |error: f64| Evidence::measured(error * f64::EPSILON / epsilon);
    let start =
        Progress { objective: f64::INFINITY, step: 1.0, evidence: None, backward_error: f64::NAN };
    let (mut all, mut steps, mut is_measured) = (vec![start; x.cols], 0, true);
    let mut last = Matrix::zeros(x.rows, x.cols)?;

    for round in 0..=MOST_ROUNDS {
        // 1. Measure x, and solve for the step.
        let (g, objectives) = problem.gradient(&x, Residual::Compensated)?;
        let residual = |j: usize| objectives[j].sqrt();
        let scales =
            Vec::from_iter((0..x.cols).map(|j| scaled_norm(x.col(j), norms) + residual(j) / 8.0));
        let mut dx = g.copy()?;
        for (j, it) in all.iter_mut().enumerate() {
            let rise = residual(j) - it.objective.sqrt();
            if it.evidence.is_none()
                && (rise > RISE_FRACTION * residual(j) + RISE_EPSILONS * epsilon * scales[j]
                    || rise.is_nan())
            {
                add_scaled(x.col_mut(j), -1.0, last.col(j));
                (it.evidence, is_measured) = (Some(Evidence::Unknown), false);
            }
            it.objective = objectives[j];
            it.evidence = it.evidence.or((round == MOST_ROUNDS).then_some(Evidence::Unknown));
            if it.evidence.is_some() {
                dx.col_mut(j).fill(0.0);
            }
        }
        // A dependence that holds only to rounding gives g a part of about ε‖r‖ along the null
        // space.
        let limits = |j: usize| (epsilon / 2.0 * scales[j], 2.0 * epsilon * residual(j));
        let (errors, taken) = inverse.apply_to_columns(gram, &mut dx, limits)?;
        steps += taken.max(1);

        // 2. Judge each column by it.
        let mut is_large = false;
        for (j, it) in all.iter_mut().enumerate().filter(|it| it.1.evidence.is_none()) {
            let (excess, step) = (
                dot(g.col(j), dx.col(j)).abs(),
                quotient(scaled_norm(dx.col(j), norms), scales[j]),
            );
            let (rate, distance) = (quotient(step, it.step), excess.sqrt());
            let is_solved = errors[j]
                <= UNSOLVED_FRACTION * residual(j) + UNSOLVED_EPSILONS * epsilon * scales[j];
            if !is_solved {
                it.evidence = Some(Evidence::Unknown);
            } else if RATE_MARGIN * rate * step <= epsilon {
                // The step leaves less error than storing x does.
                it.backward_error = epsilon / 2.0;
                it.evidence = Some(judged(it.backward_error));
            } else if round > 1 && (rate > 0.5 || rate.is_nan()) {
                // The steps are now rounding errors, or else M is too rough.
                // Each of these bounds the Karlson–Waldén estimate.
                let slope =
                    g.col(j).iter().zip(norms).fold(0.0, |sum, (g, norm)| sum + (g / norm).powi(2));
                it.backward_error =
                    quotient(distance, scales[j]).min(quotient(f64::sqrt(slope), residual(j)));
                it.evidence = Some(judged(it.backward_error));
            }
            if it.evidence == Some(Evidence::Unknown) {
                dx.col_mut(j).fill(0.0);
            } else if it.evidence.is_some() {
                is_measured &= excess <= PREDICTED_FALL * it.objective;
                it.objective -= excess;
            }
            let negligible = NEGLIGIBLE_STEPS[usize::from(round > 1)].max(64.0 * epsilon);
            (it.step, is_large) = (step, is_large || step > negligible);
        }

        // 3. Take it.
        if is_large {
            project(&mut dx)?;
        }
        add_scaled(&mut x.data, 1.0, &dx.data);
        last = dx;
        if all.iter().all(|it| it.evidence.is_some()) {
            break;
        }
    }

    if all.iter().all(|it| it.evidence.is_some_and(|evidence| evidence.meets(None))) {
        refine_light_columns(problem, gram, inverse, &mut x, project)?;
    }
    let objectives = match is_measured {
        true => all.iter().map(|it| it.objective).collect(),
        false => problem.gradient(&x, Residual::Compensated)?.1,
    };
    let mut refined = Refined::new(x, objectives, Evidence::Unknown, steps);
    for (j, it) in all.into_iter().enumerate() {
        refined.evidence[j] = it.evidence.unwrap_or(Evidence::Unknown);
        refined.errors[j].backward_error = it.backward_error;
    }
    Ok(refined)
}
