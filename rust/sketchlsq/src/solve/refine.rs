//! Improves a solution until a measured quantity says that it is good enough.
//!
//! Each round starts from the true residual, which is what makes the result backward stable: one long
//! run of conjugate gradients is not. A near-exact preconditioner needs only one plain step a round.

use super::preconditioner::Preconditioner;
use super::problem::Problem;
use crate::error::Result;
use crate::linalg::vector::{add_scaled, dot, norm};
use crate::matrix::Matrix;
use crate::source::Residual;

/// Backward errors, for columns of length 1: what a round aims for, and what a measurement must show.
const AIM: f64 = 1.5e-16;
const ACCEPT: f64 = 4e-16;
/// Conjugate gradients leave their error in every direction, even the sensitive ones, where QR's is
/// mostly outside the range of A. They must go this far to be as accurate in x.
const AIM_OF_RECURRENCE: f64 = 1e-17;
/// If rounds stop helping, this share of ‖A‖_F is accepted. Householder QR does no better.
const ACCEPT_STALLED: f64 = 1e-15;
const MOST_ROUNDS: usize = 24;
const MOST_STEPS: usize = 60;

#[derive(Clone, Copy)]
pub struct Goal {
    /// None asks for full precision.
    pub eps: Option<f64>,
    /// If false, b is taken as zero.
    pub with_rhs: bool,
}

impl Goal {
    fn is_met(self, quality: &Quality, tolerance: f64) -> bool {
        quality.backward_error <= tolerance
            || self.eps.is_some_and(|eps| quality.ratio_bound <= 1.0 + eps)
    }
}

/// What is known of one column of a solution.
#[derive(Clone, Copy, Debug)]
pub struct Quality {
    /// A bound on the residual ÷ the optimum.
    pub ratio_bound: f64,
    /// The Karlson–Waldén estimate, or a bound on it, for columns of length 1.
    pub backward_error: f64,
}

impl Quality {
    /// `distance` bounds ‖A(x − x*)‖. Its square is what the objective has in excess.
    fn new(distance: f64, objective: f64, backward_error: f64) -> Self {
        const ROUNDING: f64 = 1e-13;
        let share = quotient(distance * distance, objective);
        let ratio_bound =
            if share < 1.0 { (1.0 - share).sqrt().recip() + ROUNDING } else { f64::INFINITY };
        Self {
            ratio_bound,
            backward_error: if backward_error.is_nan() { f64::INFINITY } else { backward_error },
        }
    }

    pub fn is_at_full_precision(&self) -> bool {
        self.backward_error <= ACCEPT
    }
}

fn quotient(top: f64, bottom: f64) -> f64 {
    if top == 0.0 { 0.0 } else { top / bottom }
}

pub struct Refined {
    pub x: Matrix,
    pub objectives: Vec<f64>,
    pub qualities: Vec<Quality>,
    pub iterations: usize,
    pub converged: bool,
}

/// Measures `x` in one read, and leaves it as it is. `sharply` spends O(d³) on a tight backward error.
pub fn measure(
    problem: &Problem<'_>,
    preconditioner: &Preconditioner,
    x: Matrix,
    sharply: bool,
) -> Result<Refined> {
    let mut state = State::new(problem, preconditioner, x, Goal { eps: None, with_rhs: true })?;
    if sharply {
        state.sharpen()?;
    }
    Ok(state.finish(true))
}

pub fn refine(
    problem: &Problem<'_>,
    preconditioner: &Preconditioner,
    x: Matrix,
    goal: Goal,
) -> Result<Refined> {
    let mut state = State::new(problem, preconditioner, x, goal)?;
    let mut earlier: Option<Vec<(f64, f64)>> = None;
    for round in 0..MOST_ROUNDS {
        let contraction = preconditioner.contraction();
        if round > if contraction.is_some() { 2 } else { 0 } {
            state.sharpen()?;
        }
        // A plain step needs no read, so the first is taken even if the goal is met already.
        if state.all_meet(ACCEPT) && (round > 0 || contraction.is_none()) {
            return Ok(state.finish(true));
        }
        let now = Vec::from_iter(
            state.columns().map(|j| (norm(state.z.col(j)), state.qualities[j].backward_error)),
        );
        if let Some(earlier) = &earlier {
            let gains = |j: usize| now[j].0 < 0.5 * earlier[j].0 || now[j].1 < 0.5 * earlier[j].1;
            if !state.unmet().any(gains) {
                break;
            }
        }
        let certain = match contraction {
            Some(bound) => {
                // The last step shows the true rate, which is usually far better than the bound.
                let seen =
                    |j: usize| earlier.as_ref().map(|earlier| quotient(now[j].0, earlier[j].0));
                state.plain_step(|j| {
                    seen(j).map_or(bound, |seen| (8.0 * seen).min(bound).max(2.0 * seen).min(1.0))
                })?
            }
            None => state.conjugate_gradients()?,
        };
        if certain {
            return Ok(state.finish(true));
        }
        earlier = Some(now);
        state.read()?;
    }
    state.sharpen()?;
    let converged = state.all_meet(ACCEPT_STALLED * (state.x.rows as f64).sqrt());
    Ok(state.finish(converged))
}

