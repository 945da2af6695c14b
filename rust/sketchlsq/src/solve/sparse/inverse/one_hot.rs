//! The elimination of the blocks for a one-hot design, with nothing stored but its indices.
//!
//! Every row is in one block, whose leading column is all ones. Eliminating that column subtracts
//! the block's mean. So with F for the other columns, K·p is Fᵀ times F·p less its mean in each
//! block. That costs less than to form W if iteration takes few steps.

use std::ops::Range;

use super::eliminate::MOST_ONES;
use super::partition::Partition;
use crate::error::Result;
use crate::exec::memory::{collected, push, reserved, zeros};
use crate::exec::partition::{part, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::sparse::Rows;
use crate::solve::sparse::normal::{NormalMatrix, aligned, product_parts, sum_parts};

/// Blocks between checks for an interrupt.
const STRETCH: usize = 1 << 10;
const LEADER: u32 = u32::MAX;

pub struct OneHot {
    /// The columns of F.
    pub reduced: Vec<u32>,
    /// The diagonal of K.
    pub diagonal: Vec<f64>,
    /// The entries of F in each row.
    width: usize,
    parts: Vec<Part>,
}

/// Some of the blocks.
struct Part {
    leaders: Vec<u32>,
    /// For each block, the places in `reduced` of its rows' entries, one row after another.
    entries: Rows,
}

impl OneHot {
    /// Whether each of `rows` has two to four ones, and no others.
    pub fn may_suit(rows: &Rows) -> bool {
        matches!(rows.common_length, Some(2..=MOST_ONES))
    }

    /// None unless every row is in a block.
    pub fn new(
        runtime: &dyn Runtime,
        matrix: &NormalMatrix,
        rows: &Rows,
        partition: &Partition,
    ) -> Result<Option<Self>> {
        let Partition { block_columns, block_rows, .. } = partition;
        let count = block_rows.len() - 1;
        if !Self::may_suit(rows) || !block_rows.range(count).is_empty() {
            return Ok(None);
        }
        let (mut places, mut leaders) = (zeros::<u32>(matrix.order())?, Vec::new());
        for block in 0..count {
            let own = block_columns.columns(block).iter().copied();
            let leader = own.max_by_key(|&j| matrix.counts[j as usize]).unwrap_or(0);
            places[leader as usize] = LEADER;
            push(&mut leaders, leader)?;
        }
        let mut reduced = Vec::new();
        for (j, place) in places.iter_mut().enumerate() {
            if *place != LEADER && matrix.counts[j] > 0 {
                *place = reduced.len() as u32;
                push(&mut reduced, j as u32)?;
            }
        }

        let (entries, width) = (rows.indices.len(), rows.range(0).len() - 1);
        let tasks = product_parts(entries, reduced.len());
        let first_block = |row: usize| block_rows.ends[..count].partition_point(|&end| end <= row);
        let leaf = |index| {
            let own = part(rows.len(), tasks, index);
            let blocks = first_block(own.start)..first_block(own.end);
            let leaders = collected(leaders[blocks.clone()].iter().copied())?;
            let (entries, diagonal) =
                entries_of(runtime, rows, block_rows, blocks, &places, reduced.len())?;
            Ok((vec![Part { leaders, entries }], diagonal))
        };
        let merge = |mut left: (Vec<Part>, Vec<f64>), right: (Vec<Part>, Vec<f64>)| {
            left.0.extend(right.0);
            left.1.iter_mut().zip(right.1).for_each(|(sum, term)| *sum += term);
            Ok(left)
        };
        let (parts, diagonal) = runtime.reduce(entries, tasks, &leaf, &merge)?;
        Ok(Some(Self { reduced, diagonal, width, parts }))
    }

    fn entry_count(&self) -> usize {
        self.parts.iter().map(|part| part.entries.indices.len()).sum()
    }

    /// The sum over all blocks of what `add(part, some of its blocks, sums)` adds to a vector on F.
    fn sum<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        add: impl Fn(&Part, Range<usize>, &mut [[f64; L]]) -> Result<()> + Sync,
    ) -> Result<Vec<[f64; L]>> {
        let (work, len) = (2 * self.entry_count(), self.reduced.len());
        sum_parts(runtime, work, self.parts.len(), len, |index, sums| {
            let part = &self.parts[index];
            for blocks in pieces(0..part.leaders.len(), STRETCH) {
                runtime.check()?;
                add(part, blocks, sums)?;
            }
            Ok(())
        })
    }

    /// K·`x`.
    pub fn times<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        x: &[[f64; L]],
    ) -> Result<Vec<[f64; L]>> {
        let x = &aligned(x)?[..];
        self.sum(runtime, |part, blocks, sums| match self.width {
            1 => add_centred::<L, 1>(part, blocks, x, sums),
            2 => add_centred::<L, 2>(part, blocks, x, sums),
            _ => add_centred::<L, 3>(part, blocks, x, sums),
        })
    }

    /// Replaces each leader's entry of `g` by the block's mean, and takes that out of the others.
    pub fn forward<const L: usize>(&self, runtime: &dyn Runtime, g: &mut [[f64; L]]) -> Result<()> {
        for part in &self.parts {
            for (block, &j) in part.leaders.iter().enumerate() {
                let share = self.width as f64 / part.entries.range(block).len() as f64;
                g[j as usize] = g[j as usize].map(|sum| sum * share);
            }
        }
        let means = &*g;
        let sums = self.sum::<L>(runtime, |part, blocks, sums| {
            dispatch!(|_simd| {
                let (entries, sums) = (part.entries.reader(), &mut *sums);
                for block in blocks {
                    entries(block).scatter(means[part.leaders[block] as usize], sums);
                }
            });
            Ok(())
        })?;
        for (&j, sum) in self.reduced.iter().zip(sums) {
            g[j as usize] = std::array::from_fn(|l| g[j as usize][l] - sum[l]);
        }
        Ok(())
    }

    /// Subtracts from each leader's entry of `x` the block's mean of F·`x`.
    pub fn backward<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        x: &mut [[f64; L]],
    ) -> Result<()> {
        let known = &aligned(&collected(self.reduced.iter().map(|&j| x[j as usize]))?)?[..];
        let (mut means, width) = (vec![Vec::new(); self.parts.len()], self.width as f64);
        runtime.for_each(
            self.entry_count(),
            self.parts.iter().zip(&mut means),
            |(part, means)| {
                *means = zeros::<[f64; L]>(part.leaders.len())?;
                dispatch!(|_simd| {
                    let entries = part.entries.reader();
                    for (block, mean) in means.iter_mut().enumerate() {
                        let share = width / entries(block).columns().len() as f64;
                        let sum = entries(block).dot(known);
                        *mean = std::array::from_fn(|l| sum[l] * share);
                    }
                });
                Ok(())
            },
        )?;
        for (part, means) in self.parts.iter().zip(means) {
            for (&j, mean) in part.leaders.iter().zip(means) {
                x[j as usize] = std::array::from_fn(|l| x[j as usize][l] - mean[l]);
            }
        }
        Ok(())
    }
}

