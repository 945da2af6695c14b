//! One problem of a batch: some rows of a table.
//!
//! A complex problem is solved as a real one. Each entry α of A becomes the block
//! [Re α, −Im α; Im α, Re α], and each entry β of b or x the column [Re β; Im β].

use std::ops::Range;

use crate::error::{Error, Result, require, require_size};
use crate::exec::memory;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{Real, prefetch};
use crate::matrix::{Element, Matrix, MatrixView, Precision, with_entries};
use crate::solve::options::Options;
use crate::solve::statistics::Precisions;
use crate::source::{Block, ReducedRows, may_be_rounded};

/// Rows of [A b], and their weights.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    /// The real part, if there is another.
    pub a: MatrixView<'a>,
    /// Likewise.
    pub b: MatrixView<'a>,
    /// The imaginary parts of A and b.
    pub imaginary: Option<(MatrixView<'a>, MatrixView<'a>)>,
    /// One column. They are not negative, but may be NaN.
    pub weights: Option<MatrixView<'a>>,
    /// As in [`Options::single_columns`], for the real problem.
    pub single_columns: Option<&'a [bool]>,
}

impl<'a> Table<'a> {
    pub(crate) fn real(a: MatrixView<'a>, b: MatrixView<'a>, options: &Options<'a>) -> Self {
        let weights = options.weights.map(MatrixView::column);
        Self { a, b, imaginary: None, weights, single_columns: options.single_columns }
    }

    #[inline]
    pub(super) fn rows(&self) -> usize {
        self.a.shape().0
    }

    /// How many real rows or columns stand for one of A's own.
    pub(super) fn growth(&self) -> usize {
        1 + usize::from(self.imaginary.is_some())
    }

    /// d and k of the real problem.
    #[inline]
    pub(super) fn widths(&self) -> (usize, usize) {
        (self.growth() * self.a.shape().1, self.b.shape().1)
    }

    pub(super) fn check_shapes(&self) -> Result<()> {
        let (n, rows) = (self.rows(), self.b.shape().0);
        require_size!(rows, n, "b", "has {rows} rows, but a has {n}");
        let count = self.weights.map_or(n, |weights| weights.shape().0);
        require_size!(count, n, "weights", "has {count} entries, but a has {n} rows");
        let shapes = (self.a.shape(), self.b.shape());
        let fits = self.imaginary.is_none_or(|(a, b)| (a.shape(), b.shape()) == shapes);
        require!(fits, "a", "its imaginary parts differ in shape from its real ones");
        Ok(())
    }

