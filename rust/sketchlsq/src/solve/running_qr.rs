//! The QR triangle of all the rows so far, which can be solved at any time and merged with another.
//!
//! Blocks are reduced as they come, and their triangles merge in a balanced tree. So rounding
//! errors grow with the logarithm of their number. Each operation gives a new value, so one that
//! fails changes nothing.

use std::sync::Arc;

use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, Precision};
use crate::solve::options::{Method, Options};
use crate::solve::route::solve;
use crate::solve::solution::Solution;
use crate::solve::statistics::{errors_of_reduced, for_errors, least_norm_basis};
use crate::source::{Block, Columns, ReducedRows, Request, Scaling, Source};

/// The state of an exact stream.
#[derive(Clone)]
pub struct RunningQr {
    cols: usize,
    /// Rows and triangles that are too few to be worth reducing.
    pending: Arc<ReducedRows>,
    /// How often they have been reduced, and a triangle for each set bit of that number.
    runs: usize,
    triangles: Vec<Arc<ReducedRows>>,
}

impl RunningQr {
    /// For `cols` unknowns and `rhs` right-hand sides.
    pub fn new(cols: usize, rhs: usize) -> Result<Self> {
        let pending = Arc::new(ReducedRows::bare(Matrix::zeros(0, cols.saturating_add(rhs))?));
        Ok(Self { cols, pending, runs: 0, triangles: Vec::new() })
    }

    /// The rows of positive weight so far.
    pub fn count(&self) -> usize {
        let parts = self.triangles.iter().chain([&self.pending]);
        parts.map(|part| part.origin.count).fold(0, usize::saturating_add)
    }

    /// With the rows of `block` too. `is_single` is as in [`Options::single_columns`].
    pub fn pushed(
        &self,
        runtime: &dyn Runtime,
        block: &Block<'_>,
        is_single: Option<&[bool]>,
    ) -> Result<Self> {
        let rows = ReducedRows::of(runtime, block, is_single)?;
        if !rows.is_finite() {
            // This names the place of any NaN or infinity.
            block.read(runtime, Request::Magnitudes(Columns::All), Scaling::default())?;
        }
        self.merged(runtime, &rows)
    }

    /// With the rows that `other` stands for too.
    pub fn merged(&self, runtime: &dyn Runtime, other: &ReducedRows) -> Result<Self> {
        let width = self.pending.rows.cols;
        other.check_shape(self.cols, width)?;
        let pending =
            ReducedRows::stacked(runtime, &[self.pending.view(), other.view()], self.cols)?;
        require_no_overflow(pending.is_finite())?;
        if pending.rows.rows <= (2 * self.cols).max(32) {
            return Ok(Self { pending: Arc::new(pending), ..self.clone() });
        }

        let (kept, carried) =
            self.triangles.split_at(self.triangles.len() - self.runs.trailing_ones() as usize);
        let newest = self.fold(
            runtime,
            carried,
            ReducedRows::merged(runtime, &[pending.view()], self.cols)?,
        )?;
        Ok(Self {
            runs: self.runs + 1,
            triangles: kept.iter().cloned().chain([Arc::new(newest)]).collect(),
            ..Self::new(self.cols, width - self.cols)?
        })
    }

    /// Merging this into an empty stream gives one with the same solution, to the bit.
    pub fn reduced(&self, runtime: &dyn Runtime) -> Result<ReducedRows> {
        self.fold(
            runtime,
            &self.triangles,
            ReducedRows::stacked(runtime, &[self.pending.view()], self.cols)?,
        )
    }

    /// The triangle of `last` below all the `triangles`.
    fn fold(
        &self,
        runtime: &dyn Runtime,
        triangles: &[Arc<ReducedRows>],
        mut last: ReducedRows,
    ) -> Result<ReducedRows> {
        for earlier in triangles.iter().rev() {
            last = ReducedRows::merged(runtime, &[earlier.view(), last.view()], self.cols)?;
        }
        require_no_overflow(last.is_finite())?;
        Ok(last)
    }

    /// With `intercept`, no penalty or norm counts the last column. A standard error needs the
    /// relative precision of b, `rhs_epsilon`, and no intercept.
    pub fn solve(
        &self,
        runtime: &dyn Runtime,
        intercept: bool,
        options: &Options<'_>,
        rhs_epsilon: f64,
    ) -> Result<Solution> {
        solve_reduced(runtime, &self.reduced(runtime)?, self.cols, intercept, options, rhs_epsilon)
    }

    /// [`least_norm_basis`] for the rows so far.
    pub fn least_norm_basis(
        &self,
        runtime: &dyn Runtime,
        intercept: bool,
        allows_for_rounding: bool,
    ) -> Result<(usize, Option<Matrix>)> {
        let reduced = self.reduced(runtime)?;
        least_norm_basis(runtime, &reduced, self.cols, intercept, allows_for_rounding)
    }
}

/// The fit to the rows that `reduced` stands for, with `d` unknowns.
pub(super) fn solve_reduced(
    runtime: &dyn Runtime,
    reduced: &ReducedRows,
    d: usize,
    intercept: bool,
    options: &Options<'_>,
    rhs_epsilon: f64,
) -> Result<Solution> {
    options.check_values()?;
    let reduced = reduced.with_constants(d)?;
    let origin = &if options.stderr { reduced.origin.by_marks() } else { reduced.origin.clone() };
    let single_columns = marks_beyond(origin.epsilon, &origin.is_rounded);
    let direct = Options { eps: None, single_columns, ..*options }.method(Method::Direct);
    let own = if options.stderr { for_errors(&direct, single_columns) } else { direct };
    let mut solution = solve(runtime, &reduced.source_with(origin, d, intercept)?, &own)?;
    if options.stderr {
        solution.stderr =
            Some(errors_of_reduced(runtime, &reduced, &solution, options, rhs_epsilon)?);
    }
    origin.ranges.restore_intercept(&mut solution.x);
    Ok(solution)
}

/// The marks on rounded columns, unless there are none, or all columns are as rough already.
pub(super) fn marks_beyond(epsilon: f64, is_rounded: &[bool]) -> Option<&[bool]> {
    (epsilon < Precision::Single.epsilon() && is_rounded.contains(&true)).then_some(is_rounded)
}

pub(super) fn require_no_overflow(is_finite: bool) -> Result<()> {
    require!(is_finite, "blocks", "their sums overflow float64; rescale the data");
    Ok(())
}
