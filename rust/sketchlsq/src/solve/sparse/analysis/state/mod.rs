//! All that a large solve learns of A before it looks at b: a preconditioner, and the null space.

mod null_search;

use self::null_search::uniform;
use super::equations::{Equations, Inverse};
use super::pcg::{Limits, Run, pcg};
use super::pinned::Pinned;
use super::probes::NullBasis;
use crate::error::Result;
use crate::linalg::sparse_gram::SparseGram;
use crate::linalg::vector::{divide, multiply, scaled_norm};
use crate::matrix::Matrix;
use crate::solve::api::solution::Algorithm;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::problem::Problem;
use crate::source::Residual;

/// A ridge below this share of a typical column's square is too weak to fix x along the null space.
const WEAK_RIDGE: f64 = 1e-7;
/// One above this share of every column's square does fix it, but only a factor or many steps show how.
const LEAST_RIDGE: f64 = 1e-12;
/// The share of its right-hand side that one run of conjugate gradients may leave.
const FLOOR: f64 = 1e-11;
/// Steps that cost about as much as a factorisation with little fill.
const BRIEF: usize = 250;

/// How long an iteration may go on.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    /// About as long as a factorisation would take.
    Brief,
    Long,
}

enum NullSpace {
    /// A ridge leaves none.
    Empty,
    Probed(NullBasis),
    /// It is that of the Cholesky factor.
    Pinned,
    /// Iteration in the caller's own units never enters it.
    Avoided,
}

pub struct Analysis {
    /// The columns' lengths with the penalty. An empty one has 1.
    pub norms: Vec<f64>,
    inverse: Inverse,
    null_space: NullSpace,
    /// Σ `weights`·(`norms`·x)² is the part of ‖x‖² that the null space can change.
    weights: Vec<f64>,
    empty: usize,
    /// Of a column's square that is the penalty's.
    share: f64,
    floor: f64,
    most_steps: usize,
    /// Whether a factorisation is still to be tried, so that a slow run should give up early.
    is_impatient: bool,
    inverse_bound: f64,
    pub steps: usize,
}

impl Analysis {
    fn new(problem: &Problem<'_>, lengths: &[f64], patience: Patience) -> Self {
        let with_penalty = |(j, length): (usize, &f64)| length.hypot(problem.penalty_root(j));
        let norms = Vec::from_iter(
            lengths
                .iter()
                .enumerate()
                .map(with_penalty)
                .map(|norm| if norm > 0.0 { norm } else { 1.0 }),
        );
        let is_empty = |j: usize| {
            lengths[j] == 0.0 && (problem.ridges.is_none() || problem.penalty_root(j) == 0.0)
        };
        let mut shares = Vec::from_iter(
            (0..norms.len())
                .filter(|&j| !is_empty(j))
                .map(|j| (problem.penalty_root(j) / norms[j]).powi(2)),
        );
        // A shared ridge is judged by a typical column. Another must hold all but one, as an intercept's does.
        let place = if problem.ridges.is_some() { 1 } else { shares.len() / 2 };
        let share = if place < shares.len() {
            *shares.select_nth_unstable_by(place, f64::total_cmp).1
        } else {
            0.0
        };
        let is_regular = share >= WEAK_RIDGE;
        Self {
            inverse: Inverse::Diagonal(norms.iter().map(|norm| norm.powi(-2)).collect()),
            norms,
            null_space: if is_regular { NullSpace::Empty } else { NullSpace::Avoided },
            weights: Vec::new(),
            empty: lengths.len() - shares.len(),
            share,
            // A run must stop before it chases what a weak ridge adds along the null space.
            floor: if is_regular || problem.ridges.is_some() {
                FLOOR
            } else {
                FLOOR.max(100.0 * share)
            },
            most_steps: if patience == Patience::Brief {
                BRIEF
            } else {
                (4 * lengths.len()).clamp(1000, 20_000)
            },
            is_impatient: patience == Patience::Brief,
            inverse_bound: 0.0,
            steps: 0,
        }
    }

    /// Leaves the null space to the ridge, even a weak one, unless rounding would hide that.
    fn relying_on_ridge(mut self, problem: &Problem<'_>) -> Self {
        let is_seen = |(j, norm): (usize, &f64)| {
            problem.is_intercept(j) || (problem.penalty_root(j) / norm).powi(2) >= LEAST_RIDGE
        };
        let holds = match problem.ridges {
            Some(_) => self.share >= LEAST_RIDGE,
            None => problem.ridge > 0.0 && self.norms.iter().enumerate().all(is_seen),
        };
        if holds {
            (self.null_space, self.floor) = (NullSpace::Empty, FLOOR);
        }
        self
    }

    /// With the columns scaled to length 1, and no probes. Only a ridge can make that right.
    pub fn by_penalised_iteration(problem: &Problem<'_>, lengths: &[f64]) -> Attempt<Self> {
        let this = Self::new(problem, lengths, Patience::Long).relying_on_ridge(problem);
        if matches!(this.null_space, NullSpace::Empty) {
            Ok(this)
        } else {
            Err(Failure::NoConvergence)
        }
    }

    /// With the columns scaled to length 1. A first solution `x` rides along with the probes.
    pub fn by_iteration(
        problem: &Problem<'_>,
        lengths: &[f64],
        patience: Patience,
        x: &mut Matrix,
    ) -> Attempt<Self> {
        let mut this = Self::new(problem, lengths, patience);
        this.probe(problem, lengths, x)?;
        Ok(this)
    }

