//! The owned, column-major matrix that holds results and small problems.

use std::ops::{Index, IndexMut, Range};

use faer::{MatMut, MatRef};

use super::tile::copy_lines;
use super::view::MatrixView;
use crate::error::Result;
use crate::exec::memory;
use crate::exec::runtime::Runtime;

/// An owned column-major matrix of `f64`, indexed by `(row, column)`.
///
/// ```
/// use sketchlsq::{Sketch, Srht};
///
/// let matrix = Srht::new(4, 8, 0)?.to_matrix()?;
/// assert_eq!(matrix[(3, 7)].abs(), 0.5);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    pub(crate) data: Vec<f64>,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
}

impl Matrix {
    /// The numbers of rows and of columns.
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// assert_eq!(Srht::new(4, 8, 0)?.to_matrix()?.shape(), (4, 8));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.cols)
    }

    /// The entries, column after column.
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// let matrix = Srht::new(4, 8, 0)?.to_matrix()?;
    /// assert_eq!(matrix.as_slice()[4], matrix[(0, 1)]);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn as_slice(&self) -> &[f64] {
        &self.data
    }

    /// Gives up the entries, column after column, without a copy.
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// assert_eq!(Srht::new(4, 8, 0)?.to_matrix()?.into_vec().len(), 32);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn into_vec(self) -> Vec<f64> {
        self.data
    }

    /// Borrows the matrix as input to another call.
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// let sketch = Srht::new(4, 8, 0)?;
    /// assert_eq!(sketch.apply_transpose(sketch.to_matrix()?.view())?.shape(), (8, 8));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn view(&self) -> MatrixView<'_> {
        MatrixView::of(self.faer())
    }

    pub(crate) fn zeros(rows: usize, cols: usize) -> Result<Self> {
        Ok(Self { data: memory::zero_matrix(rows, cols)?, rows, cols })
    }

    /// From whole columns of this height, which is positive.
    pub(crate) fn of_height(rows: usize, data: Vec<f64>) -> Self {
        Self { cols: data.len() / rows, rows, data }
    }

    pub(crate) fn from_fn(
        rows: usize,
        cols: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Result<Self> {
        let mut matrix = Self::zeros(rows, cols)?;
        for (j, column) in matrix.columns_mut().enumerate() {
            column.iter_mut().enumerate().for_each(|(i, value)| *value = entry(i, j));
        }
        Ok(matrix)
    }

    pub(crate) fn identity(order: usize) -> Result<Self> {
        Self::from_fn(order, order, |i, j| f64::from(i == j))
    }

    pub(crate) fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Result<Self> {
        let mut block = Self::zeros(rows.len(), cols.len())?;
        for (column, j) in block.columns_mut().zip(cols) {
            column.copy_from_slice(&self.col(j)[rows.clone()]);
        }
        Ok(block)
    }

    /// [`Matrix::block`], across threads.
    pub(crate) fn block_on(
        &self,
        runtime: &dyn Runtime,
        rows: Range<usize>,
        cols: Range<usize>,
    ) -> Result<Self> {
        let mut block = Self::zeros(rows.len(), cols.len())?;
        block.for_each_column(runtime, |j, column| {
            column.copy_from_slice(&self.col(cols.start + j)[rows.clone()])
        })?;
        Ok(block)
    }

    /// `clone`, but with an error if there is no room.
    pub(crate) fn copy(&self) -> Result<Self> {
        self.block(0..self.rows, 0..self.cols)
    }

    /// `self`, and then the columns in `right`.
    pub(crate) fn beside(&self, right: &[f64], count: usize) -> Result<Self> {
        let mut both = Self::zeros(self.rows, self.cols + count)?;
        let (left, rest) = both.data.split_at_mut(self.data.len());
        left.copy_from_slice(&self.data);
        rest.copy_from_slice(right);
        Ok(both)
    }

    pub(crate) fn transposed(&self) -> Result<Self> {
        let mut result = Self::zeros(self.cols, self.rows)?;
        copy_lines(self.faer(), &mut result.data, self.cols);
        Ok(result)
    }

    /// [`Matrix::transposed`], across threads.
    pub(crate) fn transposed_on(&self, runtime: &dyn Runtime) -> Result<Self> {
        const BAND: usize = 32;
        let mut result = Self::zeros(self.cols, self.rows)?;
        let bands = result.data.chunks_mut((BAND * self.cols).max(1)).enumerate();
        runtime.for_each(self.data.len(), bands, |(band, entries)| {
            copy_lines(
                self.faer().subrows(band * BAND, entries.len() / self.cols),
                entries,
                self.cols,
            );
            Ok(())
        })?;
        Ok(result)
    }

    /// `self` on top of `below`.
    pub(crate) fn stacked(&self, below: &Self) -> Result<Self> {
        let mut both = Self::zeros(self.rows + below.rows, self.cols)?;
        for (j, column) in both.columns_mut().enumerate() {
            column[..self.rows].copy_from_slice(self.col(j));
            column[self.rows..].copy_from_slice(below.col(j));
        }
        Ok(both)
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.data.iter().all(|entry| entry.is_finite())
    }

    pub(crate) fn plus(mut self, other: Self) -> Result<Self> {
        self.data.iter_mut().zip(&other.data).for_each(|(sum, term)| *sum += term);
        Ok(self)
    }

    pub(crate) fn col(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..][..self.rows]
    }

    pub(crate) fn col_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..][..self.rows]
    }

    /// The columns, or nothing if they are empty.
    pub(crate) fn columns_mut(&mut self) -> std::slice::ChunksMut<'_, f64> {
        self.data.chunks_mut(self.rows.max(1))
    }

    /// Runs `task(j, column j)` on every column, across threads. It costs about a copy of each.
    pub(crate) fn for_each_column(
        &mut self,
        runtime: &dyn Runtime,
        task: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Result<()> {
        const TASK_ENTRIES: usize = 1 << 14;
        let (rows, work) = (self.rows.max(1), self.data.len());
        let count = TASK_ENTRIES.div_ceil(rows);
        runtime.for_each(
            work,
            self.data.chunks_mut(count * rows).enumerate(),
            |(group, entries)| {
                (group * count..)
                    .zip(entries.chunks_mut(rows))
                    .for_each(|(j, column)| task(j, column));
                Ok(())
            },
        )
    }

    pub(crate) fn faer(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.data, self.rows, self.cols)
    }

    pub(crate) fn faer_mut(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.data, self.rows, self.cols)
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.col(j)[i]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.col_mut(j)[i]
    }
}
