//! How an analysis finds the null space, and confirms it against A.

use super::{Analysis, FLOOR, NullSpace};
use crate::error::Result;
use crate::linalg::power::scrambled;
use crate::linalg::vector::{add_scaled, divide, multiply};
use crate::matrix::Matrix;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::equations::Inverse;
use crate::solve::sparse::analysis::pinned::Pinned;
use crate::solve::sparse::analysis::probes::NullBasis;
use crate::source::{Residual, structure, transpose_times};

/// ‖A·v‖ ÷ ‖v‖ up to which a probe has become null.
const NULL: f64 = 32.0 * f64::EPSILON;
/// An entry of the null vectors below this share of the largest is rounding.
const NOISE: f64 = 1e-9;
const MOST_PROBES: usize = 15;

impl Analysis {
    /// One combination of the pinned columns' null vectors shows whether they are null in A.
    pub(super) fn confirm_pins(&mut self, problem: &Problem<'_>, pinned: Pinned) -> Attempt<()> {
        let d = self.norms.len();
        let mut probe = pinned.null_vectors(&uniform(pinned.nullity(), 1, 0)?, d)?;
        divide(&mut probe.data, &self.norms);
        (self.inverse, self.null_space) = (Inverse::Cholesky(pinned.into()), NullSpace::Pinned);
        self.make_null(problem, &mut probe, &mut Matrix::zeros(d, 0)?)?;
        self.weigh(problem, &probe);
        Ok(())
    }

    /// Finds the null space from more and more probes.
    pub(super) fn probe(
        &mut self,
        problem: &Problem<'_>,
        lengths: &[f64],
        x: &mut Matrix,
    ) -> Attempt<()> {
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
                if found.is_none() && problem.ridge == 0.0 && self.is_impatient && has_hub()? {
                    break;
                }
            }
            if let Some(basis) = found {
                self.null_space = NullSpace::Probed(basis);
                self.weigh(problem, &all);
                return Ok(());
            }
        }
        Err(Failure::RankUndecided)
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
                return Err(Failure::NoConvergence);
            }
            let (own, riders) = run.dx.data.split_at(count * probes.rows);
            add_scaled(&mut probes.data, 1.0, own);
            add_scaled(&mut x.data, 1.0, riders);
        }
        // A direction is too small for iteration to remove, and too large to be null.
        Err(Failure::IllConditioned)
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
}

/// Columns `first..` of a fixed matrix with entries in (−1, 1).
pub(super) fn uniform(rows: usize, cols: usize, first: usize) -> Result<Matrix> {
    Matrix::from_fn(rows, cols, |i, j| scrambled(i, first + j))
}
