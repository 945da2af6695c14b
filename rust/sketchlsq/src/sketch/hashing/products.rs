//! S·A adds each row of A to `nnz` rows of the result. Sᵀ·Y sums `nnz` rows of Y for each of its
//! own.

use std::ops::Range;

use faer::MatRef;
use pulp::Simd;

use super::buckets::Entry;
use crate::error::Result;
use crate::exec::memory::{self, CACHE_LINE};
use crate::exec::panels::{Panel, Panels};
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch, prefetch};
use crate::linalg::vector::add_scaled_with;
use crate::matrix::{Csr, Element, Matrix, Operand};

/// Entries of the sketch that are drawn at a time.
const BATCH: usize = 8192;
/// Sums that stay in the second-level cache, where they need no prefetching.
const CACHED_BYTES: usize = 256 << 10;

pub trait Hashed: Sync {
    /// m, n, and the entries in each column.
    fn sizes(&self) -> (usize, usize, usize);

    /// Those of columns `cols`, in order. `buffer` holds them if they are not kept.
    fn entries<'a>(&'a self, cols: Range<usize>, buffer: &'a mut Vec<Entry>)
    -> Result<&'a [Entry]>;

    /// Adds the sketch of `input`, taken as the rows from `start` on, to the column-major `out`.
    fn accumulate<T: Element>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: &mut [T],
    ) -> Result<()> {
        let (m, _, nnz) = self.sizes();
        // With several entries a column, scattering whole rows repays transposing them first.
        let by_rows = (input.view.is_row_major() || nnz > 1) && input.cols() >= 4;
        let row_bytes = if nnz == 1 {
            1024
        } else if m * 256 <= CACHED_BYTES {
            256
        } else {
            512
        };
        let panels = Panels {
            rows: m,
            width: if by_rows { row_bytes / size_of::<T>() } else { 32 },
            lead: 0,
            most_parts: input.rows() / (16 * m / nnz).max(4096),
            terms: (input.rows() / m).saturating_mul(nnz),
            work: input.entry_count().saturating_mul(nnz),
            scale: scale(nnz),
            slots: None,
        };
        panels.sum_into(runtime, out, &|cols, parts, index| {
            let rows = part(input.rows(), parts, index);
            let (start, input) = (start + rows.start, input.col_range(cols).row_range(rows));
            let scatter = if by_rows { scatter_by_rows } else { scatter_by_columns };
            scatter(self, runtime, &input, start)
        })
    }

    /// The same for sparse input.
    fn accumulate_sparse(
        &self,
        runtime: &dyn Runtime,
        input: &Csr<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let (m, _, nnz) = self.sizes();
        let work = (input.entry_count() + input.rows).saturating_mul(nnz);
        let parts = part_count(work, 2 * out.len()).min(16);
        let leaf = |index| {
            let (mut sums, mut row, mut buffer) =
                (Matrix::zeros(m, input.cols())?, Vec::new(), Vec::new());
            for rows in pieces(part(input.rows, parts, index), BATCH.div_ceil(nnz)) {
                runtime.check()?;
                let entries = self.entries(start + rows.start..start + rows.end, &mut buffer)?;
                for (i, targets) in rows.zip(entries.chunks(nnz)) {
                    input.load_row(i, &mut row)?;
                    for &(j, value) in &row {
                        let column = sums.col_mut(j);
                        targets.iter().for_each(|entry| column[entry.row()] += entry.signed(value));
                    }
                }
            }
            Ok(sums)
        };
        let sums = runtime.reduce(work, parts, &leaf, &Matrix::plus)?;
        out.iter_mut().zip(sums.data).for_each(|(to, sum)| *to += scale(nnz) * sum);
        Ok(())
    }

    /// Writes Sᵀ·`input` to the column-major `out`.
    fn adjoint<T: Element>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        out: &mut [T],
    ) -> Result<()> {
        const COLUMNS: usize = 8;
        let (m, n, nnz) = self.sizes();
        let (work, height) = (out.len().saturating_mul(nnz), 16 * BATCH.div_ceil(nnz));
        runtime.for_each(
            work,
            out.chunks_mut(n.saturating_mul(COLUMNS)).enumerate(),
            |(panel, out)| {
                // Each value beside its negative, so that an entry is an index into them.
                let (first, count) = (COLUMNS * panel, out.len() / n);
                let values = input.col_range(first..first + count).to_vec::<T>()?;
                let mut table = memory::zeros::<[T; 2]>(values.len())?;
                for (pair, value) in table.iter_mut().zip(values) {
                    *pair = [0, 1].map(|sign| T::narrow(scale(nnz)) * value.negated_if(sign));
                }

                // A task has the same rows of each of the columns.
                let mut columns = Vec::from_iter(out.chunks_mut(n).map(|it| it.chunks_mut(height)));
                let bands = pieces(0..n, height).map(|rows| {
                    (rows, Vec::from_iter(columns.iter_mut().flat_map(Iterator::next)))
                });
                runtime.for_each(n.saturating_mul(nnz), bands, |(rows, columns)| {
                    let mut buffer = Vec::new();
                    let entries = self.entries(rows, &mut buffer)?;
                    for (column, table) in
                        columns.into_iter().zip(table.as_flattened().chunks(2 * m))
                    {
                        with_columns(entries, nnz, column, |to, sources| {
                            let terms = sources.iter().map(|entry| table[entry.code()]);
                            *to = terms.reduce(|sum, term| sum + term).unwrap_or(*to);
                        });
                    }
                    Ok(())
                })
            },
        )
    }
}

