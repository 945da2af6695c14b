//! Rows of a CSR matrix in their own types, for the kernels that iteration spends its time in.
//!
//! A kernel gathers for a whole batch and then scatters for it. Done row by row, each gather would
//! wait for the scatter before it.

/// The most rows in a batch.
pub const BATCH: usize = 256;

/// Neither scales nor a column of ones are applied.
#[derive(Clone, Copy)]
pub struct Batch<'a, I, T> {
    /// The number of the first row.
    pub first: usize,
    /// Of each row's weight. A row with zero may hold NaN.
    pub roots: &'a [f64],
    pub(super) offsets: &'a [usize],
    pub(super) columns: &'a [I],
    pub(super) values: &'a [T],
}

impl<I: Copy + Into<i64>, T: Copy + Into<f64>> Batch<'_, I, T> {
    /// The (column, value) pairs of the batch's row `i`, or none at all if its weight is zero.
    #[inline(always)]
    pub fn row(&self, i: usize) -> Option<impl ExactSizeIterator<Item = (usize, f64)>> {
        let range = if self.roots[i] == 0.0 { 0..0 } else { self.offsets[i]..self.offsets[i + 1] };
        let pairs = self.columns.get(range.clone())?.iter().zip(self.values.get(range)?);
        Some(pairs.map(|(&j, &value)| (j.into() as usize, value.into())))
    }
}

pub trait BatchKernel {
    /// None reports an index that is out of range, which another thread of the host may have
    /// written. It must be `#[inline(always)]`.
    fn run<I: Copy + Into<i64>, T: Copy + Into<f64>>(
        &mut self,
        batch: Batch<'_, I, T>,
    ) -> Option<()>;
}
