//! The QR triangle of all the rows so far, which can be solved at any time and merged with another.
//!
//! Blocks are reduced as they come, and their triangles merge in a balanced tree, as in TSQR
//! (Demmel, Grigori, Hoemmen and Langou, 2012). So rounding errors grow with the logarithm of their
//! number. Each operation gives a new value, so one that fails changes nothing.

use std::sync::Arc;

use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;
use crate::solve::options::{Method, Options};
use crate::solve::route::solve;
use crate::solve::solution::Solution;
use crate::source::{Block, Origin, Reduced, ReducedRows, Reducer, Source, Weighting, finite};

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