fn scale(nnz: usize) -> f64 {
    1.0 / (nnz as f64).sqrt()
}

/// Calls `visit` on each of `items` with its `nnz` entries. The usual counts are unrolled.
#[inline(always)]
fn with_columns<I: IntoIterator>(
    entries: &[Entry],
    nnz: usize,
    items: I,
    mut visit: impl FnMut(I::Item, &[Entry]),
) {
    let items = items.into_iter();
    match nnz {
        1 => items.zip(entries.as_chunks::<1>().0).for_each(|(item, own)| visit(item, own)),
        8 => items.zip(entries.as_chunks::<8>().0).for_each(|(item, own)| visit(item, own)),
        _ => items.zip(entries.chunks_exact(nnz)).for_each(|(item, own)| visit(item, own)),
    }
}

fn scatter_by_columns<T: Element>(
    sketch: &(impl Hashed + ?Sized),
    runtime: &dyn Runtime,
    input: &Operand<'_>,
    start: usize,
) -> Result<Panel<T>> {
    let (m, _, nnz) = sketch.sizes();
    let (height, mut buffer) = (BATCH.div_ceil(nnz).min(input.rows()).max(1), Vec::new());
    let (mut sums, mut copy) =
        (Panel::<T>::column_major(m, input.cols())?, Scratch::<T>::new(height)?);
    for rows in pieces(0..input.rows(), height) {
        runtime.check()?;
        let entries = sketch.entries(start + rows.start..start + rows.end, &mut buffer)?;
        for (j, sums) in sums.data.chunks_mut(m).enumerate() {
            let column = input.row_range(rows.clone()).col_range(j..j + 1);
            let stored =
                column.plain().and_then(T::of_view).and_then(|a| a.col(0).try_as_col_major());
            let values = stored.map_or_else(
                || {
                    column.load_columns(&mut copy, rows.len());
                    &copy[..rows.len()]
                },
                |column| column.as_slice(),
            );
            with_columns(entries, nnz, values, |&value, targets| {
                targets.iter().for_each(|entry| sums[entry.row()] += entry.signed(value));
            });
        }
    }
    Ok(sums)
}

/// In place if each row is used once, and otherwise through a tile.
fn scatter_by_rows<T: Element>(
    sketch: &(impl Hashed + ?Sized),
    runtime: &dyn Runtime,
    input: &Operand<'_>,
    start: usize,
) -> Result<Panel<T>> {
    let ((m, _, nnz), width, mut buffer) = (sketch.sizes(), input.cols(), Vec::new());
    let stride = width.next_multiple_of(CACHE_LINE / size_of::<T>());
    let height = ((16 << 10) / (stride * size_of::<T>())).max(8);
    let (mut sums, mut tile) = (Panel::row_major(m, stride)?, Scratch::<T>::new(height * stride)?);
    let in_place = input.plain().and_then(T::of_view).filter(|a| nnz == 1 && a.col_stride() == 1);
    for batch in pieces(0..input.rows(), BATCH.div_ceil(nnz)) {
        runtime.check()?;
        let entries = sketch.entries(start + batch.start..start + batch.end, &mut buffer)?;
        if let Some(a) = in_place {
            let rows = a.subrows(batch.start, batch.len());
            dispatch!(|simd| add_rows(simd, rows, entries, 1, &mut sums.data, stride));
            continue;
        }
        for rows in pieces(0..batch.len(), height) {
            let (len, entries) = (rows.len(), &entries[rows.start * nnz..]);
            input
                .row_range(batch.start + rows.start..batch.start + rows.end)
                .load_rows(&mut tile, stride);
            let rows = MatRef::from_row_major_slice(&tile[..len * stride], len, stride);
            dispatch!(|simd| add_rows(simd, rows, entries, nnz, &mut sums.data, stride));
        }
    }
    Ok(sums)
}

/// Adds each contiguous row of `a`, with a sign, to the `nnz` rows of `sums` that its entries name.
#[inline(always)]
fn add_rows<S: Simd, T: Real>(
    simd: S,
    a: MatRef<'_, T>,
    entries: &[Entry],
    nnz: usize,
    sums: &mut [T],
    stride: usize,
) {
    let (ahead, is_cached) =
        (2048_usize.div_ceil(stride * size_of::<T>()), size_of_val(sums) <= CACHED_BYTES);
    let fetch = |row: *const T| {
        (0..stride)
            .step_by(CACHE_LINE / size_of::<T>())
            .for_each(|at| prefetch(row.wrapping_add(at)));
    };
    for (i, targets) in entries.chunks(nnz).take(a.nrows()).enumerate() {
        let row = a.row(i).try_as_row_major().map_or(&[][..], |row| row.as_slice());
        if nnz == 1 {
            fetch(row.as_ptr().wrapping_offset(ahead as isize * a.row_stride()));
        }
        for (k, entry) in targets.iter().enumerate() {
            if !is_cached && let Some(later) = entries.get(i * nnz + k + ahead) {
                fetch(sums.as_ptr().wrapping_add(later.row() * stride));
            }
            add_scaled_with(
                simd,
                &mut sums[entry.row() * stride..],
                entry.signed(T::narrow(1.0)),
                row,
            );
        }
    }
}
