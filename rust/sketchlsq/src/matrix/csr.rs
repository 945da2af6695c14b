//! Sparse input in compressed rows.

use std::ops::Range;

use super::batch::{BATCH, Batch, BatchKernel};
use super::indices::Indices;
use super::owned::Matrix;
use super::precision::{Precision, Values};
use crate::error::{Result, require};
use crate::exec::memory::ensure_available;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;

/// A checked CSR matrix, whose columns may be unsorted or repeated within a row.
///
/// `roots`, `scales` and `ones` mean what they do for a dense `Operand`.
#[derive(Clone, Copy)]
pub struct Csr<'a> {
    pub(crate) rows: usize,
    stored_cols: usize,
    offsets: Indices<'a>,
    columns: Indices<'a>,
    values: Values<'a>,
    pub(crate) roots: Option<&'a [f64]>,
    pub(crate) scales: Option<&'a [f64]>,
    pub(crate) ones: bool,
}

impl<'a> Csr<'a> {
    /// Refuses index arrays that do not describe a matrix of this shape.
    pub fn new(
        (rows, cols): (usize, usize),
        offsets: Indices<'a>,
        columns: Indices<'a>,
        values: Values<'a>,
    ) -> Result<Self> {
        let stored = columns.len().min(match values {
            Values::F32(all) => all.len(),
            Values::F64(all) => all.len(),
        });

        let count = offsets.len();
        require!(
            count.checked_sub(1) == Some(rows),
            "a",
            { expected: rows.saturating_add(1), found: count },
            "corrupt sparse matrix: indptr has {count} entries for {rows} rows"
        );
        let ascends = offsets.get(0) == 0 && offsets.is_sorted();
        require!(ascends, "a", "corrupt sparse matrix: indptr must start at 0 and never fall");
        let used = usize::try_from(offsets.get(rows)).unwrap_or(usize::MAX);
        require!(
            used <= stored,
            "a",
            { expected: stored, found: used },
            "corrupt sparse matrix: indptr ends at {used}, past its {stored} entries"
        );

        let outside = columns.any_outside(used, cols);
        require!(
            outside.is_none(),
            "a",
            { expected: cols, found: outside.unwrap_or(0) as usize },
            "corrupt sparse matrix: column index {} is outside 0..{cols}",
            outside.unwrap_or(0)
        );

        Ok(Self {
            rows,
            stored_cols: cols,
            offsets,
            columns,
            values,
            roots: None,
            scales: None,
            ones: false,
        })
    }

    pub(crate) fn cols(&self) -> usize {
        self.stored_cols + usize::from(self.ones)
    }

    pub(crate) fn entry_count(&self) -> usize {
        (self.offsets.get(self.rows) as usize).min(self.columns.len())
            + self.rows * usize::from(self.ones)
    }

    /// It may be anything, if the host has written to the index arrays.
    pub(crate) fn entries_in(&self, rows: Range<usize>) -> usize {
        let stored = self.offsets.get(rows.end).wrapping_sub(self.offsets.get(rows.start));
        (stored as usize).saturating_add(rows.len() * usize::from(self.ones))
    }

    pub(crate) fn precision(&self) -> Precision {
        match self.values {
            Values::F32(_) => Precision::Single,
            Values::F64(_) => Precision::Double,
        }
    }

    /// Replaces `entries` with the (column, value) pairs of row `i`.
    ///
    /// The indices are checked again, since another thread of the host may have written to them.
    #[inline]
    pub(crate) fn load_row(&self, i: usize, entries: &mut Vec<(usize, f64)>) -> Result<()> {
        fn extend<I: Copy + Into<i64>, T: Copy + Into<f64>>(
            entries: &mut Vec<(usize, f64)>,
            (columns, values): (&[I], &[T]),
            range: Range<usize>,
            root: f64,
        ) -> Option<()> {
            let pairs = columns.get(range.clone())?.iter().zip(values.get(range)?);
            entries.extend(pairs.map(|(&j, &value)| (j.into() as usize, value.into() * root)));
            Some(())
        }
        entries.clear();
        let root = self.roots.map_or(1.0, |roots| roots[i]);
        if root == 0.0 {
            return Ok(());
        }

        let range = self.offsets.get(i) as usize..self.offsets.get(i + 1) as usize;
        let found = match (self.columns, self.values) {
            (Indices::I32(j), Values::F32(v)) => extend(entries, (j, v), range, root),
            (Indices::I32(j), Values::F64(v)) => extend(entries, (j, v), range, root),
            (Indices::I64(j), Values::F32(v)) => extend(entries, (j, v), range, root),
            (Indices::I64(j), Values::F64(v)) => extend(entries, (j, v), range, root),
        };
        let is_intact = found.is_some() && entries.iter().all(|&(j, _)| j < self.stored_cols);
        require!(is_intact, "a", "was changed while it was being read");

        if self.ones {
            entries.push((self.stored_cols, root));
        }
        if let Some(scales) = self.scales {
            entries.iter_mut().for_each(|(j, value)| *value *= scales[*j]);
        }
        Ok(())
    }

