//! Evenly spaced rows of A, and the extreme singular values of some of their columns.

use crate::error::Result;
use crate::linalg::centring::centred_fraction;
use crate::linalg::cholesky::{Definiteness, cholesky, pivot_order};
use crate::linalg::gram::gram;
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
}

impl<'a> Sample<'a> {
    /// About `count` rows, if they are cheap to fetch.
    pub fn of(problem: &'a Problem<'a>, count: usize) -> Result<Option<Self>> {
        let (n, d) = (problem.profile.rows, problem.profile.cols);
        let Some(sample) =
            problem.source.sample(count)?.filter(|it| it.rows == d + problem.profile.rhs)
        else {
            return Ok(None);
        };
        let mut rows = sample.transposed()?;
        scale(&mut rows.data, (n as f64 / rows.rows as f64).sqrt());
        let norms = Vec::from_iter((0..rows.cols).map(|j| norm(rows.col(j))));
        rows.data.truncate(rows.rows * d);
        rows.cols = d;

        let support = |j: usize| {
            let inverse = 1.0 / norms[j];
            let squares = Vec::from_iter(rows.col(j).iter().map(|entry| (entry * inverse).powi(2)));
            if norms[j] == 0.0 { 0.0 } else { 1.0 / dot(&squares, &squares) }
        };
        let supports = Vec::from_iter((0..d).map(support));
        Ok(Some(Self { problem, rows, norms, supports }))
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

    /// The most that is left of a column's norm when a Gram matrix in `f32` has centred it.
    pub fn centred_fraction(&self) -> f64 {
        (0..self.rows.cols).map(|j| centred_fraction(self.rows.col(j))).fold(0.0, f64::max)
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
        for ((column, &j), norm) in unit.columns_mut().zip(columns).zip(&norms) {
            column.copy_from_slice(self.rows.col(j));
            scale(column, 1.0 / norm.max(f64::MIN_POSITIVE));
        }
        let unit = Operand::from(unit.view());
        let mut gram = gram(self.problem.runtime, &unit, &unit.col_range(0..0), precision)?
            .block(0..count, 0..count)?;
        (0..count).for_each(|j| gram[(j, j)] = f64::from(norms[j] > 0.0));
        Ok(gram)
    }
}