    pub(super) fn precisions(&self) -> Precisions {
        Precisions {
            has_single_columns: self.single_columns.is_some()
                || self.a.precision() == Precision::Single,
            rhs_epsilon: self.b.precision().epsilon(),
        }
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| with_entries!(weights, |all| all[(row, 0)].widen()))
    }

    /// Calls `put(i, j, entry)` on the real, unweighted [A b] of these `rows`, numbered from 0.
    #[inline(always)]
    pub(super) fn visit(
        &self,
        rows: impl Iterator<Item = usize> + Clone,
        mut put: impl FnMut(usize, usize, f64),
    ) {
        let d = self.widths().0;
        let Some((a, b)) = self.imaginary else {
            each_entry(self.a, rows.clone(), &mut put);
            return each_entry(
                self.b,
                rows,
                #[inline(always)]
                |i, j, entry| put(i, d + j, entry),
            );
        };
        each_entry(
            self.a,
            rows.clone(),
            #[inline(always)]
            |i, j, entry| {
                put(2 * i, 2 * j, entry);
                put(2 * i + 1, 2 * j + 1, entry);
            },
        );
        each_entry(
            a,
            rows.clone(),
            #[inline(always)]
            |i, j, entry| {
                put(2 * i, 2 * j + 1, -entry);
                put(2 * i + 1, 2 * j, entry);
            },
        );
        each_entry(
            self.b,
            rows.clone(),
            #[inline(always)]
            |i, j, entry| put(2 * i, d + j, entry),
        );
        each_entry(
            b,
            rows,
            #[inline(always)]
            |i, j, entry| put(2 * i + 1, d + j, entry),
        );
    }

    /// Asks for consecutive rows of A, if they are adjacent in memory.
    #[inline]
    pub(super) fn prefetch_range(&self, rows: Range<usize>) {
        with_entries!(self.a, |a| if a.col_stride() == 1 && a.row_stride() == a.ncols() as isize {
            let (first, end) = (a.ptr_at(rows.start, 0), a.ptr_at(rows.end, 0));
            (0..end.addr().saturating_sub(first.addr()))
                .step_by(memory::CACHE_LINE)
                .for_each(|at| prefetch(first.wrapping_byte_add(at)));
        });
    }

    /// Asks for rows that lie far apart, whose fetches would otherwise wait on each other.
    pub(super) fn prefetch(&self, rows: &[usize]) {
        for view in [self.a, self.b].into_iter().chain(self.weights) {
            with_entries!(view, |matrix| {
                let step = if matrix.col_stride() == 1 { 8 } else { 1 };
                let cols = (0..matrix.ncols())
                    .step_by(step)
                    .take(16)
                    .chain(matrix.ncols().checked_sub(1).filter(|&last| last % step > 0));
                for j in cols {
                    rows.iter().for_each(|&i| prefetch(matrix.ptr_at(i, j)));
                }
            });
        }
    }

    /// Calls `then` with these `rows` as a real block. They are copied unless they are one already.
    pub(super) fn with_block<R>(
        &self,
        runtime: &dyn Runtime,
        rows: Selection<'_>,
        then: impl FnOnce(Block<'_>) -> Result<R>,
    ) -> Result<R> {
        let roots = self.weights.map(|_| self.roots(&rows)).transpose()?;
        match (&rows, self.imaginary, self.a.precision(), self.b.precision()) {
            (Selection::Range(rows), None, ..) => {
                let (a, b) = (self.a.row_range(rows.clone()), self.b.row_range(rows.clone()));
                then(Block::new(a.into(), b, roots.as_deref(), false, 0)?)
            }
            (_, _, Precision::Single, Precision::Single) => {
                self.copied::<f32, f32, R>(runtime, &rows, roots, then)
            }
            (_, _, Precision::Single, _) => self.copied::<f32, f64, R>(runtime, &rows, roots, then),
            _ => self.copied::<f64, f64, R>(runtime, &rows, roots, then),
        }
    }

    fn roots(&self, rows: &Selection<'_>) -> Result<Vec<f64>> {
        let growth = self.growth();
        let roots = memory::collected(
            (0..growth * rows.len()).map(|i| self.weight(rows.at(i / growth)).sqrt()),
        )?;
        match roots.iter().position(|root| !root.is_finite()) {
            Some(i) => Err(Error::NonFinite { argument: "weights", row: i / growth, column: 0 }),
            None => Ok(roots),
        }
    }

    fn copied<A: Element, B: Element, R>(
        &self,
        runtime: &dyn Runtime,
        rows: &Selection<'_>,
        roots: Option<Vec<f64>>,
        then: impl FnOnce(Block<'_>) -> Result<R>,
    ) -> Result<R> {
        const PIECE: usize = 1 << 12;
        let (n, (d, k), height) =
            (self.growth() * rows.len(), self.widths(), self.growth() * PIECE);
        let (mut a, mut b) = (memory::zero_matrix::<A>(n, d)?, memory::zero_matrix::<B>(n, k)?);
        let work = a.len() + b.len();
        let (mut left, mut right) =
            (a.chunks_mut(height * d.max(1)), b.chunks_mut(height * k.max(1)));
        let pieces = (0..rows.len())
            .step_by(PIECE)
            .map(|top| (top, left.next().unwrap_or_default(), right.next().unwrap_or_default()));
        runtime.for_each(work, pieces, |(top, a, b)| {
            let rows = (top..rows.len().min(top + PIECE)).map(|i| rows.at(i));
            self.visit(rows, |i, j, entry| match j < d {
                true => a[i * d + j] = A::narrow(entry),
                false => b[i * k + j - d] = B::narrow(entry),
            });
            Ok(())
        })?;
        let (a, b) = (MatrixView::row_major(&a, n, d)?, MatrixView::row_major(&b, n, k)?);
        then(Block::new(a.into(), b, roots.as_deref(), false, 0)?)
    }

    /// Their triangle, or the rows themselves if they are fewer than d. It is NaN if a weight is.
    pub(super) fn reduce(&self, runtime: &dyn Runtime, rows: Selection<'_>) -> Result<ReducedRows> {
        let (d, k) = self.widths();
        match self.with_block(runtime, rows, |block| {
            ReducedRows::of(runtime, &block, self.single_columns)
        }) {
            Err(Error::NonFinite { .. }) => {
                Matrix::from_fn(1, d + k, |_, _| f64::NAN).map(ReducedRows::bare)
            }
            outcome => outcome,
        }
    }
}

#[inline(always)]
fn each_entry(
    view: MatrixView<'_>,
    rows: impl Iterator<Item = usize> + Clone,
    mut put: impl FnMut(usize, usize, f64),
) {
    assert!(rows.clone().all(|row| row < view.shape().0));
    with_entries!(view, |matrix| for j in 0..matrix.ncols() {
        for (i, row) in rows.clone().enumerate() {
            // SAFETY: both indices are in range.
            put(i, j, unsafe { *matrix.ptr_inbounds_at(row, j) }.widen());
        }
    });
}

#[derive(Clone)]
pub(super) enum Selection<'a> {
    Range(Range<usize>),
    Listed(&'a [usize]),
}

impl Selection<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::Range(rows) => rows.len(),
            Self::Listed(rows) => rows.len(),
        }
    }

    #[inline(always)]
    pub fn at(&self, i: usize) -> usize {
        match self {
            Self::Range(rows) => rows.start + i,
            Self::Listed(rows) => rows[i],
        }
    }

    /// Those at these `places`.
    #[inline]
    pub fn part(&self, places: Range<usize>) -> Self {
        match self {
            Self::Range(rows) => Self::Range(rows.start + places.start..rows.start + places.end),
            Self::Listed(rows) => Self::Listed(&rows[places]),
        }
    }
}