struct State<'a> {
    problem: &'a Problem<'a>,
    preconditioner: &'a Preconditioner,
    goal: Goal,
    stretch: f64,
    /// The most that A, and not the penalty, makes up of any column. Under a huge ridge, an error
    /// that is small beside the penalty could still be all of x.
    data_share: f64,
    x: Matrix,
    /// Aᵀr, and Pᵀ times it.
    g: Matrix,
    z: Matrix,
    objectives: Vec<f64>,
    qualities: Vec<Quality>,
    iterations: usize,
}

impl<'a> State<'a> {
    fn new(
        problem: &'a Problem<'a>,
        preconditioner: &'a Preconditioner,
        x: Matrix,
        goal: Goal,
    ) -> Result<Self> {
        let (g, z, stretch) =
            (Matrix::zeros(0, 0)?, Matrix::zeros(0, 0)?, preconditioner.stretch());
        let (objectives, qualities) = (Vec::new(), Vec::new());
        let shares = preconditioner
            .norms
            .iter()
            .enumerate()
            .map(|(j, norm)| 1.0 - (problem.penalty_root(j) / norm).powi(2));
        let data_share = shares.fold(0.0, f64::max).sqrt();
        let data_share = if data_share < 1e-7 { 0.0 } else { data_share };
        let mut state = Self {
            problem,
            preconditioner,
            goal,
            stretch,
            data_share,
            x,
            g,
            z,
            objectives,
            qualities,
            iterations: 0,
        };
        state.read()?;
        Ok(state)
    }

    fn finish(self, converged: bool) -> Refined {
        let Self { x, objectives, qualities, iterations, .. } = self;
        Refined { x, objectives, qualities, iterations, converged }
    }

    fn columns(&self) -> std::ops::Range<usize> {
        0..self.x.cols
    }

    fn unmet(&self) -> impl Iterator<Item = usize> {
        self.columns().filter(|&j| !self.goal.is_met(&self.qualities[j], ACCEPT))
    }

    fn all_meet(&self, tolerance: f64) -> bool {
        self.qualities.iter().all(|quality| self.goal.is_met(quality, tolerance))
    }

    /// ‖x‖ in the coordinates where A's columns have length 1.
    fn length(&self, j: usize) -> f64 {
        norm(&Vec::from_iter(
            self.x.col(j).iter().zip(&self.preconditioner.norms).map(|(x, by)| x * by),
        ))
    }

    fn read(&mut self) -> Result<()> {
        let residual = match self.goal {
            Goal { with_rhs: false, .. } => Residual::WithoutRhs,
            Goal { eps: None, .. } => Residual::Careful,
            _ => Residual::Plain,
        };
        (self.g, self.objectives) = self.problem.gradient(&self.x, residual)?;
        self.assess()
    }

    /// The Karlson–Waldén estimate is below both ‖Pᵀg‖ ÷ ‖x‖ and ‖g‖ ÷ ‖r‖.
    fn assess(&mut self) -> Result<()> {
        self.z = self.preconditioner.apply_transpose(self.problem.runtime, &self.g)?;
        let quality = |j: usize| {
            let scaled = Vec::from_iter(
                self.g.col(j).iter().zip(&self.preconditioner.norms).map(|(g, by)| g / by),
            );
            let (z, objective) = (norm(self.z.col(j)), self.objectives[j]);
            let error = quotient(z, self.length(j))
                .min(quotient(norm(&scaled), self.data_share * objective.sqrt()));
            Quality::new(self.stretch * z, objective, error)
        };
        self.qualities = self.columns().map(quality).collect();
        Ok(())
    }

