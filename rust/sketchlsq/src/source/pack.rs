//! A private copy of a sparse A, for a solver that visits its rows many times and in any order.
//!
//! It has the weights, scales and intercept applied. Its indices are checked once, repeated entries
//! are added up, and zeros are dropped. If every entry is 1, as in a one-hot design, none is
//! stored.

use crate::error::Result;
use crate::exec::memory::{reserve, zeros};
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::linalg::sparse::Rows;
use crate::matrix::{Batch, BatchKernel, Csr};

pub fn pack(runtime: &dyn Runtime, a: &Csr<'_>) -> Result<Rows> {
    if a.roots.is_none()
        && a.scales.is_none()
        && let Some(rows) = copy(runtime, a, true)?
    {
        return Ok(rows);
    }
    match copy(runtime, a, false)? {
        Some(rows) => Ok(rows),
        None => with_repeats(runtime, a),
    }
}

/// Entry for entry, in parallel. None if a row has a repeated entry or a zero, or if it `is_unit`
/// and an entry is not 1.
fn copy(runtime: &dyn Runtime, a: &Csr<'_>, is_unit: bool) -> Result<Option<Rows>> {
    if a.roots.is_some_and(|roots| roots.contains(&0.0)) {
        return Ok(None);
    }
    let (count, parts) = (a.entry_count(), part_count(a.entry_count(), 1 << 18));
    let values = zeros(if is_unit { 0 } else { count })?;
    let mut rows =
        Rows { ends: zeros(a.rows)?, indices: zeros(count)?, values, common_length: None };

    let Rows { ends, indices, values, .. } = &mut rows;
    let (mut ends, mut indices, mut values) = (&mut ends[..], &mut indices[..], &mut values[..]);
    let mut copiers = Vec::new();
    for range in (0..parts).map(|index| part(a.rows, parts, index)) {
        let (first, len) = (count - indices.len(), a.entries_in(range.clone()));
        let taken = (
            ends.split_off_mut(..range.len()),
            indices.split_off_mut(..len),
            values.split_off_mut(..len * usize::from(!is_unit)),
        );
        let (Some(ends), Some(indices), Some(values)) = taken else { return Ok(None) };
        copiers.push((
            range,
            Copier { a, first, ends, indices, values, next: (0, 0), is_plain: true },
        ));
    }
    runtime.for_each(count, copiers.iter_mut(), |(range, copier)| {
        a.for_batches(runtime, range.clone(), copier)
    })?;
    let is_plain = copiers.iter().all(|(_, it)| it.is_plain && it.next.1 == it.indices.len());
    Ok(is_plain.then(|| rows.with_common_length()))
}

struct Copier<'a> {
    a: &'a Csr<'a>,
    /// The entries before its own.
    first: usize,
    ends: &'a mut [usize],
    indices: &'a mut [u32],
    values: &'a mut [f64],
    /// The next row and entry.
    next: (usize, usize),
    is_plain: bool,
}

impl BatchKernel for Copier<'_> {
    #[inline(always)]
    fn run<I: Copy + Into<i64>, T: Copy + Into<f64>>(
        &mut self,
        batch: Batch<'_, I, T>,
    ) -> Option<()> {
        let (d, (mut row, mut next), mut is_plain) = (self.a.cols(), self.next, self.is_plain);
        let (ones, scales, first) = (self.a.ones, self.a.scales, self.first);
        let (ends, indices, values) = (&mut *self.ends, &mut *self.indices, &mut *self.values);
        let stored = d - usize::from(ones);
        let roots = if is_plain { batch.roots } else { &[] };
        for (i, &root) in roots.iter().enumerate() {
            let (start, mut least, mut is_sorted) = (next, 0, true);
            let mut put = |j: usize, value: f64| {
                *indices.get_mut(next)? = j as u32;
                match values.get_mut(next) {
                    Some(slot) => {
                        *slot = value * root * scales.map_or(1.0, |all| all[j]);
                        is_plain &= *slot != 0.0;
                    }
                    None => is_plain &= value == 1.0,
                }
                (is_sorted, least, next) = (is_sorted & (j >= least), j + 1, next + 1);
                Some(())
            };
            for (j, value) in batch.row(i)? {
                put((j < stored).then_some(j)?, value)?;
            }
            if ones {
                put(stored, 1.0)?;
            }
            if !is_sorted {
                let own = &indices[start..next];
                is_plain &=
                    own.len() <= 32 && (1..own.len()).all(|at| !own[..at].contains(&own[at]));
            }
            (ends[row], row) = (first + next, row + 1);
        }
        (self.next, self.is_plain) = ((row, next), is_plain);
        Some(())
    }
}

/// For any rows.
fn with_repeats(runtime: &dyn Runtime, a: &Csr<'_>) -> Result<Rows> {
    let (mut rows, mut entries) = (Rows::with_capacity(a.rows, a.entry_count())?, Vec::new());
    for i in 0..a.rows {
        if i % 1024 == 0 {
            runtime.check()?;
        }
        entries.clear();
        reserve(&mut entries, a.entries_in(i..i + 1).min(a.entry_count()))?;
        a.load_row(i, &mut entries)?;
        entries.sort_unstable_by_key(|entry| entry.0);
        rows.reserve(entries.len())?;
        for run in entries.chunk_by(|a, b| a.0 == b.0) {
            let sum: f64 = run.iter().map(|entry| entry.1).sum();
            if sum != 0.0 {
                rows.push(run[0].0 as u32, sum);
            }
        }
        rows.end_row();
    }
    Ok(rows)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, matrix, noise, with_csr};
    use crate::matrix::{Indices, Values};

    #[test]
    fn repeats_are_added_and_ones_are_not_stored() {
        let entries = noise(30, 6, 0);
        let a = matrix(30, 6, |i, j| entries[(i, j)].max(0.0));
        with_csr(&a, |csr| {
            let (found, expected) = (pack(&Serial, &csr).unwrap(), Rows::of(&a));
            assert_eq!(
                (found.ends, found.indices, found.values),
                (expected.ends, expected.indices, expected.values)
            );
        });
        let (offsets, columns) = (Indices::I32(&[0, 2, 3]), Indices::I32(&[2, 0, 1]));
        let mut unit = Csr::new((2, 3), offsets, columns, Values::F32(&[1.0; 3])).unwrap();
        unit.ones = true;
        let found = pack(&Serial, &unit).unwrap();
        assert_eq!(
            (found.ends, found.indices, found.values),
            (vec![3, 5], vec![2, 0, 3, 1, 3], vec![])
        );
        unit.roots = Some(&[2.0, 3.0]);
        assert_eq!(pack(&Serial, &unit).unwrap().values, [2.0, 2.0, 2.0, 3.0, 3.0]);
    }
}
