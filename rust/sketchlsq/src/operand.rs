//! Dense input as kernels see it: copied tile by tile into cache, with weights and scales applied.

use std::ops::Range;

use faer::MatRef;

use crate::error::Result;
use crate::matrix::Matrix;
use crate::memory::CACHE_LINE;
use crate::simd::{Real, dispatch, prefetch};
use crate::view::{MatrixView, with_entries};

/// diag(`roots`) · [`view` 1] · diag(`scales`), never formed.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub(crate) view: MatrixView<'a>,
    /// Square roots of the row weights. A zero hides its row, even one that holds NaN.
    pub(crate) roots: Option<&'a [f64]>,
    pub(crate) scales: Option<&'a [f64]>,
    /// Whether a column of ones follows the view's own.
    pub(crate) ones: bool,
}

impl<'a> From<MatrixView<'a>> for Operand<'a> {
    fn from(view: MatrixView<'a>) -> Self {
        Self { view, roots: None, scales: None, ones: false }
    }
}

impl<'a> Operand<'a> {
    pub(crate) fn rows(&self) -> usize {
        self.view.shape().0
    }

    pub(crate) fn cols(&self) -> usize {
        self.view.shape().1 + usize::from(self.ones)
    }

    pub(crate) fn entry_count(&self) -> usize {
        self.rows().saturating_mul(self.cols())
    }

    /// The view, if it is all there is to this operand.
    pub(crate) fn plain(&self) -> Option<MatrixView<'a>> {
        (self.roots.is_none() && self.scales.is_none() && !self.ones).then_some(self.view)
    }

    pub(crate) fn row_range(&self, rows: Range<usize>) -> Self {
        let roots = self.roots.map(|roots| &roots[rows.clone()]);
        Self { view: self.view.row_range(rows), roots, ..*self }
    }

    pub(crate) fn col_range(&self, cols: Range<usize>) -> Self {
        let stored = self.view.shape().1;
        Self {
            view: self.view.col_range(cols.start.min(stored)..cols.end.min(stored)),
            roots: self.roots,
            scales: self.scales.map(|scales| &scales[cols.clone()]),
            ones: cols.contains(&stored),
        }
    }

    /// Writes entry (i, j) to `tile[i * stride + j]`.
    pub(crate) fn load_rows<T: Real>(&self, tile: &mut [T], stride: usize) {
        let (rows, cols) = (self.rows(), self.cols());
        with_entries!(self.view, |matrix| copy_lines(matrix, tile, stride));
        if self.plain().is_some() || cols == 0 {
            return;
        }
        dispatch!(|_simd| for (i, row) in tile.chunks_mut(stride).take(rows).enumerate() {
            let row = &mut row[..cols];
            if self.ones {
                row[cols - 1] = T::narrow(1.0);
            }
            if let Some(roots) = self.roots {
                row.iter_mut().for_each(|value| *value = weighted(*value, roots[i]));
            }
            if let Some(scales) = self.scales {
                row.iter_mut().zip(scales).for_each(|(value, &by)| *value = *value * T::narrow(by));
            }
        });
    }

    /// Writes entry (i, j) to `tile[i + j * stride]`.
    pub(crate) fn load_columns(&self, tile: &mut [f64], stride: usize) {
        let (rows, cols) = (self.rows(), self.cols());
        with_entries!(self.view, |matrix| copy_lines(matrix.transpose(), tile, stride));
        if self.plain().is_some() || rows == 0 {
            return;
        }
        dispatch!(|_simd| for (j, column) in tile.chunks_mut(stride).take(cols).enumerate() {
            let column = &mut column[..rows];
            if self.ones && j + 1 == cols {
                column.fill(1.0);
            }
            if let Some(roots) = self.roots {
                column.iter_mut().zip(roots).for_each(|(value, &by)| *value = weighted(*value, by));
            }
            if let Some(scales) = self.scales {
                column.iter_mut().for_each(|value| *value *= scales[j]);
            }
        });
    }

    /// Loads the operand in the order that it is stored in, unless its rows are too short for vectors.
    pub(crate) fn load<'t>(&self, tile: &'t mut [f64]) -> MatRef<'t, f64> {
        let (rows, cols) = (self.rows(), self.cols());
        let tile = &mut tile[..rows * cols];
        if self.view.is_row_major() && cols >= GROUP {
            self.load_rows(tile, cols);
            MatRef::from_row_major_slice(tile, rows, cols)
        } else {
            self.load_columns(tile, rows);
            MatRef::from_column_major_slice(tile, rows, cols)
        }
    }

    pub(crate) fn to_matrix(self) -> Result<Matrix> {
        let mut matrix = Matrix::zeros(self.rows(), self.cols())?;
        self.load_columns(&mut matrix.data, self.rows());
        Ok(matrix)
    }
}

