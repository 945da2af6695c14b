//! The rows and signs of a hashing sketch, for any range of its columns.

use std::ops::Range;

use crate::error::Result;
use crate::exec::memory;
use crate::exec::simd::Real;
use crate::random::{Purpose, Stream};

/// A row number above a sign bit.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Entry(u32);

impl Entry {
    #[inline(always)]
    pub fn row(self) -> usize {
        (self.0 >> 1) as usize
    }

    #[inline(always)]
    pub fn signed<T: Real>(self, value: T) -> T {
        value.negated_if(self.0)
    }

    /// 2·row, and 1 more if it is negative.
    #[inline(always)]
    pub fn code(self) -> usize {
        self.0 as usize
    }

    /// With the sum of the two rows modulo `m`, and the product of the signs.
    #[inline(always)]
    pub fn convolved(self, other: Self, m: usize) -> Self {
        let row = (self.0 >> 1) + (other.0 >> 1);
        Self(row.min(row.wrapping_sub(m as u32)) << 1 | (self.0 ^ other.0) & 1)
    }
}

/// Draws the entries of any columns: column j uses words `j · nnz` to `(j + 1) · nnz` of its
/// stream.
#[derive(Clone)]
pub struct Buckets {
    pub rows: usize,
    pub nnz: usize,
    stream: Stream,
}

impl Buckets {
    pub fn new(rows: usize, nnz: usize, seed: u64, factor: usize) -> Self {
        Self { rows, nnz, stream: Stream::new(seed, Purpose::Buckets, factor) }
    }

    pub fn draw(&self, cols: Range<usize>) -> Result<Vec<Entry>> {
        let mut entries = memory::zero_matrix(self.nnz, cols.len())?;
        self.fill(cols.start, &mut entries)?;
        Ok(entries)
    }

    /// Writes those of the columns from `first` on, by Floyd's algorithm, which takes a fixed
    /// number of words. Their bias is below 2⁻³².
    pub fn fill(&self, first: usize, entries: &mut [Entry]) -> Result<()> {
        const LINEAR_SEARCH: usize = 64;
        let words = if self.nnz > LINEAR_SEARCH { self.rows.div_ceil(64) } else { 0 };
        let mut draws = self.stream.at(first as u128 * self.nnz as u128);
        let mut seen = memory::zeros::<u64>(words)?;

        for column in entries.chunks_exact_mut(self.nnz) {
            for (k, top) in (self.rows - self.nnz..self.rows).enumerate() {
                let word = draws.word();
                let pick = ((u128::from(word) * (top as u128 + 1)) >> 64) as usize;
                let taken = if seen.is_empty() {
                    column[..k].iter().any(|entry| entry.row() == pick)
                } else {
                    seen[pick / 64] >> (pick % 64) & 1 == 1
                };
                let row = if taken { top } else { pick };
                if let Some(bits) = seen.get_mut(row / 64) {
                    *bits |= 1 << (row % 64);
                }
                column[k] = Entry((row as u32) << 1 | word as u32 & 1);
            }
            if !seen.is_empty() {
                column.iter().for_each(|entry| seen[entry.row() / 64] = 0);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_distinct_and_do_not_depend_on_the_range() {
        for nnz in [3, 70] {
            let buckets = Buckets::new(80, nnz, 0, 0);
            let rows =
                |cols| Vec::from_iter(buckets.draw(cols).unwrap().iter().map(|entry| entry.row()));
            assert_eq!(rows(0..9)[4 * nnz..], rows(4..9));
            for column in rows(0..9).chunks_mut(nnz) {
                column.sort_unstable();
                assert!(column.is_sorted_by(|a, b| a < b) && column[nnz - 1] < 80);
            }
        }
    }
}
