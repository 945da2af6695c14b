//! Shares a sketch among threads: by panels of columns, and by rows too when panels are few.

use std::ops::Range;

use crate::error::Result;
use crate::memory::Scratch;
use crate::runtime::{Runtime, part_count, pieces};

/// Partial sums for a few columns of a sketch.
pub(crate) struct Panel {
    pub data: Scratch<f64>,
    row_stride: usize,
    col_stride: usize,
}

impl Panel {
    pub fn row_major(rows: usize, width: usize) -> Result<Self> {
        Ok(Self { data: Scratch::new(rows * width)?, row_stride: width, col_stride: 1 })
    }

    pub fn column_major(rows: usize, width: usize) -> Result<Self> {
        Ok(Self { data: Scratch::new(rows * width)?, row_stride: 1, col_stride: rows })
    }

    fn plus(mut self, other: Self) -> Result<Self> {
        self.data.iter_mut().zip(other.data.iter()).for_each(|(sum, term)| *sum += term);
        Ok(self)
    }
}

/// `to += sign * from`, for rows whose length is a multiple of eight.
#[inline(always)]
pub(crate) fn add_row(to: &mut [f64], sign: f64, from: &[f64]) {
    for (to, &from) in to.as_chunks_mut::<8>().0.iter_mut().zip(from.as_chunks::<8>().0) {
        to.iter_mut().zip(from).for_each(|(to, from)| *to += sign * from);
    }
}

/// How to cut up a sketch of `rows` rows.
pub(crate) struct Panels<'a> {
    pub rows: usize,
    pub width: usize,
    /// The most pieces that the input's rows are worth cutting into.
    pub most_parts: usize,
    pub work: usize,
    pub scale: f64,
    /// Where a panel keeps each row, if not in order.
    pub slots: Option<&'a [u32]>,
}

impl Panels<'_> {
    /// Adds `scale` times the sum of `partial(columns, parts, index)` to the column-major `out`.
    pub fn sum_into(
        &self,
        runtime: &dyn Runtime,
        out: &mut [f64],
        partial: &(dyn Fn(Range<usize>, usize, usize) -> Result<Panel> + Sync),
    ) -> Result<()> {
        const WANTED_TASKS: usize = 32;
        let Self { rows, width, work, scale, .. } = *self;
        let count = out.len().div_ceil(rows * width);
        let parts = part_count(self.most_parts, 1).min(part_count(WANTED_TASKS, count));
        runtime.for_each(work, out.chunks_mut(rows * width).enumerate(), |(number, out)| {
            let cols = number * width..number * width + out.len() / rows;
            let leaf = |index| partial(cols.clone(), parts, index);
            let sums = runtime.reduce(work / count, parts, &leaf, &Panel::plus)?;
            let data = &*sums.data;
            for band in pieces(0..rows, if sums.row_stride == 1 { rows } else { 64 }) {
                for (j, column) in out.chunks_mut(rows).enumerate() {
                    for (target, i) in column[band.clone()].iter_mut().zip(band.clone()) {
                        let slot = self.slots.map_or(i, |slots| slots[i] as usize);
                        *target += scale * data[slot * sums.row_stride + j * sums.col_stride];
                    }
                }
            }
            Ok(())
        })
    }
}
