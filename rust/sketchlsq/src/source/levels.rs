//! Columns that vary only in their last digits, beside an intercept.
//!
//! Such a column is within rounding error of a multiple of the intercept's, although its
//! differences are exact. Subtracting one of its own entries, its *level*, is exact too (Sterbenz,
//! *Floating-Point Computation*, 1974). That changes no coefficient but the intercept.

use super::block::Block;
use super::request::{Design, Source};
use crate::error::Result;
use crate::exec::memory;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::Real;
use crate::matrix::{Element, Matrix, MatrixView, Operand, Precision, with_entries};

/// A column's range, in epsilons of its entries, from which QR resolves it beside the intercept.
const RESOLVED: f64 = 1e4;
/// The same, up to which it is only a constant that has been rounded.
const CONSTANT: f64 = 4.0;
/// Stands for any range of at least [`RESOLVED`].
const WIDE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
/// Rows between checks for an interrupt.
const RUN: usize = 1024;

/// The least and the greatest entry of each column but the intercept's, among the rows of positive
/// weight. It is empty if no column has a narrow range.
#[derive(Clone, Default)]
pub struct Ranges(pub Vec<[f64; 2]>);

fn is_narrow([low, high]: [f64; 2], epsilons: f64) -> bool {
    high - low < epsilons * low.abs()
}

impl Ranges {
    /// A column is left as soon as it is wide, so most take a few rows. Sparse ones count as wide.
    pub(crate) fn of(runtime: &dyn Runtime, block: &Block<'_>) -> Result<Self> {
        let Design::Dense(a @ Operand { ones: true, .. }) = block.a else {
            return Ok(Self::default());
        };
        let (cols, most) = (a.cols() - 1, RESOLVED * block.profile().epsilon);
        let (mut ranges, mut narrow) = (vec![[WIDE[1], WIDE[0]]; cols], Vec::from_iter(0..cols));
        for rows in pieces(0..a.rows(), RUN) {
            runtime.check()?;
            for i in rows.filter(|&i| a.roots.is_none_or(|roots| roots[i] > 0.0)) {
                narrow.retain(|&j| {
                    let entry = with_entries!(a.view, |all| all[(i, j)].widen());
                    ranges[j] = [ranges[j][0].min(entry), ranges[j][1].max(entry)];
                    is_narrow(ranges[j], most)
                });
                if narrow.is_empty() {
                    return Ok(Self::default());
                }
            }
        }
        Ok(Self(ranges).narrower_than(most))
    }

    /// For the rows of both, whose entries have the relative precision `epsilon`.
    pub(super) fn and(&self, other: &Self, epsilon: f64) -> Self {
        let both = self.0.iter().zip(&other.0).map(|(a, b)| [a[0].min(b[0]), a[1].max(b[1])]);
        Self(both.collect()).narrower_than(RESOLVED * epsilon)
    }

    /// Without the columns that are constant to rounding. Subtracting the level of such a column
    /// would leave only its rounding errors, which would pass for a feature.
    pub(crate) fn varying(&self, epsilon: f64) -> Self {
        self.only(|range| !is_narrow(range, CONSTANT.next_up() * epsilon))
    }

    fn narrower_than(&self, epsilons: f64) -> Self {
        self.only(|range| range[0] <= range[1] && is_narrow(range, epsilons))
    }

    fn only(&self, is_kept: impl Fn([f64; 2]) -> bool) -> Self {
        let kept = Vec::from_iter(self.0.iter().map(|&it| if is_kept(it) { it } else { WIDE }));
        if kept.iter().all(|&range| range == WIDE) { Self::default() } else { Self(kept) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What is subtracted from this column: its least entry, or zero if its range is wide.
    pub(super) fn level(&self, column: usize) -> f64 {
        match self.0.get(column) {
            Some(&range) if range != WIDE => range[0],
            _ => 0.0,
        }
    }

    /// Calls `then` with the rows of `block`, less these levels. A is copied if there are any.
    pub(crate) fn subtracted<R>(
        &self,
        runtime: &dyn Runtime,
        block: &Block<'_>,
        then: impl FnOnce(&Block<'_>) -> Result<R>,
    ) -> Result<R> {
        match block.a {
            Design::Dense(a) if !self.is_empty() => match a.view.precision() {
                Precision::Single => self.in_a_copy::<f32, R>(runtime, block, a, then),
                Precision::Double => self.in_a_copy::<f64, R>(runtime, block, a, then),
            },
            _ => then(block),
        }
    }

    fn in_a_copy<T: Element, R>(
        &self,
        runtime: &dyn Runtime,
        block: &Block<'_>,
        a: Operand<'_>,
        then: impl FnOnce(&Block<'_>) -> Result<R>,
    ) -> Result<R> {
        let (n, cols) = a.view.shape();
        let levels = Vec::from_iter((0..cols).map(|j| T::narrow(self.level(j))));
        let mut copy = memory::zero_matrix::<T>(n, cols)?;
        let runs = pieces(0..n, RUN).zip(copy.chunks_mut(RUN * cols));
        runtime.for_each(n * cols, runs, |(rows, tile)| {
            Operand::from(a.view.row_range(rows)).load_rows(tile, cols);
            for row in tile.chunks_mut(cols) {
                row.iter_mut().zip(&levels).for_each(|(entry, &level)| *entry = *entry - level);
            }
            Ok(())
        })?;
        let view = MatrixView::row_major(&copy, n, cols)?;
        let mut shifted = *block;
        shifted.a = Design::Dense(Operand { view, ..a });
        then(&shifted)
    }

    /// From the solution for columns less their levels, to that for the columns themselves.
    pub(crate) fn restore_intercept(&self, x: &mut Matrix) {
        if self.is_empty() {
            return;
        }
        for column in x.columns_mut() {
            if let Some((intercept, slopes)) = column.split_last_mut() {
                *intercept -=
                    slopes.iter().enumerate().map(|(j, x)| self.level(j) * x).sum::<f64>();
            }
        }
    }
}