    /// Runs `kernel` on these rows as they are stored, a [`Batch`] at a time.
    pub(crate) fn for_batches(
        &self,
        runtime: &dyn Runtime,
        rows: Range<usize>,
        kernel: &mut impl BatchKernel,
    ) -> Result<()> {
        fn run<I: Copy + Into<i64>, T: Copy + Into<f64>>(
            kernel: &mut impl BatchKernel,
            (first, offsets, roots): (usize, &[usize], &[f64]),
            (columns, values): (&[I], &[T]),
        ) -> Option<()> {
            let batch =
                Batch { first, offsets, roots, columns, values: values.get(..columns.len())? };
            dispatch!(|_simd| kernel.run(batch))
        }
        let (mut offsets, ones) = ([0; BATCH + 1], [1.0; BATCH]);
        for rows in pieces(rows, BATCH) {
            runtime.check()?;
            let offsets = &mut offsets[..=rows.len()];
            match self.offsets {
                Indices::I32(all) => offsets
                    .iter_mut()
                    .zip(&all[rows.start..])
                    .for_each(|(to, &from)| *to = from as usize),
                Indices::I64(all) => offsets
                    .iter_mut()
                    .zip(&all[rows.start..])
                    .for_each(|(to, &from)| *to = from as usize),
            }
            let (end, roots) = (
                offsets[rows.len()],
                self.roots.map_or(&ones[..rows.len()], |all| &all[rows.clone()]),
            );
            let rows = (rows.start, &*offsets, roots);
            let outcome = match (self.columns, self.values) {
                (Indices::I32(j), Values::F32(v)) => {
                    j.get(..end).and_then(|j| run(kernel, rows, (j, v)))
                }
                (Indices::I32(j), Values::F64(v)) => {
                    j.get(..end).and_then(|j| run(kernel, rows, (j, v)))
                }
                (Indices::I64(j), Values::F32(v)) => {
                    j.get(..end).and_then(|j| run(kernel, rows, (j, v)))
                }
                (Indices::I64(j), Values::F64(v)) => {
                    j.get(..end).and_then(|j| run(kernel, rows, (j, v)))
                }
            };
            require!(outcome.is_some(), "a", "was changed while it was being read");
        }
        Ok(())
    }

    /// Calls `each(i, entries)` on these rows in turn.
    pub(crate) fn for_rows(
        &self,
        runtime: &dyn Runtime,
        rows: Range<usize>,
        mut each: impl FnMut(usize, &[(usize, f64)]),
    ) -> Result<()> {
        let mut entries = Vec::new();
        for i in rows {
            if i % 4096 == 0 {
                runtime.check()?;
            }
            self.load_row(i, &mut entries)?;
            each(i, &entries);
        }
        Ok(())
    }

    /// `sums` += `sign`·A·`x`, in the leading rows of `sums`.
    pub(crate) fn add_product(
        &self,
        runtime: &dyn Runtime,
        sums: &mut Matrix,
        sign: f64,
        x: &Matrix,
    ) -> Result<()> {
        self.for_rows(runtime, 0..self.rows, |i, entries| {
            for j in 0..x.cols {
                sums[(i, j)] += sign
                    * entries.iter().map(|&(column, value)| value * x[(column, j)]).sum::<f64>();
            }
        })
    }

    /// Adds `rows` to the leading columns of `dense`.
    pub(crate) fn add_to(&self, rows: Range<usize>, dense: &mut Matrix) -> Result<()> {
        let mut entries = Vec::new();
        for (target, i) in rows.enumerate() {
            self.load_row(i, &mut entries)?;
            entries.iter().for_each(|&(j, value)| dense[(target, j)] += value);
        }
        Ok(())
    }

    /// The (row, value) pairs of each column.
    pub(crate) fn to_columns(self) -> Result<Vec<Vec<(usize, f64)>>> {
        // Growing vectors may hold twice what they need.
        ensure_available(32.0 * self.entry_count() as f64 + 24.0 * self.cols() as f64)?;
        let (mut columns, mut entries) = (vec![Vec::new(); self.cols()], Vec::new());
        for i in 0..self.rows {
            self.load_row(i, &mut entries)?;
            entries.iter().for_each(|&(j, value)| columns[j].push((i, value)));
        }
        Ok(columns)
    }
}
