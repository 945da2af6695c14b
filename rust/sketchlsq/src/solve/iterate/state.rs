//! An iterate x, its gradient g = Aᵀr, and the errors that those imply.
//!
//! - The excess residual is ‖A(x − x*)‖ ≤ ‖Pᵀg‖ ÷ σ_min(A·P).
//! - The backward error is about ‖(AᵀA + ω²I)^(−1/2) g‖ ÷ ‖x‖ with ω = ‖r‖ ÷ ‖x‖, all for scaled
//!   columns (Karlson and Waldén, *Estimation of optimal backward perturbation bounds for the
//!   linear least squares problem*, 1997).

use super::goal::{ACCEPT, ErrorEstimates, Goal};
use super::preconditioner::Preconditioner;
use super::sensitivity;
use crate::error::Result;
use crate::linalg::vector::{norm, scaled_norm};
use crate::matrix::Matrix;
use crate::solve::evidence::{Evidence, quotient};
use crate::solve::problem::Problem;
use crate::source::Residual;

/// Where an iteration begins.
pub struct Start<'a> {
    pub x: Matrix,
    /// A guess at each column's optimal residual norm, or nothing.
    pub residual_norms: &'a [f64],
}

impl From<Matrix> for Start<'_> {
    fn from(x: Matrix) -> Self {
        Self { x, residual_norms: &[] }
    }
}

/// The end of an iteration.
pub struct Refined {
    pub x: Matrix,
    pub objectives: Vec<f64>,
    pub errors: Vec<ErrorEstimates>,
    pub evidence: Vec<Evidence>,
    pub iterations: usize,
}

impl Refined {
    /// For an x that was found by other means, with this `evidence` for every column.
    pub fn new(x: Matrix, objectives: Vec<f64>, evidence: Evidence, iterations: usize) -> Self {
        let (errors, evidence) = (vec![ErrorEstimates::UNMEASURED; x.cols], vec![evidence; x.cols]);
        Self { x, objectives, errors, evidence, iterations }
    }

    pub fn is_backward_stable(&self) -> bool {
        self.evidence.iter().all(|evidence| evidence.meets(None))
    }

    /// Withdraws the evidence, unless it `stands`.
    pub fn certified_if(mut self, stands: bool) -> Self {
        if !stands {
            self.evidence.fill(Evidence::Unknown);
        }
        self
    }
}

/// What a step knows of its own result.
#[derive(PartialEq)]
pub enum Progress {
    /// The goal is surely met, and the objectives are accurate enough to report.
    Done,
    /// Only a pass for the true residual can tell.
    Unconfirmed,
}

pub struct State<'a> {
    pub problem: &'a Problem<'a>,
    pub preconditioner: &'a dyn Preconditioner,
    pub goal: Goal,
    /// The bound on 1 ÷ σ_min(A·P). It is raised if iteration finds a vector that breaks it.
    pub distortion: f64,
    /// A lower bound on ‖A·D⁻¹‖ without the penalty's rows. Under a huge ridge, an error that is
    /// small beside the penalty could still be all of x.
    unpenalised_norm: f64,
    /// Whether the next step is sure to leave more error than plain sums do. Its gradient then
    /// needs no compensation.
    pub is_far: bool,
    /// How the last gradient was read.
    residual: Residual,
    pub x: Matrix,
    /// Aᵀr, and Pᵀ times it.
    pub g: Matrix,
    pub z: Matrix,
    pub objectives: Vec<f64>,
    pub errors: Vec<ErrorEstimates>,
    pub iterations: usize,
}

impl<'a> State<'a> {
    /// Measures `x`, in one pass.
    pub fn new(
        problem: &'a Problem<'a>,
        preconditioner: &'a dyn Preconditioner,
        start: Start<'_>,
        goal: Goal,
    ) -> Result<Self> {
        let norms = preconditioner.column_norms().iter().enumerate();
        let squares = norms.map(|(j, norm)| 1.0 - (problem.penalty_root(j) / norm).powi(2));
        let largest = squares.fold(0.0, f64::max).sqrt();

        let mut state = Self {
            problem,
            preconditioner,
            goal,
            distortion: preconditioner.distortion(),
            // Below this, the difference above is all rounding.
            unpenalised_norm: if largest < 1e-7 { 0.0 } else { largest },
            is_far: false,
            residual: Residual::Plain,
            x: start.x,
            g: Matrix::zeros(0, 0)?,
            z: Matrix::zeros(0, 0)?,
            // Only a nearly exact factor starts so close that the first pass may need compensated
            // sums.
            objectives: match preconditioner.contraction() {
                Some(_) => start.residual_norms.iter().map(|norm| norm * norm).collect(),
                None => Vec::new(),
            },
            errors: Vec::new(),
            iterations: 0,
        };
        if let Some(rate) =
            preconditioner.contraction().filter(|_| !preconditioner.is_contraction_sure())
        {
            let relative = rate / preconditioner.spectrum().condition();
            state.is_far = (0..state.objectives.len())
                .any(|j| state.is_far_from(j, relative * state.scaled_norm(j), rate));
        }
        state.read()?;
        Ok(state)
    }

