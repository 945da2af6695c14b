//! Dense input as kernels see it: copied tile by tile into cache, with weights and scales applied.

use std::ops::Range;

use faer::MatRef;

use super::owned::Matrix;
use super::tile::{GROUP, copy_lines};
use super::view::{Entries, MatrixView, with_entries};
use crate::error::Result;
use crate::exec::memory;
use crate::exec::partition::part;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{Real, dispatch};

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

    /// The entries, if they are stored as `f64`, one row after another.
    pub(crate) fn as_rows(&self) -> Option<&'a [f64]> {
        let Entries::F64(a) = self.plain()?.0 else { return None };
        let is_packed = a.col_stride() == 1 && a.row_stride() == a.ncols() as isize;
        // SAFETY: with those strides, the view's entries are exactly this range.
        is_packed.then(|| unsafe { std::slice::from_raw_parts(a.as_ptr(), a.nrows() * a.ncols()) })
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
                row.iter_mut().zip(scales).for_each(|(value, &by)| *value *= T::narrow(by));
            }
        });
    }

    /// Writes entry (i, j) to `tile[i + j * stride]`.
    pub(crate) fn load_columns<T: Real>(&self, tile: &mut [T], stride: usize) {
        let (rows, cols) = (self.rows(), self.cols());
        with_entries!(self.view, |matrix| copy_lines(matrix.transpose(), tile, stride));
        if self.plain().is_some() || rows == 0 {
            return;
        }

        dispatch!(|_simd| for (j, column) in tile.chunks_mut(stride).take(cols).enumerate() {
            let column = &mut column[..rows];
            if self.ones && j + 1 == cols {
                column.fill(T::narrow(1.0));
            }
            if let Some(roots) = self.roots {
                column.iter_mut().zip(roots).for_each(|(value, &by)| *value = weighted(*value, by));
            }
            if let Some(scales) = self.scales {
                column.iter_mut().for_each(|value| *value *= T::narrow(scales[j]));
            }
        });
    }

    /// Loads the operand in the order that it is stored in, unless its rows are too short for
    /// vectors.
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

    /// `count` evenly spread rows of [`self` `b`], one to a column.
    pub(crate) fn sample_beside(
        &self,
        runtime: &dyn Runtime,
        b: &Self,
        count: usize,
    ) -> Result<Matrix> {
        let width = self.cols() + b.cols();
        let mut rows = Matrix::zeros(width, count)?;
        rows.for_each_column(runtime, |number, target| {
            // The offset keeps a period in the data from matching the step.
            let range = part(self.rows(), count, number);
            let row =
                range.start + (number.wrapping_mul(0x9E37_79B9) >> 8 & 0xFF_FFFF) % range.len();
            self.row_range(row..row + 1).load_rows(target, width);
            b.row_range(row..row + 1).load_rows(&mut target[self.cols()..], width);
        })?;
        Ok(rows)
    }

    /// Without a column of ones, which would have no place.
    pub(crate) fn transposed(&self) -> Self {
        Self { view: self.view.transposed(), roots: self.scales, scales: self.roots, ones: false }
    }

    pub(crate) fn to_matrix(self) -> Result<Matrix> {
        Ok(Matrix { data: self.to_vec()?, rows: self.rows(), cols: self.cols() })
    }

    /// The entries, column after column.
    pub(crate) fn to_vec<T: Real>(self) -> Result<Vec<T>> {
        let mut entries = memory::zero_matrix(self.rows(), self.cols())?;
        self.load_columns(&mut entries, self.rows());
        Ok(entries)
    }
}

#[inline(always)]
fn weighted<T: Real>(value: T, root: f64) -> T {
    if root == 0.0 { T::zeroed() } else { value * T::narrow(root) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{assert_close, matrix, noise, transpose};

    #[test]
    fn tiles_hold_the_weighted_scaled_entries() {
        let (a, mut roots, scales) = (noise(21, 19, 0), noise(21, 1, 1), noise(20, 1, 2));
        roots[(3, 0)] = 0.0;
        let entry = |i, j| if j < 19 { a[(i, j)] } else { 1.0 };
        let expected = matrix(21, 20, |i, j| entry(i, j) * roots[(i, 0)] * scales[(j, 0)]);

        let by_rows = transpose(&a);
        for view in [a.view(), MatrixView::row_major(&by_rows.data, 21, 19).unwrap()] {
            let operand =
                Operand { view, roots: Some(&roots.data), scales: Some(&scales.data), ones: true };
            at_every_level(|| {
                let mut rows = matrix(20, 21, |_, _| f64::NAN);
                operand.load_rows(&mut rows.data, 20);
                assert_close(&transpose(&rows), &expected, 0.0);
                assert_close(&operand.to_matrix().unwrap(), &expected, 0.0);
            });
        }
    }
}
