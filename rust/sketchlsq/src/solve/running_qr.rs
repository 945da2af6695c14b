//! The QR triangle of all the rows so far, which can be solved at any time and merged with another.
//!
//! Blocks are reduced as they come, and their triangles merge in a balanced tree, as in TSQR
//! (Demmel, Grigori, Hoemmen and Langou, 2012). So rounding errors grow with the logarithm of their
//! number. Each operation gives a new value, so one that fails changes nothing.

use std::sync::Arc;

use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::linalg::tsqr::Reduction;
use crate::linalg::vector::{equilibrating_power, norm, scale};
use crate::matrix::Matrix;
use crate::solve::api::options::{Method, Options};
use crate::solve::api::solution::Solution;
use crate::solve::dense::stiff::STIFF;
use crate::solve::route::solve;
use crate::source::{
    Block, Columns, Profile, Request, Scaling, Source, TRIANGLE_EPSILON, Weighting,
};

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
    const NOTHING: Self = Self { count: 0, epsilon: 0.0, roots: (f64::MAX, 0.0) };

    fn of(block: &Block<'_>) -> Self {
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

    fn and(self, other: Self) -> Self {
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
struct Reducer {
    cols: usize,
    /// For stiff weights, whose QR is stable row by row only if the unweighted columns have like
    /// norms: the powers of two that make them so.
    scales: Option<Vec<f64>>,
}

impl Reducer {
    /// For rows of this `origin`, for which the rows of `even` stand with equal weights.
    fn new<'a>(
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

    fn plain(cols: usize) -> Self {
        Self { cols, scales: None }
    }

    fn read(&self, runtime: &dyn Runtime, block: &Block<'_>, rows: Weighting) -> Result<Matrix> {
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
    fn fold(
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

    fn reduce(&self, runtime: &dyn Runtime, rows: &Matrix) -> Result<Matrix> {
        self.read(runtime, &Block::split(rows.view(), self.cols, 0)?, Weighting::Given)
    }
}

/// The state of an exact stream.
#[derive(Clone)]
pub struct RunningQr {
    cols: usize,
    given: Tree,
    even: Option<Tree>,
    origin: Origin,
}

impl RunningQr {
    /// For `cols` unknowns and `rhs` right-hand sides.
    pub fn new(cols: usize, rhs: usize) -> Result<Self> {
        let pending = Arc::new(Matrix::zeros(0, cols.saturating_add(rhs))?);
        Ok(Self {
            cols,
            given: Tree { pending, runs: 0, triangles: Vec::new() },
            even: None,
            origin: Origin::NOTHING,
        })
    }

    /// The rows of positive weight so far.
    pub fn count(&self) -> usize {
        self.origin.count
    }

    /// For rows that were widened to `f64` from entries of this relative precision.
    pub(super) fn with_epsilon(self, epsilon: f64) -> Self {
        Self { origin: self.origin.and(Origin { epsilon, ..Origin::NOTHING }), ..self }
    }

    /// With the rows of `block` too.
    pub fn pushed(&self, runtime: &dyn Runtime, block: &Block<'_>) -> Result<Self> {
        let origin = Origin::of(block);
        let has_weights = origin.count > 0 && origin.roots != (1.0, 1.0);
        let even_rows =
            has_weights.then(|| Reducer::plain(self.cols).read(runtime, block, Weighting::Equal));
        let even_rows = even_rows.transpose()?;
        let rows = Reducer::new(self.cols, origin, even_rows.iter()).read(
            runtime,
            block,
            Weighting::Given,
        )?;
        self.merged(runtime, &ReducedRows { rows, even_rows, origin })
    }

    /// With the rows that `other` stands for too.
    pub fn merged(&self, runtime: &dyn Runtime, other: &ReducedRows) -> Result<Self> {
        let (width, even_rows) =
            (self.given.pending.cols, other.even_rows.as_ref().unwrap_or(&other.rows));
        let fits = other.rows.cols == width && even_rows.cols == width;
        require!(fits, "other", "has {} columns in a and b, not {width}", other.rows.cols);
        let origin = self.origin.and(other.origin);
        let even = self.even.as_ref().or(other.even_rows.as_ref().map(|_| &self.given));
        let even =
            even.map(|it| it.with(runtime, even_rows, &Reducer::plain(self.cols))).transpose()?;
        let reducer = Reducer::new(self.cols, origin, even.iter().flat_map(Tree::parts));
        Ok(Self { given: self.given.with(runtime, &other.rows, &reducer)?, even, origin, ..*self })
    }

    /// Merging this into an empty stream gives one with the same solution, to the bit.
    pub fn reduced(&self, runtime: &dyn Runtime) -> Result<ReducedRows> {
        let even_rows = self.even.as_ref().map(|it| it.total(runtime, &Reducer::plain(self.cols)));
        let even_rows = even_rows.transpose()?;
        let rows =
            self.given.total(runtime, &Reducer::new(self.cols, self.origin, even_rows.iter()))?;
        Ok(ReducedRows { rows, even_rows, origin: self.origin })
    }

    /// With `intercept`, no penalty or norm counts the last column.
    pub fn solve(
        &self,
        runtime: &dyn Runtime,
        intercept: bool,
        options: &Options<'_>,
    ) -> Result<Solution> {
        let ReducedRows { rows, even_rows, origin } = &self.reduced(runtime)?;
        let given = Block::split(rows.view(), self.cols, 0)?;
        let even = Block::split(even_rows.as_ref().unwrap_or(rows).view(), self.cols, 0)?;
        require!(
            even.profile().rows == rows.rows,
            "other",
            "its two sets of rows differ in number"
        );
        let source = Reduced { given, even, origin: *origin, intercept };
        solve(runtime, &source, &Options { eps: None, ..*options }.method(Method::Direct))
    }
}

struct Reduced<'a> {
    given: Block<'a>,
    even: Block<'a>,
    origin: Origin,
    intercept: bool,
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

#[derive(Clone)]
struct Tree {
    /// Rows and triangles that are too few to be worth reducing.
    pending: Arc<Matrix>,
    /// How often they have been reduced, and a triangle for each set bit of that number.
    runs: usize,
    triangles: Vec<Arc<Matrix>>,
}

impl Tree {
    fn with(&self, runtime: &dyn Runtime, rows: &Matrix, reducer: &Reducer) -> Result<Self> {
        let pending = finite(self.pending.stacked(rows)?)?;
        if pending.rows <= (2 * reducer.cols).max(32) {
            return Ok(Self { pending: Arc::new(pending), ..self.clone() });
        }
        let (kept, merged) =
            self.triangles.split_at(self.triangles.len() - self.runs.trailing_ones() as usize);
        let newest = reducer.fold(runtime, merged, reducer.reduce(runtime, &pending)?)?;
        let triangles = kept.iter().cloned().chain([Arc::new(newest)]).collect();
        Ok(Self { pending: Arc::new(Matrix::zeros(0, rows.cols)?), runs: self.runs + 1, triangles })
    }

    fn total(&self, runtime: &dyn Runtime, reducer: &Reducer) -> Result<Matrix> {
        reducer.fold(runtime, &self.triangles, self.pending.copy()?)
    }

    fn parts(&self) -> impl Iterator<Item = &Matrix> + Clone {
        self.triangles.iter().chain([&self.pending]).map(|rows| &**rows)
    }
}

pub(super) fn finite(summary: Matrix) -> Result<Matrix> {
    require!(summary.is_finite(), "blocks", "their sums overflow float64; rescale the data");
    Ok(summary)
}