    /// Replaces the cheap bound by the estimate itself, where the bound is not enough.
    fn sharpen(&mut self) -> Result<()> {
        let omegas = self.unmet().map(|j| (j, self.objectives[j].sqrt() / self.length(j)));
        let wanted = Vec::from_iter(omegas.filter(|(_, omega)| omega.is_normal()));
        if wanted.is_empty() {
            return Ok(());
        }
        for (j, damped) in
            self.preconditioner.damped_norms(self.problem.runtime, &self.g, &wanted)?
        {
            self.qualities[j].backward_error =
                self.qualities[j].backward_error.min(damped / self.length(j));
        }
        Ok(())
    }

    /// x += P·z, which leaves `contraction(j)` of column j's error. Returns whether that surely
    /// meets the goal, with objectives accurate enough to report, so that no read need confirm it.
    fn plain_step(&mut self, contraction: impl Fn(usize) -> f64) -> Result<bool> {
        add_scaled(
            &mut self.x.data,
            1.0,
            &self.preconditioner.apply(self.problem.runtime, &self.z)?.data,
        );
        self.iterations += 1;
        let mut certain = true;
        for j in self.columns() {
            let (step, length, before) = (norm(self.z.col(j)), self.length(j), self.objectives[j]);
            let (left, objective) = (contraction(j) * step, (before - step * step).max(0.0));
            let error = quotient(left, length)
                .min(quotient(left * self.preconditioner.largest, objective.sqrt()));
            let quality = Quality::new(2.0 * left, objective, error.max(AIM / 2.0));
            let doubt = 2.0 * left * step + f64::EPSILON * before;
            certain &= self.goal.is_met(&quality, AIM)
                && doubt <= (1e-12 * objective).max((AIM * length).powi(2));
            (self.objectives[j], self.qualities[j]) = (objective, quality);
        }
        Ok(certain)
    }

    /// One run on (A·P)ᵀ(A·P), with all columns sharing each read. Returns as `plain_step` does.
    fn conjugate_gradients(&mut self) -> Result<bool> {
        let noise = f64::EPSILON * self.preconditioner.condition();
        let mut active = Vec::from_iter(self.unmet());
        let mut squares = Vec::from_iter(self.columns().map(|j| dot(self.z.col(j), self.z.col(j))));
        let (first_squares, first_objectives) = (squares.clone(), self.objectives.clone());
        let mut directions = self.z.clone();
        for _ in 0..MOST_STEPS {
            if active.is_empty() {
                break;
            }
            let picked =
                Matrix::from_fn(directions.rows, active.len(), |i, a| directions[(i, active[a])])?;
            let steps = self.preconditioner.apply(self.problem.runtime, &picked)?;
            let (changes, curvatures) = self.problem.gradient(&steps, Residual::WithoutRhs)?;
            self.iterations += 1;
            if !curvatures.iter().all(|curvature| curvature.is_normal()) {
                return Ok(false);
            }
            for (a, &j) in active.iter().enumerate() {
                let size = squares[j] / curvatures[a];
                add_scaled(self.x.col_mut(j), size, steps.col(a));
                add_scaled(self.g.col_mut(j), size, changes.col(a));
                self.objectives[j] = (self.objectives[j] - size * squares[j]).max(0.0);
                // A stretch seen to pass its bound shows that this sketch is one of the rare bad ones.
                let seen = norm(picked.col(a)) / curvatures[a].sqrt();
                self.stretch = if seen > 1.01 * self.stretch { 2.0 * seen } else { self.stretch };
            }
            self.assess()?;
            active.retain(|&j| {
                let square = dot(self.z.col(j), self.z.col(j));
                let carried = square / std::mem::replace(&mut squares[j], square);
                directions
                    .col_mut(j)
                    .iter_mut()
                    .zip(self.z.col(j))
                    .for_each(|(p, z)| *p = z + carried * *p);
                // Below this, the recurrence has drifted from the truth and only a restart helps.
                let floor = first_squares[j] * noise.min(1e-2).powi(2);
                square > floor && !self.goal.is_met(&self.qualities[j], AIM_OF_RECURRENCE)
            });
        }
        let within =
            |j: usize| self.goal.eps.is_some_and(|eps| self.qualities[j].ratio_bound <= 1.0 + eps);
        Ok(self
            .columns()
            .all(|j| within(j) && noise * first_objectives[j] <= 1e-12 * self.objectives[j]))
    }
}
