//! Evenly spaced rows of A, and the extreme singular values of some of their columns.

use crate::error::Result;
use crate::linalg::cholesky::{Definiteness, cholesky, pivot_order};
use crate::linalg::gram::centring::centred_fraction;
use crate::linalg::gram::{gram, integer};
use crate::linalg::power::norm_estimate;
use crate::linalg::vector::{Upper, dot, norm, scale};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::iterate::Spectrum;
use crate::solve::problem::Problem;

/// A column with fewer effective entries than this in the sample is poorly represented by it.
const LEAST_SUPPORT: f64 = 12.0;

pub struct Sample<'a> {
    problem: &'a Problem<'a>,
    /// Scaled to stand for all the rows, as the ridge needs.
    pub rows: Matrix,
    /// Of the columns of A, and then of b.
    pub norms: Vec<f64>,
    /// The effective number of entries in each column of A, (Σa²)² ÷ Σa⁴. It is zero if it is
    /// empty.
    supports: Vec<f64>,
    /// The most that is left of a column's norm when a Gram matrix that rounds has centred it.
    pub centred_fraction: f64,
    /// Whether every entry is a small whole number, and no column is centred.
    is_whole: bool,
}

impl<'a> Sample<'a> {
    /// About `count` rows, if they are cheap to fetch.
    pub fn of(problem: &'a Problem<'a>, count: usize) -> Result<Option<Self>> {
        let (n, d) = (problem.profile.rows, problem.profile.cols);
        let (runtime, width) = (problem.runtime, d + problem.profile.rhs);
        let Some(sample) = problem.source.sample(runtime, count)?.filter(|it| it.rows == width)
        else {
            return Ok(None);
        };
        let is_small_and_whole =
            |x: &f64| x.abs() <= integer::EXACT_UP_TO && *x == f64::from(*x as i32);
        let is_whole =
            (0..sample.cols.min(64)).all(|i| sample.col(i)[..d].iter().all(is_small_and_whole));
        let (mut rows, by) =
            (sample.transposed_on(runtime)?, (n as f64 / sample.cols as f64).sqrt());

        // The norm, support and centred fraction of each column.
        let (work, mut facts) = (rows.data.len(), vec![(0.0, 0.0, 0.0); width]);
        runtime.for_each(work, rows.columns_mut().zip(&mut facts), |(column, facts)| {
            scale(column, by);
            let size = norm(column);
            let inverse = 1.0 / size;
            let squares = Vec::from_iter(column.iter().map(|entry| (entry * inverse).powi(2)));
            let support = if size == 0.0 { 0.0 } else { 1.0 / dot(&squares, &squares) };
            *facts = (size, support, centred_fraction(column));
            Ok(())
        })?;
        rows.data.truncate(rows.rows * d);
        rows.cols = d;
        Ok(Some(Self {
            problem,
            rows,
            norms: facts.iter().map(|&(norm, ..)| norm).collect(),
            supports: facts[..d].iter().map(|&(_, support, _)| support).collect(),
            centred_fraction: facts[..d].iter().map(|&(.., fraction)| fraction).fold(0.0, f64::max),
            is_whole: is_whole && facts[..d].iter().all(|&(.., fraction)| fraction == 1.0),
        }))
    }

    /// Whether some column has only a few entries here. An empty one has nothing to mislead with.
    pub fn has_thin_columns(&self) -> bool {
        self.supports.iter().any(|&support| support > 0.0 && support < LEAST_SUPPORT)
    }

    /// Whether no column is mostly zeros, as dummies are.
    pub fn is_full(&self) -> bool {
        self.supports.iter().all(|&support| support >= self.rows.rows as f64 / 6.0)
    }

    /// All columns but the thin ones that other thin ones span. Those are dependent only because
    /// the sample missed their entries. Any dependence that involves other columns remains.
    pub fn informative_columns(&self) -> Result<Vec<usize>> {
        let (thin, mut columns): (Vec<_>, Vec<_>) =
            (0..self.rows.cols).partition(|&j| self.supports[j] < LEAST_SUPPORT);
        if !thin.is_empty() {
            let pivots =
                pivot_order(self.problem.runtime, self.unit_gram(&thin, Precision::Double)?, 1e-2)?;
            columns.extend(pivots.iter().map(|&(place, _)| thin[place]));
        }
        Ok(columns)
    }

    /// With the columns scaled to unit norm. None if Cholesky of their Gram matrix breaks down.
    pub fn spectrum(&self, columns: &[usize], precision: Precision) -> Result<Option<Spectrum>> {
        let mut r = self.unit_gram(columns, precision)?;
        if columns.is_empty() || cholesky(self.problem.runtime, &mut r)? == Definiteness::Breakdown
        {
            return Ok(None);
        }
        let (r, v) = (Upper(&r), &mut vec![0.0; columns.len()]);
        let largest = norm_estimate(v, |v| r.times(v), |v| r.transpose_times(v)).max(1.0);
        let smallest = 1.0 / norm_estimate(v, |v| r.solve(v), |v| r.solve_transposed(v));
        Ok(Some(Spectrum { largest, smallest }))
    }

    /// What rounding to 16 bits is likely to change in a column, ÷ its norm. It is infinite if a
    /// column seems to be empty, since that could not be told from one that had underflowed.
    pub fn rounding_error(&self) -> f64 {
        if self.norms.contains(&0.0) {
            return f64::INFINITY;
        }
        if self.is_whole { f32::EPSILON.into() } else { integer::USUAL_ERROR }
    }

    /// Whether the pivots of the Gram matrix fall from sizeable straight to its rounding errors.
    pub fn has_gap(&self) -> Result<bool> {
        let gram = self.unit_gram(&Vec::from_iter(0..self.rows.cols), Precision::Double)?;
        let pivots = pivot_order(self.problem.runtime, gram, 1e-13)?;
        Ok(pivots.len() < self.rows.cols && pivots.iter().all(|&(_, pivot)| pivot > 1e-9))
    }

    /// The upper triangle of the Gram matrix of `columns` with their penalties, scaled to a unit
    /// diagonal.
    fn unit_gram(&self, columns: &[usize], precision: Precision) -> Result<Matrix> {
        let (count, mut unit) = (columns.len(), Matrix::zeros(self.rows.rows, columns.len())?);
        let norms = Vec::from_iter(
            columns.iter().map(|&j| self.norms[j].hypot(self.problem.penalty_root(j))),
        );
        let rows = &self.rows;
        unit.for_each_column(self.problem.runtime, |place, column| {
            column.copy_from_slice(rows.col(columns[place]));
            scale(column, 1.0 / norms[place].max(f64::MIN_POSITIVE));
        })?;
        let unit = Operand::from(unit.view());
        let mut gram = gram(self.problem.runtime, &unit, &unit.col_range(0..0), precision)?
            .block_on(self.problem.runtime, 0..count, 0..count)?;
        (0..count).for_each(|j| gram[(j, j)] = f64::from(norms[j] > 0.0));
        Ok(gram)
    }
}