    pub fn by_cholesky(problem: &Problem<'_>, lengths: &[f64], x: &mut Matrix) -> Attempt<Self> {
        let mut this = Self::new(problem, lengths, Patience::Brief).relying_on_ridge(problem);
        let is_regular = matches!(this.null_space, NullSpace::Empty);
        let pinned = this.factor(problem, is_regular)?.ok_or(Failure::TooMuchFill)?;
        // Rows that were left out of the factor may fix some of its null vectors.
        if is_regular || !pinned.is_whole {
            (this.inverse, this.most_steps) = (Inverse::Cholesky(pinned.into()), 1000);
            this.is_impatient = false;
            this.probe(problem, lengths, x)?;
            return Ok(this);
        }

        this.confirm_pins(problem, pinned)?;
        Ok(this)
    }

    /// With no scaling, which is slower. It finds the least norm whatever the null space, but no rank.
    pub fn unscaled(problem: &Problem<'_>, lengths: &[f64]) -> Self {
        /// How much less an intercept counts in the norm than a coefficient.
        const FREE: f64 = 1e8;
        let mut this = Self::new(problem, lengths, Patience::Long);
        let longest = this
            .norms
            .iter()
            .enumerate()
            .map(|(j, norm)| norm / problem.scale(j))
            .fold(0.0, f64::max);
        let entry = |j| {
            (longest * problem.scale(j)).powi(-2) * if problem.is_intercept(j) { FREE } else { 1.0 }
        };
        this.inverse = Inverse::Diagonal((0..lengths.len()).map(entry).collect());
        this.floor =
            FLOOR.max(1e3 * problem.profile.epsilon * f64::from(problem.profile.is_matrix_free));
        this
    }

    /// A last resort, which ignores the null space.
    pub fn for_fit_alone(problem: &Problem<'_>, lengths: &[f64]) -> Result<Self> {
        let mut this = Self::new(problem, lengths, Patience::Long);
        this.most_steps = 2000;
        if let Some(pinned) =
            this.factor(problem, true).or_else(|failure| failure.unless_fatal().map(|()| None))?
        {
            (this.inverse, this.most_steps) = (Inverse::Cholesky(pinned.into()), 200);
        }
        Ok(this)
    }

    fn factor(&self, problem: &Problem<'_>, is_regular: bool) -> Attempt<Option<Pinned>> {
        let gram = match problem.sparse() {
            Some((a, _)) => SparseGram::new(problem.runtime, &a, &self.norms)?,
            None => problem.source.sparse_gram(problem.runtime, &self.norms)?,
        };
        let shares =
            self.norms.iter().enumerate().map(|(j, norm)| (problem.penalty_root(j) / norm).powi(2));
        let mut gram = gram.ok_or(Failure::TooMuchFill)?;
        if problem.ridges.is_some() && !is_regular {
            shares
                .clone()
                .zip(&gram.offsets[1..])
                .for_each(|(share, end)| gram.values[end - 1] += share);
        }
        Ok(Pinned::new(problem.runtime, &gram, is_regular.then(|| shares.collect()))?)
    }

    fn run(
        &self,
        problem: &Problem<'_>,
        g: Matrix,
        (targets, noise): (&[f64], &[f64]),
        floor: f64,
    ) -> Result<Run> {
        let equations = Equations { problem, norms: &self.norms, inverse: &self.inverse };
        pcg(
            &equations,
            g,
            Limits {
                targets,
                floor,
                noise,
                most_steps: self.most_steps,
                is_impatient: self.is_impatient,
                inverse_bound: self.inverse_bound,
            },
        )
    }

    /// Solves the normal equations for this right-hand side, as far as one run can.
    pub fn correct(
        &self,
        problem: &Problem<'_>,
        g: Matrix,
        targets: &[f64],
        noise: &[f64],
    ) -> Result<Run> {
        self.run(problem, g, (targets, noise), self.floor)
    }

    /// For an analysis that is to be kept, and has yet to iterate: whether a run completes.
    pub fn serves(&self, problem: &Problem<'_>) -> Result<bool> {
        let (g, _) = problem.gradient(
            &uniform(self.norms.len(), usize::from(self.steps == 0), 0)?,
            Residual::Homogeneous,
        )?;
        Ok(self.correct(problem, g, &[0.0], &[])?.is_complete)
    }

    /// Moves `x` along the null space to the least norm in the caller's units.
    pub fn project(&self, problem: &Problem<'_>, x: &mut Matrix) -> Attempt<()> {
        if self.weights.is_empty() {
            return Ok(());
        }
        x.columns_mut().for_each(|column| multiply(column, &self.norms));
        match (&self.null_space, &self.inverse) {
            (NullSpace::Probed(basis), _) => basis.project(problem.runtime, x, &self.weights)?,
            (_, Inverse::Cholesky(pinned))
                if pinned.project(problem.runtime, x, &self.weights)? => {}
            _ => return Err(Failure::NoConvergence),
        }
        x.columns_mut().for_each(|column| divide(column, &self.norms));
        Ok(())
    }

    /// ‖x‖ with A's columns of length 1.
    pub fn length(&self, x: &[f64]) -> f64 {
        scaled_norm(x, &self.norms)
    }

    /// Of A without a shared penalty, if that was found.
    pub fn nullity(&self) -> Option<usize> {
        match (&self.null_space, &self.inverse) {
            (NullSpace::Probed(basis), _) => Some(basis.nullity() + self.empty),
            (NullSpace::Pinned, Inverse::Cholesky(pinned)) => Some(pinned.nullity()),
            (NullSpace::Empty, _) => Some(self.empty),
            _ => None,
        }
    }

    pub fn route(&self) -> Algorithm {
        if matches!(self.inverse, Inverse::Cholesky(_)) {
            Algorithm::SparseCholesky
        } else {
            Algorithm::Iteration
        }
    }
}
