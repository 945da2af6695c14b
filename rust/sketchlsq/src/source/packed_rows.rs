//! A copy of a sparse A that is laid out for AᵀA·x, the step of every iteration on it.
//!
//! With two or three entries a row, a CSR loop spends most of its time on its own bookkeeping. Here
//! rows of one length lie together, indices are checked once, and values of 1 are not stored. Four
//! columns of x and of the result share one cache line.

use std::sync::Mutex;

use super::row_groups::{Group, Part, SHORT};
use super::sparse::parts;
use crate::error::{Error, Result, require};
use crate::exec::memory::ensure_available;
use crate::exec::partition::{part, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::vector::add_scaled;
use crate::matrix::{Batch, BatchKernel, Csr, Matrix};

/// Every index is below `cols`.
pub struct PackedRows {
    cols: usize,
    entries: usize,
    parts: Vec<Part>,
    /// Fresh memory for each product would cost as much as the product.
    spare: Mutex<Vec<Scratch<f64>>>,
}

impl PackedRows {
    /// With the weights, scales and intercept of `a`.
    pub fn new(runtime: &dyn Runtime, a: &Csr<'_>) -> Result<Self> {
        let (cols, entries) = (a.cols(), a.entry_count());
        require!(
            u32::try_from(cols).is_ok(),
            "a",
            "has {cols} columns, but at most 2³² − 1 are supported"
        );
        let is_unit = a.roots.is_none() && a.scales.is_none() && a.holds_only_ones();
        ensure_available(entries as f64 * if is_unit { 8.0 } else { 24.0 })?;

        let count = parts(entries, (cols, 4)).max(2);
        let leaf = |index| {
            let mut packer = Packer { a, is_unit, part: Part::default() };
            a.for_batches(runtime, part(a.rows, count, index), &mut packer)?;
            Ok(vec![packer.part])
        };
        let parts = runtime.reduce(entries, count, &leaf, &|left, right| {
            Ok(left.into_iter().chain(right).collect())
        })?;
        let indices =
            parts.iter().flat_map(|part| &part.groups).map(|group| group.indices.iter().max());
        require!(
            indices.flatten().all(|&most| (most as usize) < cols),
            "a",
            "was changed while it was being read"
        );
        Ok(Self { cols, entries, parts, spare: Mutex::default() })
    }

    /// The sum of squares of each column's stored entries.
    pub fn column_squares(&self, runtime: &dyn Runtime) -> Result<Vec<f64>> {
        let leaf = |index: usize| {
            let mut sums = Matrix::zeros(self.cols, 1)?;
            for Group { indices, values } in &self.parts[index].groups {
                if values.is_empty() {
                    indices.iter().for_each(|&j| sums.data[j as usize] += 1.0);
                }
                // An entry whose square vanishes must not pass for none.
                for (&j, value) in indices.iter().zip(values).filter(|pair| *pair.1 != 0.0) {
                    sums.data[j as usize] += value * value + 1e-300;
                }
            }
            Ok(sums)
        };
        Ok(runtime.reduce(self.entries, self.parts.len(), &leaf, &Matrix::plus)?.data)
    }

    /// −AᵀA·x above a row of ‖A·x‖².
    pub fn product(&self, runtime: &dyn Runtime, x: &Matrix) -> Result<Matrix> {
        if x.rows != self.cols {
            return Err(Error::Numerical("a changed shape while it was being read"));
        }
        let mut answer = Matrix::zeros(self.cols + 1, x.cols)?;
        for group in pieces(0..x.cols, 4) {
            // A slot holds x, and then the result, for one column of A. The last has the squares.
            let lanes = if group.len() == 1 { 1 } else { 4 };
            let (len, columns) =
                (2 * lanes * (self.cols + 1), Vec::from_iter(group.clone().map(|j| x.col(j))));
            let leaf = |index: usize| {
                let spare = self
                    .spare
                    .lock()
                    .ok()
                    .and_then(|mut spare| spare.pop())
                    .filter(|slots| slots.len() >= len);
                let mut slots = spare.map_or_else(|| Scratch::new(len), Ok)?;
                if let [x] = columns[..] {
                    slots
                        .as_chunks_mut()
                        .0
                        .iter_mut()
                        .zip(x)
                        .for_each(|(slot, &x)| *slot = [x, 0.0]);
                } else {
                    let [p, q, r, s] = [0, 1, 2, 3].map(|k| columns[k.min(columns.len() - 1)]);
                    for (i, slot) in slots.as_chunks_mut().0[..self.cols].iter_mut().enumerate() {
                        *slot = [p[i], q[i], r[i], s[i], 0.0, 0.0, 0.0, 0.0];
                    }
                }
                // SAFETY: there is a slot for every index.
                unsafe { self.parts[index].add_product(runtime, &mut slots[..len], lanes) }?;
                Ok(slots)
            };
            let merge = |mut left: Scratch<f64>, right: Scratch<f64>| {
                add_scaled(&mut left[..len], 1.0, &right[..len]);
                self.keep(right);
                Ok(left)
            };
            let slots =
                runtime.reduce(self.entries.saturating_mul(2), self.parts.len(), &leaf, &merge)?;

            for (rows, slots) in pieces(0..self.cols + 1, 256).zip(slots.chunks(512 * lanes)) {
                for (k, j) in group.clone().enumerate() {
                    let pairs = answer.col_mut(j)[rows.clone()]
                        .iter_mut()
                        .zip(slots.chunks_exact(2 * lanes));
                    pairs.for_each(|(to, slot)| *to = slot[lanes + k]);
                }
            }
            self.keep(slots);
        }
        Ok(answer)
    }

    fn keep(&self, slots: Scratch<f64>) {
        if let Ok(mut spare) = self.spare.lock() {
            spare.push(slots);
        }
    }
}

struct Packer<'a> {
    a: &'a Csr<'a>,
    is_unit: bool,
    part: Part,
}

