//! Chosen rows of a Kronecker product, as an operator.
//!
//! Consecutive rows that share their index in a factor share its product with x too. So sorted rows
//! cost one matrix product for each factor, and one short dot product each.

use std::ops::Range;

use faer::{Accum, MatMut, MatRef};

use crate::error::{Error, Result, require};
use crate::exec::memory::{CACHE_LINE, zeros};
use crate::exec::partition::{part, part_count, volume};
use crate::exec::runtime::Runtime;
use crate::exec::simd::{dispatch, prefetch_near};
use crate::linalg::blas::{multiply_into, prepare_thread};
use crate::linalg::vector::{add_scaled_with, dot_with};
use crate::matrix::Matrix;

/// The runs that go into one matrix product.
const BATCH: usize = 64;
/// How many samples early a row is fetched.
const AHEAD: usize = 4;
const LINE: usize = CACHE_LINE / size_of::<f64>();

/// Row s is the Kronecker product of row `indices[f][s]` of each factor f.
pub struct SampledRows {
    /// The factors, transposed.
    factors: Vec<Matrix>,
    indices: Vec<Vec<usize>>,
    cols: usize,
    /// The rows of the last factor again, from this offset, each at the start of a cache line.
    lined: (Vec<f64>, usize),
}

impl SampledRows {
    /// Takes the factors transposed, so that each of their rows is contiguous.
    pub fn new(factors: Vec<Matrix>, indices: Vec<Vec<usize>>) -> Result<Self> {
        let fits = |(factor, own): (&Matrix, &Vec<usize>)| {
            factor.rows > 0 && own.len() == indices[0].len() && own.iter().all(|&i| i < factor.cols)
        };
        let is_paired = !factors.is_empty() && factors.len() == indices.len();
        require!(is_paired && factors.iter().zip(&indices).all(fits), "indices", "do not fit");
        let cols = factors.iter().map(|factor| factor.rows).try_fold(1, usize::checked_mul);
        let cols = cols.ok_or(Error::OutOfMemory { bytes: f64::MAX })?;

        let last = &factors[factors.len() - 1];
        let stride = last.rows.next_multiple_of(LINE);
        let mut data = zeros::<f64>(volume([stride, last.cols + 1]))?;
        let offset = data.as_ptr().align_offset(CACHE_LINE).min(LINE);
        for (row, from) in data[offset..].chunks_mut(stride).zip(last.data.chunks(last.rows)) {
            row[..from.len()].copy_from_slice(from);
        }
        Ok(Self { factors, indices, cols, lined: (data, offset) })
    }

    /// The rows times `x`.
    pub fn times(&self, runtime: &dyn Runtime, x: &[f64]) -> Result<Vec<f64>> {
        require!(x.len() == self.cols, "x", "must have an entry for each column");
        let (m, parts, work) = self.tasks();
        let mut y = zeros(m)?;
        let height = m.div_ceil(parts).max(1);
        runtime.for_each(work, y.chunks_mut(height).enumerate(), |(number, y)| {
            prepare_thread()?;
            self.expand(runtime, 0, number * height, x, y)
        })?;
        Ok(y)
    }

    /// Their transpose times `y`.
    pub fn transpose_times(&self, runtime: &dyn Runtime, y: &[f64]) -> Result<Vec<f64>> {
        let (m, parts, work) = self.tasks();
        require!(y.len() == m, "y", "must have an entry for each row");
        let leaf = |index| {
            let (rows, mut sums) = (part(m, parts, index), Matrix::zeros(self.cols, 1)?);
            prepare_thread()?;
            self.contract(runtime, 0, rows.start, &y[rows], &mut sums.data)?;
            Ok(sums)
        };
        Ok(runtime.reduce(work, parts, &leaf, &Matrix::plus)?.data)
    }

    /// The number of rows, the parts to cut them into, and their work.
    fn tasks(&self) -> (usize, usize, usize) {
        let m = self.indices[0].len();
        (m, part_count(m, 2048).min(8), volume([m, self.factors[0].rows]))
    }

    /// The last factor's rows for the samples from `start` on. They lie anywhere, so are fetched
    /// early.
    #[inline(always)]
    fn rows(&self, start: usize) -> impl Iterator<Item = &[f64]> {
        let last = self.factors.len() - 1;
        let (width, indices) = (self.factors[last].rows, &self.indices[last][start..]);
        let (data, stride) = (&self.lined.0[self.lined.1..], width.next_multiple_of(LINE));
        indices.iter().enumerate().map(
            #[inline(always)]
            move |(s, &index)| {
                let later =
                    data.as_ptr().wrapping_add(indices.get(s + AHEAD).unwrap_or(&0) * stride);
                for line in 0..stride / LINE {
                    prefetch_near(later.wrapping_add(line * LINE));
                }
                &data[index * stride..][..width]
            },
        )
    }

