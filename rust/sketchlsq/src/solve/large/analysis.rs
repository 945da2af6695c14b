//! All that a large solve learns of A before it looks at b: a preconditioner, and the null space.

use super::equations::{Equations, Inverse};
use super::pcg::{Limits, Run, pcg};
use super::pinned::Pinned;
use super::probes::NullBasis;
use crate::error::Result;
use crate::linalg::power::scrambled;
use crate::linalg::vector::{add_scaled, divide, multiply, norm};
use crate::matrix::Matrix;
use crate::solve::problem::Problem;
use crate::solve::setback::{Attempt, Setback};
use crate::solve::solution::Route;
use crate::source::{Residual, structure, transpose_times};

/// A ridge below this share of a typical column's square is too weak to fix x along the null space.
const WEAK_RIDGE: f64 = 1e-7;
/// The share of its right-hand side that one run of conjugate gradients may leave.
const FLOOR: f64 = 1e-11;
/// ‖A·v‖ ÷ ‖v‖ up to which a probe has become null.
const NULL: f64 = 32.0 * f64::EPSILON;
/// An entry of the null vectors below this share of the largest is rounding.
const NOISE: f64 = 1e-9;
/// Steps that cost about as much as a factorisation with little fill.
const BRIEF: usize = 250;
const MOST_PROBES: usize = 15;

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
    floor: f64,
    most_steps: usize,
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
        let mut shares = Vec::from_iter(
            (0..norms.len())
                .filter(|&j| lengths[j] > 0.0)
                .map(|j| (problem.penalty_root(j) / norms[j]).powi(2)),
        );
        let middle = shares.len() / 2;
        let share = if shares.is_empty() {
            0.0
        } else {
            *shares.select_nth_unstable_by(middle, f64::total_cmp).1
        };
        let is_regular = share >= WEAK_RIDGE;
        Self {
            inverse: Inverse::Diagonal(norms.iter().map(|norm| norm.powi(-2)).collect()),
            norms,
            null_space: if is_regular { NullSpace::Empty } else { NullSpace::Avoided },
            weights: Vec::new(),
            empty: lengths.iter().filter(|&&length| length == 0.0).count(),
            // A run must stop before it chases what a weak ridge adds along the null space.
            floor: if is_regular { FLOOR } else { FLOOR.max(100.0 * share) },
            most_steps: if patience == Patience::Brief {
                BRIEF
            } else {
                (4 * lengths.len()).clamp(1000, 20_000)
            },
            inverse_bound: 0.0,
            steps: 0,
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
        let mut this = Self::new(problem, lengths, Patience::Brief);
        let is_regular = matches!(this.null_space, NullSpace::Empty);
        let pinned = this.factor(problem, is_regular)?.ok_or(Setback::TooLarge)?;
        // Rows that were left out of the factor may fix some of its null vectors.
        if is_regular || !pinned.is_whole {
            (this.inverse, this.most_steps) = (Inverse::Cholesky(pinned.into()), 1000);
            this.probe(problem, lengths, x)?;
            return Ok(this);
        }

        // One combination of the pinned columns' null vectors shows whether they are null in A.
        let c = uniform(pinned.nullity(), 1, 0)?;
        let mut probe = pinned.null_vectors(&c, lengths.len())?;
        divide(&mut probe.data, &this.norms);
        (this.inverse, this.null_space) = (Inverse::Cholesky(pinned.into()), NullSpace::Pinned);
        this.make_null(problem, &mut probe, &mut Matrix::zeros(x.rows, 0)?)?;
        this.weigh(problem, &probe);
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
            this.factor(problem, true).or_else(|setback| setback.unless_fatal().map(|()| None))?
        {
            (this.inverse, this.most_steps) = (Inverse::Cholesky(pinned.into()), 200);
        }
        Ok(this)
    }

    fn factor(&self, problem: &Problem<'_>, is_regular: bool) -> Attempt<Option<Pinned>> {
        let (a, _) = problem.sparse().ok_or(Setback::TooLarge)?;
        let shares =
            self.norms.iter().enumerate().map(|(j, norm)| (problem.penalty_root(j) / norm).powi(2));
        let penalties = is_regular.then(|| shares.collect());
        Ok(Pinned::new(problem.runtime, &a, &self.norms, penalties)?)
    }

    /// Finds the null space from more and more probes.
    fn probe(&mut self, problem: &Problem<'_>, lengths: &[f64], x: &mut Matrix) -> Attempt<()> {
        if matches!(self.null_space, NullSpace::Empty) {
            return Ok(());
        }
        let (d, runtime) = (lengths.len(), problem.runtime);
        let (mut all, mut components, mut nobody) =
            (Matrix::zeros(d, 0)?, None, Matrix::zeros(d, 0)?);
        while all.cols < MOST_PROBES {
            let mut probes = uniform(d, (all.cols + 1).max(3), all.cols)?;
            for column in probes.columns_mut() {
                (0..d).for_each(|i| {
                    column[i] = if lengths[i] > 0.0 { column[i] / self.norms[i] } else { 0.0 }
                });
            }
            self.make_null(problem, &mut probes, if all.cols == 0 { x } else { &mut nobody })?;
            all = all.beside(&probes.data, probes.cols)?;

            // Most designs are connected, and need no search for components.
            let mut found = NullBasis::new(runtime, &all, |j| {
                components.as_ref().map_or(0, |of: &Vec<usize>| of[j])
            })?;
            if let (None, None, Some((a, _))) = (&found, &components, problem.sparse()) {
                let of = components.insert(structure::components(runtime, &a)?);
                found = NullBasis::new(runtime, &all, |j| of[j])?;

                // A column that joins all the components is better set apart than probed around.
                let has_hub = || structure::has_full_column(runtime, &a);
                if found.is_none() && problem.ridge == 0.0 && self.most_steps == BRIEF && has_hub()?
                {
                    break;
                }
            }
            if let Some(basis) = found {
                self.null_space = NullSpace::Probed(basis);
                self.weigh(problem, &all);
                return Ok(());
            }
        }
        Err(Setback::RankInDoubt)
    }

    /// Turns each probe into a null vector, in scaled coordinates. `x` shares the first run.
    fn make_null(
        &mut self,
        problem: &Problem<'_>,
        probes: &mut Matrix,
        x: &mut Matrix,
    ) -> Attempt<()> {
        let (plain, count) = (problem.unpenalised(), probes.cols);
        let lengths = Vec::from_iter((0..count).map(|j| self.length(probes.col(j))));
        let mut targets = Vec::from_iter(lengths.iter().map(|length| f64::EPSILON * length));
        for round in 0..4 {
            let (mut g, squares) = plain.gradient(probes, Residual::Homogeneous)?;
            if round > 0
                && squares
                    .iter()
                    .zip(&lengths)
                    .all(|(square, length)| square.sqrt() <= NULL * length)
            {
                probes.columns_mut().for_each(|column| multiply(column, &self.norms));
                return Ok(());
            }
            if round == 0 && x.cols > 0 {
                let first = match plain.sparse().filter(|_| plain.scales.is_none()) {
                    Some((a, b)) => transpose_times(plain.runtime, &a, &b)?,
                    None => plain.gradient(x, Residual::Plain)?.0,
                };
                g = g.beside(&first.data, x.cols)?;
                targets.resize(g.cols, 0.0);
            }

            let run = self.run(&plain, g, (&targets, &[]), FLOOR)?;
            (self.steps, self.inverse_bound) = (self.steps + run.steps, run.inverse_bound);
            if !run.is_complete {
                return Err(Setback::TooSlow);
            }
            let (own, riders) = run.dx.data.split_at(count * probes.rows);
            add_scaled(&mut probes.data, 1.0, own);
            add_scaled(&mut x.data, 1.0, riders);
        }
        // A direction is too small for iteration to remove, and too large to be null.
        Err(Setback::IllConditioned)
    }

    /// Noise in a null vector, divided by a tiny column's length, would swamp its real entries. So
    /// only the columns that the `probes` show to be in the null space count.
    fn weigh(&mut self, problem: &Problem<'_>, probes: &Matrix) {
        let least = NOISE * probes.data.iter().fold(0.0, |most: f64, entry| most.max(entry.abs()));
        let counts = |i: usize| {
            !problem.is_intercept(i) && (0..probes.cols).any(|j| probes[(i, j)].abs() > least)
        };
        let unit = |i: usize| self.norms[i] / problem.scale(i);
        let shortest = (0..probes.rows).filter(|&i| counts(i)).map(unit).fold(f64::MAX, f64::min);
        self.weights = (0..probes.rows)
            .map(|i| if counts(i) { (shortest / unit(i)).powi(2) } else { 0.0 })
            .collect();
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
                is_impatient: self.most_steps == BRIEF,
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
            _ => return Err(Setback::TooSlow),
        }
        x.columns_mut().for_each(|column| divide(column, &self.norms));
        Ok(())
    }

    /// ‖x‖ with A's columns of length 1.
    pub fn length(&self, x: &[f64]) -> f64 {
        norm(&Vec::from_iter(x.iter().zip(&self.norms).map(|(x, by)| x * by)))
    }

    /// Of A without its penalty, if that was found.
    pub fn nullity(&self) -> Option<usize> {
        match (&self.null_space, &self.inverse) {
            (NullSpace::Probed(basis), _) => Some(basis.nullity() + self.empty),
            (NullSpace::Pinned, Inverse::Cholesky(pinned)) => Some(pinned.nullity()),
            _ => None,
        }
    }

    pub fn route(&self) -> Route {
        if matches!(self.inverse, Inverse::Cholesky(_)) {
            Route::SparseCholesky
        } else {
            Route::Iteration
        }
    }
}

/// Columns `first..` of a fixed matrix with entries in (−1, 1).
fn uniform(rows: usize, cols: usize, first: usize) -> Result<Matrix> {
    Matrix::from_fn(rows, cols, |i, j| scrambled(i, first + j))
}