/// `sums` += Fᵀ·(F·`x` less its mean in each of these `blocks`), where F has W ones in a row.
fn add_centred<const L: usize, const W: usize>(
    part: &Part,
    blocks: Range<usize>,
    x: &[[f64; L]],
    sums: &mut [[f64; L]],
) -> Result<()> {
    let longest = blocks.clone().map(|block| part.entries.range(block).len()).max().unwrap_or(0);
    let mut fitted = zeros::<[f64; L]>(longest / W)?;
    dispatch!(|_simd| {
        let (x, sums, fitted) = (x, &mut *sums, &mut fitted[..]);
        for block in blocks {
            let (rows, mut total) = (part.entries.columns(block).as_chunks::<W>().0, [0.0; L]);
            for (row, fitted) in rows.iter().zip(&mut *fitted) {
                let mut sum = x[row[0] as usize];
                for &place in &row[1..] {
                    sum = std::array::from_fn(|l| sum[l] + x[place as usize][l]);
                }
                (*fitted, total) = (sum, std::array::from_fn(|l| total[l] + sum[l]));
            }
            let mean: [f64; L] = std::array::from_fn(|l| total[l] / rows.len() as f64);
            for (row, fitted) in rows.iter().zip(&*fitted) {
                let centred: [f64; L] = std::array::from_fn(|l| fitted[l] - mean[l]);
                for &place in row {
                    let old = sums[place as usize];
                    sums[place as usize] = std::array::from_fn(|l| old[l] + centred[l]);
                }
            }
        }
    });
    Ok(())
}