pub(super) struct Member<'a> {
    pub table: &'a Table<'a>,
    pub rows: Selection<'a>,
    /// It stands in for some of them.
    pub reduced: Option<Reduced<'a>>,
}

/// The triangle of some of a member's rows.
#[derive(Clone)]
pub(super) struct Reduced<'a> {
    pub triangle: &'a ReducedRows,
    /// Their places in its selection.
    pub rows: Range<usize>,
}

impl Member<'_> {
    /// The rows that are taken as they are: those before the reduced ones, and those after.
    pub fn unreduced(&self) -> [Selection<'_>; 2] {
        match &self.reduced {
            Some(Reduced { rows, .. }) => {
                [self.rows.part(0..rows.start), self.rows.part(rows.end..self.rows.len())]
            }
            None => [self.rows.clone(), Selection::Range(0..0)],
        }
    }

    /// Whether it has no row of positive weight.
    pub fn is_empty(&self) -> bool {
        let has_weight =
            |rows: &Selection<'_>| (0..rows.len()).any(|i| self.table.weight(rows.at(i)) != 0.0);
        self.reduced
            .as_ref()
            .is_none_or(|it| it.triangle.origin.count == 0 && it.triangle.is_finite())
            && !self.unreduced().iter().any(has_weight)
    }

    /// Of the columns that `is_single` marks, those that rounding may have changed in its own rows.
    pub fn rounded_columns(&self, is_single: &[bool]) -> Vec<bool> {
        let mut is_rounded =
            self.reduced.as_ref().map_or(Vec::new(), |it| it.triangle.origin.is_rounded.clone());
        is_rounded.resize(is_single.len(), false);
        for rows in self.unreduced() {
            let seen =
                (0..rows.len()).map(|i| rows.at(i)).filter(|&row| self.table.weight(row) != 0.0);
            self.table.visit(seen, |_, j, entry| {
                if is_single.get(j) == Some(&true) && may_be_rounded(entry) {
                    is_rounded[j] = true;
                }
            });
        }
        is_rounded
    }

    /// The real rows that stand for it.
    #[inline]
    pub fn height(&self) -> usize {
        let (reduced, height) =
            self.reduced.as_ref().map_or((0, 0), |it| (it.rows.len(), it.triangle.rows.rows));
        self.table.growth() * (self.rows.len() - reduced) + height
    }
}