impl BatchKernel for Packer<'_> {
    #[inline(always)]
    fn run<I: Copy + Into<i64>, T: Copy + Into<f64>>(
        &mut self,
        batch: Batch<'_, I, T>,
    ) -> Option<()> {
        // One-hot rows are all alike, and go in together. An index that does not fit stays out of range.
        if let (true, false, Some((len @ 1..=SHORT, columns))) =
            (self.is_unit, self.a.ones, batch.as_equal_rows())
        {
            let indices = columns.iter().map(|&j| u32::try_from(j.into()).unwrap_or(u32::MAX));
            self.part.groups[len - 1].indices.extend(indices);
            return Some(());
        }

        let intercept = self.a.ones.then(|| (self.a.cols() - 1, 1.0));
        for (i, &root) in batch.roots.iter().enumerate() {
            let pairs = batch.row(i)?;
            let len = pairs.len() + usize::from(self.a.ones);
            if root == 0.0 || len == 0 {
                continue;
            }
            let group = &mut self.part.groups[(len - 1).min(SHORT)];
            for (j, value) in pairs.chain(intercept) {
                group.indices.push(u32::try_from(j).ok()?);
                if !self.is_unit {
                    group
                        .values
                        .push(value * root * self.a.scales.map_or(Some(&1.0), |all| all.get(j))?);
                }
            }
            if len > SHORT {
                self.part.ends.push(group.indices.len());
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::{Serial, assert_close, gradient, inner, matrix, noise, with_csr};

    #[test]
    fn it_matches_the_explicit_product() {
        let (entries, roots, x) = (noise(90, 6, 0), noise(90, 1, 1), noise(7, 5, 2));
        for is_unit in [false, true] {
            let a = matrix(90, 6, |i, j| {
                if is_unit { f64::from(entries[(i, j)] > 0.0) } else { entries[(i, j)].max(0.0) }
            });
            let root = |i| if is_unit { 1.0 } else { roots[(i, 0)] };
            let whole = matrix(90, 7, |i, j| root(i) * if j < 6 { a[(i, j)] } else { 1.0 });
            with_csr(&a, |csr| {
                let mut csr = csr;
                (csr.roots, csr.ones) = ((!is_unit).then_some(&roots.data[..]), true);
                let (packed, expected) = (
                    PackedRows::new(&Serial, &csr).unwrap(),
                    gradient(&whole, &matrix(90, 5, |_, _| 0.0), &x),
                );
                at_every_level(|| {
                    assert_close(&packed.product(&Serial, &x).unwrap(), &expected, 1e-14)
                });
                // `with_csr` stores each entry as two halves.
                let stored = inner(&whole, &whole)[(2, 2)] / 2.0;
                assert!((packed.column_squares(&Serial).unwrap()[2] - stored).abs() < 1e-13);
            });
        }
    }
}