    /// If the iteration `has_reached` its goal, each column is either within `eps` or backward
    /// stable.
    pub fn finish(self, has_reached: bool) -> Refined {
        let Self { x, objectives, errors, iterations, goal, .. } = self;
        let evidence = errors.iter().map(|errors| {
            if errors.is_at_full_precision() || (has_reached && !goal.is_within_eps(errors)) {
                errors.evidence(x.rows)
            } else {
                Evidence::ResidualRatio(errors.ratio_bound)
            }
        });
        Refined { evidence: evidence.collect(), x, objectives, errors, iterations }
    }

    pub fn columns(&self) -> std::ops::Range<usize> {
        0..self.x.cols
    }

    /// The columns that have not met the goal.
    pub fn unmet(&self) -> impl Iterator<Item = usize> {
        self.columns().filter(|&j| !self.goal.is_met(&self.errors[j], ACCEPT))
    }

    pub fn all_meet(&self, backward_error: f64) -> bool {
        self.errors.iter().all(|estimates| self.goal.is_met(estimates, backward_error))
    }

    /// ‖D·x‖.
    pub fn scaled_norm(&self, j: usize) -> f64 {
        scaled_norm(self.x.col(j), self.preconditioner.column_norms())
    }

    /// One pass, for the gradient and the objectives from the true residual.
    pub fn read(&mut self) -> Result<()> {
        let (is_first, mut known) = (!self.was_compensated(), self.objectives.iter().enumerate());
        self.residual = if self.goal == Goal::NullVector {
            Residual::Homogeneous
        } else if !self.is_far
            && known.any(|(j, &objective)| self.is_sensitive(self.scaled_norm(j), objective))
        {
            Residual::Compensated
        } else {
            Residual::Plain
        };
        (self.g, self.objectives) = self.problem.gradient(&self.x, self.residual)?;
        self.assess()?;

        // The backward error says little of x along the smallest singular vectors, so after the
        // first compensated gradient one correction is always made.
        for estimates in
            self.errors.iter_mut().filter(|estimates| is_first && estimates.forward_error > 0.0)
        {
            estimates.forward_error = estimates.forward_error.max(2.0 * ACCEPT);
        }
        Ok(())
    }

    /// [`State::is_far`] for column `j`, if ‖A(x − x*)‖ = `distance` and a step multiplies that by
    /// `rate`.
    pub fn is_far_from(&self, j: usize, distance: f64, rate: f64) -> bool {
        let (condition, x_norm) = (self.preconditioner.spectrum().condition(), self.scaled_norm(j));
        let residual = self.objectives[j].sqrt();
        distance > 100.0 * f64::EPSILON * (x_norm + condition * residual)
            && rate * distance
                > f64::EPSILON * sensitivity::error_scale(condition, x_norm, residual)
    }

    fn is_sensitive(&self, x_norm: f64, objective: f64) -> bool {
        let condition = self.preconditioner.spectrum().condition();
        self.goal == Goal::FullPrecision
            && sensitivity::can_compensate(&self.problem.profile)
            && sensitivity::is_sensitive(self.x.rows, condition, x_norm, objective.sqrt())
    }

    /// [`ErrorEstimates::forward_error`] for ‖A(x − x*)‖ = `distance` and ‖D·x‖ = `x_norm`.
    pub fn forward_error(&self, distance: f64, x_norm: f64, objective: f64) -> f64 {
        let condition = self.preconditioner.spectrum().condition();
        match self.residual {
            _ if !self.is_sensitive(x_norm, objective) => 0.0,
            Residual::Compensated => {
                quotient(distance, sensitivity::error_scale(condition, x_norm, objective.sqrt()))
            }
            _ => f64::INFINITY,
        }
    }

    pub fn was_compensated(&self) -> bool {
        self.residual == Residual::Compensated
    }

    /// Bounds the Karlson–Waldén estimate, which is below both ‖Pᵀg‖ ÷ ‖x‖ and ‖g‖ ÷ ‖r‖.
    pub fn assess(&mut self) -> Result<()> {
        self.z = self.preconditioner.apply_transpose(self.problem.runtime, &self.g)?;
        let estimates = |j: usize| {
            let pairs = self.g.col(j).iter().zip(self.preconditioner.column_norms());
            let g = norm(&Vec::from_iter(pairs.map(|(g, by)| g / by)));
            let (z, objective) = (norm(self.z.col(j)), self.objectives[j]);
            let x_norm = self.scaled_norm(j);
            let error =
                quotient(z, x_norm).min(quotient(g, self.unpenalised_norm * objective.sqrt()));
            let forward_error = self.forward_error(z, x_norm, objective);
            ErrorEstimates {
                forward_error,
                ..ErrorEstimates::new(self.distortion * z, objective, error)
            }
        };
        self.errors = self.columns().map(estimates).collect();
        Ok(())
    }

    /// Replaces that bound by the estimate itself, where the bound is not enough. It costs O(d³).
    pub fn karlson_walden(&mut self) -> Result<()> {
        let rough = self.unmet().filter(|&j| !self.errors[j].is_at_full_precision());
        let omegas = rough.map(|j| (j, self.objectives[j].sqrt() / self.scaled_norm(j)));
        let wanted = Vec::from_iter(omegas.filter(|(_, omega)| omega.is_normal()));
        if wanted.is_empty() {
            return Ok(());
        }

        let runtime = self.problem.runtime;
        for (j, damped) in self.preconditioner.damped_norms(runtime, &self.g, &wanted)? {
            let estimate = damped / self.scaled_norm(j);
            self.errors[j].backward_error = self.errors[j].backward_error.min(estimate);
        }
        Ok(())
    }
}