    /// `y` ← the rows from `start` on, without the factors before `level`, times `x`.
    fn expand(
        &self,
        runtime: &dyn Runtime,
        level: usize,
        start: usize,
        x: &[f64],
        y: &mut [f64],
    ) -> Result<()> {
        if level + 1 == self.factors.len() {
            dispatch!(|simd| for (y, row) in y.iter_mut().zip(self.rows(start)) {
                *y = dot_with(simd, row, x);
            });
            return Ok(());
        }
        let width = self.factors[level].rows;
        let x = MatRef::from_column_major_slice(x, x.len() / width, width);
        self.for_batches(runtime, level, start..start + y.len(), x.nrows(), |runs, rows, slices| {
            multiply_into(slices.faer_mut(), Accum::Replace, x, rows.faer(), 1.0);
            runs.iter().enumerate().try_for_each(|(r, run)| {
                let y = &mut y[run.start - start..run.end - start];
                self.expand(runtime, level + 1, run.start, slices.col(r), y)
            })
        })
    }

    /// `sums` += the transpose of the same, times `y`.
    fn contract(
        &self,
        runtime: &dyn Runtime,
        level: usize,
        start: usize,
        y: &[f64],
        sums: &mut [f64],
    ) -> Result<()> {
        if level + 1 == self.factors.len() {
            dispatch!(|simd| for (&y, row) in y.iter().zip(self.rows(start)) {
                add_scaled_with(simd, sums, y, row);
            });
            return Ok(());
        }
        let width = self.factors[level].rows;
        let len = sums.len() / width;
        self.for_batches(runtime, level, start..start + y.len(), len, |runs, rows, slices| {
            for (r, run) in runs.iter().enumerate() {
                let y = &y[run.start - start..run.end - start];
                self.contract(runtime, level + 1, run.start, y, slices.col_mut(r))?;
            }
            let sums = MatMut::from_column_major_slice_mut(sums, len, width);
            multiply_into(sums, Accum::Add, slices.faer(), rows.faer().transpose(), 1.0);
            Ok(())
        })
    }

    /// Cuts `samples` into runs of one index in factor `level`. For each batch of those, `task`
    /// gets that factor's rows, and a column of `len` zeros for each.
    fn for_batches(
        &self,
        runtime: &dyn Runtime,
        level: usize,
        samples: Range<usize>,
        len: usize,
        mut task: impl FnMut(&[Range<usize>], &Matrix, &mut Matrix) -> Result<()>,
    ) -> Result<()> {
        let mut end = samples.start;
        let mut runs = self.indices[level][samples].chunk_by(usize::eq).map(|run| {
            end += run.len();
            end - run.len()..end
        });
        loop {
            runtime.check()?;
            let batch = Vec::from_iter(runs.by_ref().take(BATCH));
            if batch.is_empty() {
                return Ok(());
            }
            let mut rows = Matrix::zeros(self.factors[level].rows, batch.len())?;
            for (row, run) in rows.columns_mut().zip(&batch) {
                row.copy_from_slice(self.factors[level].col(self.indices[level][run.start]));
            }
            task(&batch, &rows, &mut Matrix::zeros(len, batch.len())?)?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{
        Serial, assert_close, inner, kron, matrix, noise, times, transpose,
    };

    #[test]
    fn products_match_the_explicit_rows() {
        let factors = [noise(90, 2, 0), noise(7, 3, 1), noise(9, 4, 2)];
        let whole = kron(&kron(&factors[0], &factors[1]), &factors[2]);
        let picked = Vec::from_iter((0..whole.rows).filter(|i| i % 7 != 3).chain([5, 5, 0]));
        let rows = matrix(picked.len(), 24, |s, j| whole[(picked[s], j)]);
        let digits = [(63, 90), (9, 7), (1, 9)];
        let indices = digits.map(|(stride, n)| picked.iter().map(|i| i / stride % n).collect());
        let sampled = SampledRows::new(factors.iter().map(transpose).collect(), indices.into());

        let (sampled, x, y) = (sampled.unwrap(), noise(24, 1, 3), noise(picked.len(), 1, 4));
        let column = |data: Vec<f64>| matrix(data.len(), 1, |i, _| data[i]);
        assert_close(&column(sampled.times(&Serial, &x.data).unwrap()), &times(&rows, &x), 1e-14);
        let pulled_back = sampled.transpose_times(&Serial, &y.data).unwrap();
        assert_close(&column(pulled_back), &inner(&rows, &y), 1e-13);
    }
}
