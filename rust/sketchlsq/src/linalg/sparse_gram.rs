//! The upper triangle of a sparse AᵀA, by Gustavson's method: one column at a time, in a dense
//! accumulator.

use faer::sparse::SymbolicSparseColMatRef;

use crate::error::Result;
use crate::exec::memory::{ensure_available, zeros};
use crate::exec::runtime::Runtime;
use crate::matrix::{Compressed, Csr};

/// Products of pairs that may be formed for each stored entry of A, and in any case.
const PAIRS_PER_ENTRY: usize = 32;
const LEAST_PAIRS: usize = 1 << 22;
/// The most rows that may be left out. Each can cost an iteration a step.
const MOST_LEFT_OUT: usize = 200;

/// Stored by columns, with sorted rows. Every diagonal entry is present, and so comes last.
pub struct SparseGram {
    pub offsets: Vec<usize>,
    pub rows: Vec<usize>,
    pub values: Vec<f64>,
    /// False if a few dense rows of A were left out, since each would fill the matrix.
    pub is_whole: bool,
}

impl SparseGram {
    /// For A with its columns divided by `norms`. None if it would be too full.
    pub fn new(runtime: &dyn Runtime, a: &Csr<'_>, norms: &[f64]) -> Result<Option<Self>> {
        // A dense row is one whose own pairs would outnumber A's entries.
        let (d, mut lengths) = (a.cols(), zeros::<usize>(a.rows)?);
        a.for_rows(runtime, 0..a.rows, |i, entries| lengths[i] = entries.len())?;
        let longest = (a.entry_count().isqrt() / 4).max(128);
        let kept = lengths.iter().filter(|&&length| length <= longest);
        let pairs =
            kept.clone().fold(0, |sum: usize, length| sum.saturating_add(length * length / 2));
        let left_out = a.rows - kept.count();
        if left_out > MOST_LEFT_OUT
            || pairs > a.entry_count().saturating_mul(PAIRS_PER_ENTRY).max(LEAST_PAIRS)
        {
            return Ok(None);
        }

        let columns = Compressed::gathered(runtime, a, (d, a.rows), |i, j| {
            (lengths[i] <= longest).then_some((j, i))
        })?;
        let mut gram = Self {
            offsets: vec![0],
            rows: Vec::new(),
            values: Vec::new(),
            is_whole: left_out == 0,
        };
        let (mut sums, mut seen_in, mut entries) =
            (zeros::<f64>(d)?, zeros::<usize>(d)?, Vec::new());
        for j in 0..d {
            runtime.check()?;
            gram.reserve(j + 1)?;
            let first = gram.rows.len();
            for (row, value) in columns.row(j) {
                a.load_row(row, &mut entries)?;
                for &(i, other) in entries.iter().filter(|entry| entry.0 <= j) {
                    if i < j && std::mem::replace(&mut seen_in[i], j) != j {
                        gram.rows.push(i);
                    }
                    sums[i] += value * other;
                }
            }
            gram.rows[first..].sort_unstable();
            gram.rows.push(j);
            let scaled = |&i: &usize| std::mem::take(&mut sums[i]) / norms[i] / norms[j];
            gram.values.extend(gram.rows[first..].iter().map(scaled));
            gram.offsets.push(gram.rows.len());
        }
        Ok(Some(gram))
    }

    fn reserve(&mut self, more: usize) -> Result<()> {
        if self.rows.capacity() - self.rows.len() < more {
            ensure_available(32.0 * (self.rows.capacity() + more) as f64)?;
            self.rows.reserve(more);
            self.values.reserve(more);
        }
        Ok(())
    }

    pub fn order(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn pattern(&self) -> SymbolicSparseColMatRef<'_, usize> {
        SymbolicSparseColMatRef::new_checked(
            self.order(),
            self.order(),
            &self.offsets,
            None,
            &self.rows,
        )
    }
}
