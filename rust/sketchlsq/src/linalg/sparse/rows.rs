//! An owned matrix in compressed rows, with 32-bit indices.
//!
//! Its products take L vectors at once, stored side by side as *lanes*, so that they share each
//! index and each cache line.

use std::ops::Range;

use bytemuck::Pod;

use super::scalar::Scalar;
use crate::error::Result;
use crate::exec::memory::{collected, reserve, with_capacity, zeros};
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::matrix::Matrix;

/// Rows between checks for an interrupt.
const STRETCH: usize = 1 << 13;

/// Entries are pushed, and then `end_row` closes their row.
#[derive(Default)]
pub struct Rows<T = f64> {
    /// Row i has the entries `ends[i − 1]..ends[i]`.
    pub ends: Vec<usize>,
    pub indices: Vec<u32>,
    /// Empty if every entry is 1, which only [`Rows::for_row`] and the products allow.
    pub values: Vec<T>,
}

impl<T: Pod> Rows<T> {
    pub fn with_capacity(rows: usize, entries: usize) -> Result<Self> {
        let (indices, values) = (with_capacity(entries)?, with_capacity(entries)?);
        Ok(Self { ends: with_capacity(rows)?, indices, values })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    pub fn range(&self, i: usize) -> Range<usize> {
        (if i == 0 { 0 } else { self.ends[i - 1] })..self.ends[i]
    }

    #[inline(always)]
    pub fn columns(&self, i: usize) -> &[u32] {
        &self.indices[self.range(i)]
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> (&[u32], &[T]) {
        (self.columns(i), &self.values[self.range(i)])
    }

    /// Makes room for one more row, of up to this many entries. Call it before pushing them.
    #[inline(always)]
    pub fn reserve(&mut self, entries: usize) -> Result<()> {
        reserve(&mut self.ends, 1)?;
        reserve(&mut self.indices, entries)?;
        reserve(&mut self.values, entries)
    }

    #[inline(always)]
    pub fn push(&mut self, index: u32, value: T) {
        self.indices.push(index);
        self.values.push(value);
    }

    #[inline(always)]
    pub fn end_row(&mut self) {
        self.ends.push(self.indices.len());
    }

    pub fn clear_last_row(&mut self) {
        let start = self.range(self.len() - 1).start;
        self.indices.truncate(start);
        self.values.truncate(start);
        self.ends.pop();
        self.end_row();
    }

    /// `self` on top of `below`.
    pub fn stacked(mut self, below: Self) -> Result<Self> {
        reserve(&mut self.ends, below.len())?;
        self.reserve(below.indices.len())?;
        self.ends.extend(below.ends.iter().map(|end| end + self.indices.len()));
        self.indices.extend(below.indices);
        self.values.extend(below.values);
        Ok(self)
    }

    pub fn rounded(self) -> Result<Rows>
    where
        T: Scalar,
    {
        let values = match bytemuck::try_cast_vec(self.values) {
            Ok(same) if size_of::<T>() == size_of::<f64>() => same,
            Ok(pairs) => {
                collected(bytemuck::cast_slice::<f64, T>(&pairs).iter().map(|it| it.rounded()))?
            }
            Err((_, values)) => collected(values.iter().map(|it| it.rounded()))?,
        };
        Ok(Rows { ends: self.ends, indices: self.indices, values })
    }

    /// The transpose of the rows that `for_entries` visits as (row, column, value), twice and in order.
    pub fn transpose_of(
        cols: usize,
        for_entries: impl Fn(&mut dyn FnMut(u32, u32, T)) -> Result<()>,
    ) -> Result<Self> {
        // A counting sort. While it runs, `ends[j]` is where row j's next entry goes.
        let (mut ends, mut total) = (zeros::<usize>(cols)?, 0);
        for_entries(&mut |_, j, _| ends[j as usize] += 1)?;
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let (mut indices, mut values) = (zeros(total)?, zeros(total)?);
        for_entries(&mut |i, j, value| {
            let next = &mut ends[j as usize];
            (indices[*next], values[*next]) = (i, value);
            *next += 1;
        })?;
        Ok(Self { ends, indices, values })
    }
}

impl Rows {
    /// Calls `each(column, value)` on the entries of row `i`.
    #[inline(always)]
    pub fn for_row(&self, i: usize, mut each: impl FnMut(usize, f64)) {
        let range = self.range(i);
        match self.values.get(range.clone()) {
            Some(values) => {
                for (&j, &value) in self.indices[range].iter().zip(values) {
                    each(j as usize, value);
                }
            }
            None => {
                for &j in &self.indices[range] {
                    each(j as usize, 1.0);
                }
            }
        }
    }

    pub fn transposed(&self, runtime: &dyn Runtime, cols: usize) -> Result<Self> {
        Self::transpose_of(cols, |each| {
            pieces(0..self.len(), STRETCH).try_for_each(|rows| {
                rows.for_each(|i| self.for_row(i, |j, value| each(i as u32, j as u32, value)));
                runtime.check()
            })
        })
    }

    /// For each of these `rows`, adds its transpose times `map(i, its product with x)` to `sums`.
    #[inline(always)]
    pub fn add_normal_product<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        rows: Range<usize>,
        (x, sums): (&[[f64; L]], &mut [[f64; L]]),
        mut map: impl FnMut(usize, [f64; L]) -> [f64; L],
    ) -> Result<()> {
        for rows in pieces(rows, STRETCH) {
            runtime.check()?;
            dispatch!(|_simd| for i in rows {
                let image = map(i, self.dot(i, x));
                self.for_row(
                    i,
                    #[inline(always)]
                    |j, value| {
                        let old = sums[j];
                        sums[j] = std::array::from_fn(|l| old[l] + value * image[l]);
                    },
                );
            });
        }
        Ok(())
    }

    /// Row `i` times `x`.
    #[inline(always)]
    pub fn dot<const L: usize>(&self, i: usize, x: &[[f64; L]]) -> [f64; L] {
        let mut sum = [0.0; L];
        self.for_row(
            i,
            #[inline(always)]
            |j, value| {
                let x = x[j];
                sum = std::array::from_fn(|l| sum[l] + value * x[l]);
            },
        );
        sum
    }
}

/// Up to L `columns` of `matrix`, as lanes. The other lanes are zero.
pub fn to_lanes<const L: usize>(matrix: &Matrix, columns: Range<usize>) -> Result<Vec<[f64; L]>> {
    let mut lanes = zeros::<[f64; L]>(matrix.rows)?;
    for (lane, j) in columns.enumerate() {
        lanes.iter_mut().zip(matrix.col(j)).for_each(|(to, &from)| to[lane] = from);
    }
    Ok(lanes)
}

/// The reverse.
pub fn from_lanes<const L: usize>(lanes: &[[f64; L]], matrix: &mut Matrix, columns: Range<usize>) {
    for (lane, j) in columns.enumerate() {
        matrix.col_mut(j).iter_mut().zip(lanes).for_each(|(to, from)| *to = from[lane]);
    }
}

#[cfg(test)]
impl Rows {
    /// The entries of `a` that are not zero.
    pub fn of(a: &Matrix) -> Self {
        let mut rows = Self::default();
        for i in 0..a.rows {
            (0..a.cols).filter(|&j| a[(i, j)] != 0.0).for_each(|j| rows.push(j as u32, a[(i, j)]));
            rows.end_row();
        }
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times, transpose};

    #[test]
    fn products_match_the_explicit_matrix_with_or_without_values() {
        let (entries, x) = (noise(40, 7, 0), noise(7, 3, 1));
        for is_unit in [false, true] {
            let entry = |v: f64| if is_unit { f64::from(v > 0.0) } else { v.max(0.0) };
            let a = matrix(40, 7, |i, j| entry(entries[(i, j)]));
            let mut rows = Rows::of(&a);
            rows.values.retain(|_| !is_unit);
            at_every_level(|| {
                let (lanes, mut sums) = (to_lanes::<4>(&x, 0..3).unwrap(), [[0.0; 4]; 7]);
                rows.add_normal_product(&Serial, 0..40, (&lanes, &mut sums), |_, it| it).unwrap();
                let mut found = x.clone();
                from_lanes(&sums, &mut found, 0..3);
                assert_close(&found, &inner(&a, &times(&a, &x)), 1e-14);
            });
            assert_eq!(
                rows.transposed(&Serial, 7).unwrap().values,
                Rows::of(&transpose(&a)).values
            );
        }
    }
}
