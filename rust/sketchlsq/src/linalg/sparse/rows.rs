//! An owned matrix in compressed rows, with 32-bit indices.
//!
//! Its products take L vectors at once, stored side by side as *lanes*, so that they share each
//! index and each cache line.

use std::ops::Range;

use bytemuck::Pod;

use super::scalar::Scalar;
use crate::error::Result;
use crate::exec::memory::{collected, reserve, reserved, zeros};
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{dispatch, prefetch};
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
    /// Of every row, if there are no values and that is known.
    pub common_length: Option<usize>,
}

impl<T: Pod> Rows<T> {
    pub fn with_capacity(rows: usize, entries: usize) -> Result<Self> {
        let (indices, values) = (reserved(entries)?, reserved(entries)?);
        Ok(Self { ends: reserved(rows)?, indices, values, common_length: None })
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

    /// Pushes those of `entries` that `keep` accepts. It is faster than pushing them one by one.
    #[inline(always)]
    pub fn extend(
        &mut self,
        entries: impl ExactSizeIterator<Item = (u32, T)>,
        keep: impl Fn(T) -> bool,
    ) {
        let (mut len, most) = (self.indices.len(), self.indices.len() + entries.len());
        self.indices.resize(most, 0);
        self.values.resize(most, T::zeroed());
        let (indices, values) = (&mut self.indices[..], &mut self.values[..]);
        for (index, value) in entries.filter(|entry| keep(entry.1)) {
            (indices[len], values[len], len) = (index, value, len + 1);
        }
        self.indices.truncate(len);
        self.values.truncate(len);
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
        Ok(Rows { ends: self.ends, indices: self.indices, values, common_length: None })
    }

    /// The transpose of `parts`, one on top of another. `entry(part, row, place)` gives the index
    /// and the value that stand for the entry at this place of `indices`. Longer rows than
    /// `longest` are left out.
    pub fn transpose_of<U: Pod>(
        runtime: &dyn Runtime,
        (parts, longest): (&[&Rows<U>], usize),
        cols: usize,
        entry: impl Fn(usize, usize, usize) -> (u32, T),
    ) -> Result<Self> {
        let stretches = || {
            let numbered = parts.iter().enumerate();
            numbered
                .flat_map(|(k, part)| pieces(0..part.len(), STRETCH).map(move |it| (k, part, it)))
        };
        // A counting sort. While it runs, `ends[j]` is where row j's next entry goes.
        let (mut ends, mut total) = (zeros::<usize>(cols)?, 0);
        for (_, part, rows) in stretches() {
            runtime.check()?;
            for columns in rows.map(|i| part.columns(i)).filter(|it| it.len() <= longest) {
                columns.iter().for_each(|&j| ends[j as usize] += 1);
            }
        }
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let (mut indices, mut values) = (zeros(total)?, zeros(total)?);
        for (k, part, rows) in stretches() {
            runtime.check()?;
            for i in rows.filter(|&i| part.range(i).len() <= longest) {
                for (place, &j) in part.range(i).zip(part.columns(i)) {
                    let next = ends[j as usize];
                    ends[j as usize] = next + 1;
                    (indices[next], values[next]) = entry(k, i, place);
                }
            }
        }
        Ok(Self { ends, indices, values, common_length: None })
    }
}

/// The entries of one row. Without values they are all 1.
#[derive(Clone, Copy)]
pub struct Row<'a>(&'a [u32], Option<&'a [f64]>);

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn columns(self) -> &'a [u32] {
        self.0
    }

    /// Calls `each(column, value)`.
    #[inline(always)]
    pub fn for_each(self, mut each: impl FnMut(usize, f64)) {
        match self.1 {
            Some(values) => {
                for (&j, &value) in self.0.iter().zip(values) {
                    each(j as usize, value);
                }
            }
            None => {
                for &j in self.0 {
                    each(j as usize, 1.0);
                }
            }
        }
    }

    #[inline(always)]
    pub fn prefetch(self) {
        prefetch(self.0.as_ptr());
        self.1.inspect(|values| prefetch(values.as_ptr()));
    }

    /// The first entry, and the others.
    #[inline(always)]
    pub fn split_first(self) -> ((usize, f64), Self) {
        let first = (self.0[0] as usize, self.1.map_or(1.0, |values| values[0]));
        (first, Self(&self.0[1..], self.1.map(|values| &values[1..])))
    }

    #[inline(always)]
    pub fn dot<const L: usize>(self, x: &[[f64; L]]) -> [f64; L] {
        let mut sum = [0.0; L];
        self.for_each(
            #[inline(always)]
            |j, value| sum = std::array::from_fn(|l| sum[l] + value * x[j][l]),
        );
        sum
    }

    /// `sums` += the row's transpose times `by`.
    #[inline(always)]
    pub fn scatter<const L: usize>(self, by: [f64; L], sums: &mut [[f64; L]]) {
        self.for_each(
            #[inline(always)]
            |j, value| {
                let old = sums[j];
                sums[j] = std::array::from_fn(|l| old[l] + value * by[l]);
            },
        );
    }
}