/// The entries of a [`Part`] for these `blocks` of `lists`, and their terms of K's diagonal. F has
/// `len` columns, and `places` gives each column's place in it.
fn entries_of(
    runtime: &dyn Runtime,
    rows: &Rows,
    lists: &Rows,
    blocks: Range<usize>,
    places: &[u32],
    len: usize,
) -> Result<(Rows, Vec<f64>)> {
    let (mut counts, mut diagonal) = (zeros::<u32>(len)?, zeros::<f64>(len)?);
    let row_count = blocks.clone().map(|block| lists.range(block).len()).sum::<usize>();
    // An entry to spare lets the loop write first, and then decide whether to keep.
    let mut indices = zeros::<u32>(row_count * (rows.range(0).len() - 1) + 1)?;
    let (row, mut ends, mut end) = (rows.reader(), reserved(blocks.len())?, 0);
    for block in blocks {
        if block % STRETCH == 0 {
            runtime.check()?;
        }
        let start = end;
        for &i in lists.columns(block) {
            for &j in row(i as usize).columns() {
                let place = places[j as usize];
                (indices[end], end) = (place, end + usize::from(place != LEADER));
            }
        }
        ends.push(end);

        // A column with c of the block's n rows keeps c·(n − c) ÷ n of its square there.
        let (own, n) = (&indices[start..end], lists.range(block).len() as u32);
        own.iter().for_each(|&place| counts[place as usize] += 1);
        let inverse = f64::from(n).recip();
        for &place in own {
            let count = std::mem::take(&mut counts[place as usize]);
            diagonal[place as usize] += (i64::from(count) * i64::from(n - count)) as f64 * inverse;
        }
    }
    indices.truncate(end);
    Ok((Rows { ends, indices, ..Rows::default() }, diagonal))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::linalg::power::scrambled;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times};

    #[test]
    fn it_applies_the_explicit_schur_complement() {
        // 90 blocks of five rows, and two other factors of 40 and 3 levels.
        let level = |i, count: f64| ((scrambled(i, 0) + 1.0) / 2.0 * count) as usize;
        let a = matrix(450, 133, |i, j| {
            f64::from([i / 5, 90 + level(i, 40.0), 130 + i % 3].contains(&j))
        });
        let rows = Rows { values: Vec::new(), ..Rows::of(&a) }.with_common_length();
        let normal = NormalMatrix::of_rows(&Serial, rows, vec![0.0; 133]).unwrap();
        let rows = normal.rows.as_ref().unwrap();
        let partition = Partition::new(&Serial, &normal, rows).unwrap();
        let found = OneHot::new(&Serial, &normal, rows, &partition).unwrap().unwrap();

        let mean = |i: usize, j| (0..5).map(|k| a[(i / 5 * 5 + k, j)]).sum::<f64>() / 5.0;
        let centred = matrix(450, 43, |i, j| a[(i, 90 + j)] - mean(i, 90 + j));
        let (k, x) = (inner(&centred, &centred), noise(43, 1, 0));
        assert!((0..43).all(|j| (found.diagonal[j] - k[(j, j)]).abs() < 1e-12));
        at_every_level(|| {
            let product = found.times::<1>(&Serial, x.data.as_chunks().0).unwrap();
            assert_close(&matrix(43, 1, |i, _| product[i][0]), &times(&k, &x), 1e-13);
        });
    }
}