#[inline(always)]
fn weighted<T: Real>(value: T, root: f64) -> T {
    if root == 0.0 { T::zeroed() } else { value * T::narrow(root) }
}

/// Copies row i of `source` to `tile[i * stride..]`.
fn copy_lines<U: Real, T: Real>(source: MatRef<'_, U>, tile: &mut [T], stride: usize) {
    let (lines, len) = source.shape();
    if lines == 0 || len == 0 {
        return;
    }
    let tile = &mut tile[..(lines - 1) * stride + len];
    if source.col_stride() == 1 {
        dispatch!(|_simd| copy_contiguous(source, tile, stride));
    } else {
        dispatch!(|_simd| copy_gathered(source, tile, stride));
    }
}

/// Hardware prefetchers do not follow short lines that lie far apart.
const PREFETCH_BYTES: usize = 2048;
const GROUP: usize = 8;

#[inline(always)]
fn copy_contiguous<U: Real, T: Real>(source: MatRef<'_, U>, tile: &mut [T], stride: usize) {
    let len = source.ncols();
    let ahead = PREFETCH_BYTES.div_ceil(len * size_of::<U>()) as isize * source.row_stride();
    for (i, target) in tile.chunks_mut(stride).enumerate() {
        // SAFETY: `tile` was cut to one chunk for each row, and a row is `len` adjacent entries.
        let line = unsafe { std::slice::from_raw_parts(source.ptr_inbounds_at(i, 0), len) };
        if len * size_of::<U>() <= PREFETCH_BYTES {
            let next = line.as_ptr().wrapping_offset(ahead);
            for offset in (0..len).step_by(CACHE_LINE / size_of::<U>()) {
                prefetch(next.wrapping_add(offset));
            }
            prefetch(next.wrapping_add(len - 1));
        }
        // A short line goes in fixed groups, which spares it a call of `memcpy`.
        let grouped = if len < GROUP * GROUP { len - len % GROUP } else { 0 };
        let ((groups, rest), (targets, target_rest)) =
            (line.split_at(grouped), target.split_at_mut(grouped));
        for (to, &from) in
            targets.as_chunks_mut::<GROUP>().0.iter_mut().zip(groups.as_chunks::<GROUP>().0)
        {
            for k in 0..GROUP {
                to[k] = T::narrow(from[k].widen());
            }
        }
        for (to, from) in target_rest.iter_mut().zip(rest) {
            *to = T::narrow(from.widen());
        }
    }
}

/// Walks a few source columns at a time, so that each cache line is fetched once.
#[inline(always)]
fn copy_gathered<U: Real, T: Real>(source: MatRef<'_, U>, tile: &mut [T], stride: usize) {
    let (lines, len) = source.shape();
    let step = source.col_stride();
    for band in crate::runtime::pieces(0..lines, 512) {
        for start in (0..len).step_by(GROUP) {
            let width = GROUP.min(len - start);
            for i in band.clone() {
                let target = &mut tile[i * stride + start..][..width];
                // SAFETY: i < lines and start < len.
                let first = unsafe { source.ptr_inbounds_at(i, start) };
                // SAFETY: it is called with k < width, so the column is below `len`.
                let entry =
                    |k: usize| T::narrow(unsafe { *first.offset(k as isize * step) }.widen());
                if let Ok(target) = <&mut [T; GROUP]>::try_from(&mut *target) {
                    prefetch(first.wrapping_offset((GROUP + i % GROUP) as isize * step));
                    target.iter_mut().enumerate().for_each(|(k, to)| *to = entry(k));
                } else {
                    target.iter_mut().enumerate().for_each(|(k, to)| *to = entry(k));
                }
            }
        }
    }
}