impl Rows {
    /// A function from i to row i. A hot loop should make it first, so that its slices stay in
    /// registers.
    #[inline(always)]
    pub fn reader<'a>(&'a self) -> impl Fn(usize) -> Row<'a> + Copy {
        let (ends, indices, values) = (&self.ends[..], &self.indices[..], &self.values[..]);
        let length = self.common_length;
        #[inline(always)]
        move |i| {
            let range = match length {
                Some(length) => i * length..(i + 1) * length,
                None => (if i == 0 { 0 } else { ends[i - 1] })..ends[i],
            };
            Row(&indices[range.clone()], values.get(range))
        }
    }

    /// Calls `each` on these `rows`, of which there is one at least. It is compiled apart for rows
    /// of ones that all have one short length, as in a one-hot design.
    #[inline(always)]
    pub fn for_rows(&self, rows: Range<usize>, mut each: impl FnMut(Row<'_>)) {
        let (first, ends) = (self.range(rows.start), &self.ends[rows]);
        let (indices, values, mut start) = (&self.indices[..], &self.values[..], first.start);
        if !values.is_empty() {
            for &end in ends {
                each(Row(&indices[start..end], Some(&values[start..end])));
                start = end;
            }
            return;
        }
        let all = &indices[start..ends[ends.len() - 1]];
        match self.common_length {
            Some(2) => {
                for row in all.as_chunks::<2>().0 {
                    each(Row(row, None))
                }
            }
            Some(3) => {
                for row in all.as_chunks::<3>().0 {
                    each(Row(row, None))
                }
            }
            _ => {
                for &end in ends {
                    each(Row(&indices[start..end], None));
                    start = end;
                }
            }
        }
    }

    /// The same, but short rows of ones are taken from four places in turn. Neighbouring rows often
    /// share a column, and a sum into that would wait for the one before.
    #[inline(always)]
    pub fn for_rows_in_any_order(&self, rows: Range<usize>, each: impl FnMut(Row<'_>)) {
        #[inline(always)]
        fn in_turn<const Q: usize>(indices: &[u32], mut each: impl FnMut(Row<'_>)) {
            let rows = indices.as_chunks::<Q>().0;
            let quarter = rows.len() / 4;
            for i in 0..quarter {
                for k in 0..4 {
                    each(Row(&rows[k * quarter + i], None));
                }
            }
            for row in &rows[4 * quarter..] {
                each(Row(row, None));
            }
        }
        match self.common_length {
            Some(2) => in_turn::<2>(&self.indices[2 * rows.start..2 * rows.end], each),
            Some(3) => in_turn::<3>(&self.indices[3 * rows.start..3 * rows.end], each),
            _ => self.for_rows(rows, each),
        }
    }

    /// Calls `each(column, value)` on the entries of row `i`.
    #[inline(always)]
    pub fn for_row(&self, i: usize, each: impl FnMut(usize, f64)) {
        self.reader()(i).for_each(each);
    }

    /// Row `i` times `x`.
    #[inline(always)]
    pub fn dot<const L: usize>(&self, i: usize, x: &[[f64; L]]) -> [f64; L] {
        self.reader()(i).dot(x)
    }

    /// Sets `common_length`, if there is one.
    pub fn with_common_length(self) -> Self {
        let length = self.indices.len() / self.len().max(1);
        let is_common =
            self.values.is_empty() && (1..).zip(&self.ends).all(|(i, &end)| end == i * length);
        Self { common_length: is_common.then_some(length), ..self }
    }

    pub fn transposed(&self, runtime: &dyn Runtime, cols: usize) -> Result<Self> {
        let entry = |_, i, place| (i as u32, self.values.get(place).copied().unwrap_or(1.0));
        Self::transpose_of(runtime, (&[self], usize::MAX), cols, entry)
    }

    /// With R for these `rows`, adds `sign`·RᵀR·x to `sums`, and gives ‖R·x‖².
    pub fn add_normal_product<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        rows: Range<usize>,
        (x, sums): (&[[f64; L]], &mut [[f64; L]]),
        sign: f64,
    ) -> Result<[f64; L]> {
        let mut total = [0.0; L];
        for rows in pieces(rows, STRETCH) {
            runtime.check()?;
            dispatch!(|_simd| {
                let (x, sums, sign, mut squares) = (x, &mut *sums, sign, total);
                self.for_rows_in_any_order(
                    rows,
                    #[inline(always)]
                    |row| {
                        let image = row.dot(x);
                        squares = std::array::from_fn(|l| squares[l] + image[l] * image[l]);
                        row.scatter(std::array::from_fn(|l| sign * image[l]), sums);
                    },
                );
                total = squares;
            });
        }
        Ok(total)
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
    use crate::exec::level::at_every_level;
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
                rows.add_normal_product(&Serial, 0..40, (&lanes, &mut sums), 1.0).unwrap();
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
