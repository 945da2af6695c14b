//! The weighted and the evenly weighted triangle of some rows.

use std::sync::Arc;

use super::block::Block;
use super::request::{Columns, Profile, Request, Scaling, Source, Weighting};
use super::summary::TRIANGLE_EPSILON;
use super::weights::STIFF;
use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::linalg::tsqr::Reduction;
use crate::linalg::vector::{equilibrating_power, norm, scale};
use crate::matrix::Matrix;

/// O(d) rows that stand for all those of a problem.
#[derive(Clone)]
pub struct ReducedRows {
    /// They have the Gram matrix of the weighted A, its products with b, and b's norms.
    pub rows: Matrix,
    /// The same with 1 for each weight that is not zero, if there were weights. They show the rank
    /// that stiff weights hide.
    pub even_rows: Option<Matrix>,
    /// What is known of the original rows.
    pub origin: Origin,
}

/// What a reduction forgets about its rows.
#[derive(Clone, Copy)]
pub struct Origin {
    /// How many had a positive weight.
    pub count: usize,
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// The least and the greatest root of a positive weight.
    pub roots: (f64, f64),
}

impl Origin {
    pub(crate) const NOTHING: Self = Self { count: 0, epsilon: 0.0, roots: (f64::MAX, 0.0) };

    pub(crate) fn of(block: &Block<'_>) -> Self {
        let Profile { rows, epsilon, .. } = block.profile();
        let Some(roots) = block.roots() else {
            return if rows == 0 {
                Self::NOTHING
            } else {
                Self { count: rows, epsilon, roots: (1.0, 1.0) }
            };
        };
        let each = roots.iter().filter(|&&root| root > 0.0);
        each.fold(Self::NOTHING, |all, &root| {
            all.and(Self { count: 1, epsilon, roots: (root, root) })
        })
    }

    pub(crate) fn and(self, other: Self) -> Self {
        let roots = (self.roots.0.min(other.roots.0), self.roots.1.max(other.roots.1));
        Self {
            count: self.count.saturating_add(other.count),
            epsilon: self.epsilon.max(other.epsilon),
            roots,
        }
    }

    fn spread(self) -> f64 {
        self.roots.1 / self.roots.0
    }
}

/// How rows of `cols` unknowns are reduced.
pub struct Reducer {
    pub cols: usize,
    /// For stiff weights, whose QR is stable row by row only if the unweighted columns have like
    /// norms: the powers of two that make them so.
    scales: Option<Vec<f64>>,
}

impl Reducer {
    /// For rows of this `origin`, for which the rows of `even` stand with equal weights.
    pub fn new<'a>(
        cols: usize,
        origin: Origin,
        even: impl Iterator<Item = &'a Matrix> + Clone,
    ) -> Self {
        let scale = |j: usize| {
            let largest = even.clone().map(|rows| norm(rows.col(j))).fold(0.0, f64::max);
            if j < cols { equilibrating_power(largest) } else { 1.0 }
        };
        // Below this spread, the errors of heavy rows leave the light ones twelve digits.
        let first = even.clone().next().filter(|_| origin.spread() > STIFF * STIFF);
        Self { cols, scales: first.map(|rows| (0..rows.cols).map(scale).collect()) }
    }

    pub fn plain(cols: usize) -> Self {
        Self { cols, scales: None }
    }

    pub fn read(
        &self,
        runtime: &dyn Runtime,
        block: &Block<'_>,
        rows: Weighting,
    ) -> Result<Matrix> {
        let reduction = if self.scales.is_some() { Reduction::Stiff } else { Reduction::Cholesky };
        let scaling = Scaling { columns: self.scales.as_deref(), rows };
        let mut triangle = block.read(runtime, Request::Triangle(reduction), scaling)?;
        let scaled = triangle.columns_mut().zip(self.scales.iter().flatten());
        scaled.for_each(|(column, by)| scale(column, 1.0 / by));
        if !triangle.is_finite() {
            // This names the place of any NaN or infinity.
            block.read(runtime, Request::Magnitudes(Columns::All), Scaling::default())?;
        }
        finite(triangle)
    }

    /// The triangle of `last` below all the `triangles`.
    pub fn fold(
        &self,
        runtime: &dyn Runtime,
        triangles: &[Arc<Matrix>],
        last: Matrix,
    ) -> Result<Matrix> {
        triangles
            .iter()
            .rev()
            .try_fold(last, |later, earlier| self.reduce(runtime, &earlier.stacked(&later)?))
    }

    pub fn reduce(&self, runtime: &dyn Runtime, rows: &Matrix) -> Result<Matrix> {
        self.read(runtime, &Block::split(rows.view(), self.cols, 0)?, Weighting::Given)
    }
}

pub struct Reduced<'a> {
    pub given: Block<'a>,
    pub even: Block<'a>,
    pub origin: Origin,
    pub intercept: bool,
}

impl Source for Reduced<'_> {
    fn profile(&self) -> Profile {
        let (epsilon, summarised_rows) =
            (self.origin.epsilon.max(TRIANGLE_EPSILON), Some(self.origin.count));
        Profile { epsilon, summarised_rows, intercept: self.intercept, ..self.given.profile() }
    }

    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix> {
        let block = if scaling.rows == Weighting::Equal { &self.even } else { &self.given };
        block.read(runtime, request, scaling)
    }

    fn weight_spread(&self) -> f64 {
        self.origin.spread()
    }
}

pub fn finite(summary: Matrix) -> Result<Matrix> {
    require!(summary.is_finite(), "blocks", "their sums overflow float64; rescale the data");
    Ok(summary)
}
