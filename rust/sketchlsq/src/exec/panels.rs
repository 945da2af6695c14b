//! Shares a sketch among threads: by panels of columns, and by rows too when panels are few.

use std::ops::Range;

use crate::error::Result;
use crate::exec::partition::{WANTED_TASKS, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::Real;

/// The most terms that are added one after another in `f32`. Their rounding errors grow as its
/// square root, and longer sums are added pairwise.
const MOST_SINGLE_TERMS: usize = 1024;

/// Partial sums for a few columns of a sketch.
pub(crate) struct Panel<T> {
    pub data: Scratch<T>,
    row_stride: usize,
    col_stride: usize,
}

impl<T: Real> Panel<T> {
    pub fn row_major(rows: usize, width: usize) -> Result<Self> {
        Ok(Self { data: Scratch::new(rows * width)?, row_stride: width, col_stride: 1 })
    }

    pub fn column_major(rows: usize, width: usize) -> Result<Self> {
        Ok(Self { data: Scratch::new(rows * width)?, row_stride: 1, col_stride: rows })
    }

    fn plus(mut self, other: Self) -> Result<Self> {
        self.data.iter_mut().zip(other.data.iter()).for_each(|(sum, &term)| *sum += term);
        Ok(self)
    }
}

/// How to cut up a sketch of `rows` rows.
#[derive(Clone, Copy)]
pub(crate) struct Panels<'a> {
    pub rows: usize,
    pub width: usize,
    /// How much narrower the first panel is, so that the others start on cache lines.
    pub lead: usize,
    /// The most pieces that the input's rows are worth cutting into.
    pub most_parts: usize,
    /// About how many are added in turn to each sum, if the rows are not cut.
    pub terms: usize,
    pub work: usize,
    pub scale: f64,
    /// Where a panel keeps each row, if not in order.
    pub slots: Option<&'a [u32]>,
}

impl Panels<'_> {
    /// Adds `scale` times the sum of `partial(columns, parts, index)` to the column-major `out`.
    pub fn sum_into<T: Real>(
        &self,
        runtime: &dyn Runtime,
        out: &mut [T],
        partial: &(dyn Fn(Range<usize>, usize, usize) -> Result<Panel<T>> + Sync),
    ) -> Result<()> {
        let (Self { rows, width, work, .. }, scale) = (*self, T::narrow(self.scale));
        if out.is_empty() {
            return Ok(());
        }
        let count = out.len().div_ceil(rows * width);
        // Few tasks share evenly only if their number is a power of two.
        let parts = self.most_parts.clamp(1, WANTED_TASKS.div_ceil(count));
        let parts = if count < 4 { part_count(parts, 1) } else { parts };
        let is_single = size_of::<T>() == size_of::<f32>();
        let parts = if is_single { parts.max(self.terms / MOST_SINGLE_TERMS) } else { parts };
        let (first, rest) = out.split_at_mut(out.len().min(rows * (width - self.lead)));
        let panels = std::iter::once(first).chain(rest.chunks_mut(rows * width));
        runtime.for_each(work, panels.enumerate(), |(number, out)| {
            let left = (number * width).saturating_sub(self.lead);
            let cols = left..left + out.len() / rows;
            let leaf = |index| partial(cols.clone(), parts, index);
            let sums = runtime.reduce(work / count, parts, &leaf, &Panel::plus)?;
            let data = &*sums.data;
            if sums.row_stride == 1 && self.slots.is_none() {
                out.iter_mut().zip(data).for_each(|(target, &sum)| *target += scale * sum);
                return Ok(());
            }
            for band in pieces(0..rows, 128) {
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
