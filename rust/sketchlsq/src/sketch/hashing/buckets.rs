//! The rows and signs of a hashing sketch, for any range of its columns.

use std::ops::Range;

use crate::error::Result;
use crate::exec::memory;
use crate::random::{Purpose, Stream};

/// A row number above a sign bit.
#[derive(Clone, Copy)]
pub(super) struct Entry(u32);

impl Entry {
    #[inline(always)]
    pub fn row(self) -> usize {
        (self.0 >> 1) as usize
    }

    #[inline(always)]
    pub fn sign(self) -> f64 {
        f64::from_bits(1.0_f64.to_bits() | u64::from(self.0) << 63)
    }
}

/// Draws the entries of any columns: column j uses words `j · nnz` to `(j + 1) · nnz` of its stream.
#[derive(Clone)]
pub(super) struct Buckets {
    rows: usize,
    pub nnz: usize,
    stream: Stream,
}

impl Buckets {
    pub fn new(rows: usize, nnz: usize, seed: u64, factor: usize) -> Self {
        Self { rows, nnz, stream: Stream::new(seed, Purpose::Buckets, factor) }
    }

    /// Floyd's algorithm, which takes a fixed number of words. Their bias is below 2⁻³².
    pub fn draw(&self, cols: Range<usize>) -> Result<Vec<Entry>> {
        const LINEAR_SEARCH: usize = 64;
        memory::ensure_available(4.0 * self.nnz as f64 * cols.len() as f64)?;
        let words = if self.nnz > LINEAR_SEARCH { self.rows.div_ceil(64) } else { 0 };
        let mut draws = self.stream.at(cols.start as u128 * self.nnz as u128);
        let (mut entries, mut seen) =
            (Vec::with_capacity(cols.len() * self.nnz), memory::zeros::<u64>(words)?);

        for _ in cols {
            let first = entries.len();
            for top in self.rows - self.nnz..self.rows {
                let word = draws.word();
                let pick = ((u128::from(word) * (top as u128 + 1)) >> 64) as usize;
                let taken = if seen.is_empty() {
                    entries[first..].iter().any(|entry: &Entry| entry.row() == pick)
                } else {
                    seen[pick / 64] >> (pick % 64) & 1 == 1
                };
                let row = if taken { top } else { pick };
                if let Some(bits) = seen.get_mut(row / 64) {
                    *bits |= 1 << (row % 64);
                }
                entries.push(Entry((row as u32) << 1 | word as u32 & 1));
            }
            if !seen.is_empty() {
                entries[first..].iter().for_each(|entry| seen[entry.row() / 64] = 0);
            }
        }
        Ok(entries)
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
