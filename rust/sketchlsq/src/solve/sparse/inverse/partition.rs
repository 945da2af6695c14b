//! Sorts the columns into blocks E, a border B, and the rest S, from the pattern of A alone.
//!
//! The *leaders* of the blocks are a large set of columns of which no two share a row, such as the
//! dummies of the factor with most levels. Each row votes for the best of its columns, and a column
//! leads if it wins in all of its rows: one round of Luby's algorithm for an independent set
//! (1986). A column whose rows all lie in one block, such as a slope for that level, then joins
//! that block.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::error::Result;
use crate::exec::memory::{collected, push, reserve, zeros};
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::solve::sparse::normal::NormalMatrix;

/// A column may join the border if it has an entry in one row of this many.
const LONG: usize = 32;
const MOST_BORDER: usize = 256;
const MOST_IN_BLOCK: u32 = 32;
/// Rows in one task.
const TASK: usize = 1 << 16;
const NONE: u32 = u32::MAX;

pub struct Partition {
    /// The columns of S, and then those of B. Empty columns are in no part.
    pub reduced: Vec<u32>,
    /// How many of those are in S.
    pub sparse: usize,
    /// Each column's place in `reduced`, or `reduced.len()` plus its place in its block.
    pub places: Vec<u32>,
    /// The columns of each block, and its rows. The last has no columns, and the rows in no block.
    pub block_columns: Rows,
    pub block_rows: Rows,
    /// The most columns in a block.
    pub widest: usize,
}

impl Partition {
    pub fn new(runtime: &dyn Runtime, matrix: &NormalMatrix, rows: &Rows) -> Result<Self> {
        let (counts, d) = (&matrix.counts, matrix.order());
        let border = border(counts, rows)?;

        // A lower key wins. Short columns are preferred, since more of them fit.
        let mut keys = collected((0..d).map(|j| 1 << 63 | u64::from(counts[j]) << 32 | j as u64))?;
        border.iter().for_each(|&j| keys[j as usize] = u64::MAX);
        let mut vote = Vote::new(runtime, rows, &keys)?;
        let covered: usize = vote.leaders(counts).map(|j| counts[j] as usize).sum();
        if covered < rows.len() - rows.len() / 8 {
            prefer_larger_side(runtime, rows, &mut keys)?;
            let other = Vote::new(runtime, rows, &keys)?;
            if other.leaders(counts).count() > vote.leaders(counts).count() {
                vote = other;
            }
        }

        // Number the blocks, and give each row its own.
        let (mut block_of, mut widths) = (collected((0..d).map(|_| NONE))?, Vec::new());
        for j in vote.leaders(counts) {
            block_of[j] = widths.len() as u32;
            push(&mut widths, 0)?;
        }
        let (free, mut owners) = (widths.len() as u32, vote.winners);
        for owner in &mut owners {
            *owner = block_of.get(*owner as usize).map_or(free, |&block| block.min(free));
        }
        let homes = homes(runtime, rows, &owners, d)?;

        let (mut reduced, mut places) = (Vec::new(), zeros::<u32>(d)?);
        for j in (0..d).filter(|&j| counts[j] > 0 && keys[j] != u64::MAX) {
            let home = homes[j].load(Relaxed);
            if block_of[j] != NONE || (home < free && widths[home as usize] < MOST_IN_BLOCK) {
                (block_of[j], places[j]) = (home, widths[home as usize]);
                widths[home as usize] += 1;
            } else {
                push(&mut reduced, j as u32)?;
            }
        }
        let sparse = reduced.len();
        reserve(&mut reduced, border.len())?;
        reduced.extend(border);
        places.iter_mut().for_each(|place| *place += reduced.len() as u32);
        reduced.iter().enumerate().for_each(|(place, &j)| places[j as usize] = place as u32);

        let (block_columns, block_rows) =
            (grouped(runtime, &block_of, free + 1)?, grouped(runtime, &owners, free + 1)?);
        let widest = widths.into_iter().max().unwrap_or(0) as usize;
        Ok(Self { reduced, sparse, places, block_columns, block_rows, widest })
    }
}

/// Whether the rows of a block would mostly be apart, by a sample of neighbouring rows.
pub fn is_scattered(matrix: &NormalMatrix) -> bool {
    const SAMPLE: usize = 256;
    let Some(rows) = matrix.rows.as_ref().filter(|rows| rows.len() > 1) else { return false };
    let shortest = |i| rows.columns(i).iter().min_by_key(|&&j| matrix.counts[j as usize]);
    let sample = (0..SAMPLE).map(|k| (scrambled(k, 61).abs() * (rows.len() - 2) as f64) as usize);
    let shared = sample.filter(|&i| shortest(i).is_some_and(|j| rows.columns(i + 1).contains(j)));
    shared.count() < SAMPLE / 4
}

/// The longest columns, for as long as their dense parts of the Schur complement stay small.
fn border(counts: &[u32], rows: &Rows) -> Result<Vec<u32>> {
    let (n, entries) = (rows.len(), rows.indices.len());
    let mut long = Vec::new();
    for j in (0..counts.len()).filter(|&j| counts[j] as usize > (n / LONG).max(8)) {
        push(&mut long, j as u32)?;
    }
    long.sort_by_key(|&j| std::cmp::Reverse(counts[j as usize]));
    let (used, mut taken) = (counts.iter().filter(|&&count| count > 0).count(), 0);

    // A column of numbers may be ill conditioned, and so is worth more room than one of many
    // dummies.
    let fits = |&(place, &j): &(usize, &u32)| {
        let is_full = counts[j as usize] as usize >= n / 2;
        taken += if is_full { 0 } else { counts[j as usize] as usize };
        let room = if is_full { (4 * entries).max(1 << 23) } else { (entries / 2).max(1 << 20) };
        place < MOST_BORDER && (place + 1).saturating_mul(used) <= room && taken <= 4 * n
    };
    Ok(long.iter().enumerate().take_while(fits).map(|(_, &j)| j).collect())
}

struct Vote {
    /// The best column of each row, or `NONE`.
    winners: Vec<u32>,
    wins: Vec<u32>,
}

impl Vote {
    fn new(runtime: &dyn Runtime, rows: &Rows, keys: &[u64]) -> Result<Self> {
        let mut winners = zeros::<u32>(rows.len())?;
        let tasks = pieces(0..rows.len(), TASK).zip(winners.chunks_mut(TASK));
        runtime.for_each(rows.indices.len(), tasks, |(range, winners)| {
            let mut winners = winners.iter_mut();
            rows.for_rows(range, |row| {
                let best = row.columns().iter().fold(u64::MAX, |m, &j| m.min(keys[j as usize]));
                winners.next().into_iter().for_each(|winner| *winner = best as u32);
            });
            Ok(())
        })?;
        let mut wins = zeros::<u32>(keys.len())?;
        for run in winners.chunk_by(|a, b| a == b).filter(|run| run[0] != NONE) {
            wins[run[0] as usize] += run.len() as u32;
        }
        Ok(Self { winners, wins })
    }

    fn leaders<'a>(&'a self, counts: &'a [u32]) -> impl Iterator<Item = usize> {
        (0..counts.len()).filter(|&j| self.wins[j] > 0 && self.wins[j] == counts[j])
    }
}

/// If two factors have columns of like lengths, the vote mixes them, and few columns lead. So
/// colour the graph that joins the two shortest columns of each row, by union–find with parities,
/// and clear the top bit of the keys on the larger side of each component.
fn prefer_larger_side(runtime: &dyn Runtime, rows: &Rows, keys: &mut [u64]) -> Result<()> {
    /// A link is twice the parent, plus 1 if that has the other colour. So is the result, for the
    /// root.
    fn find(links: &mut [u32], mut j: u32) -> u32 {
        let mut parity = 0;
        while links[j as usize] >> 1 != j {
            let link = links[j as usize];
            links[j as usize] = links[(link >> 1) as usize] ^ (link & 1);
            (parity, j) = (parity ^ (links[j as usize] & 1), links[j as usize] >> 1);
        }
        j << 1 | parity
    }
    let mut links = collected((0..keys.len() as u32).map(|j| j << 1))?;
    for range in pieces(0..rows.len(), TASK) {
        runtime.check()?;
        for i in range {
            let own =
                rows.columns(i).iter().map(|&j| keys[j as usize]).filter(|&key| key != u64::MAX);
            let Some(first) = own.clone().min() else { continue };
            // One of the same length may be its slope, unless the row has no other.
            let second = own.clone().filter(|key| key >> 32 != first >> 32).min().or(own.max());
            let [one, other] =
                [first, second.unwrap_or(first)].map(|key| find(&mut links, key as u32));
            if one >> 1 != other >> 1 {
                links[(one.max(other) >> 1) as usize] = one.min(other) ^ (one.max(other) & 1) ^ 1;
            }
        }
    }
    let (sides, mut sizes) = (
        collected((0..keys.len() as u32).map(|j| find(&mut links, j)))?,
        zeros::<u32>(2 * keys.len())?,
    );
    sides.iter().for_each(|&side| sizes[side as usize] += 1);
    for (key, &side) in keys.iter_mut().zip(&sides).filter(|pair| *pair.0 != u64::MAX) {
        let (own, other) = (sizes[side as usize], sizes[side as usize ^ 1]);
        if other > 0 && (own, side & 1) > (other, !side & 1) {
            *key &= !(1 << 63);
        }
    }
    Ok(())
}

/// For each column, the block that holds all of its rows, or a larger number than any block's.
fn homes(runtime: &dyn Runtime, rows: &Rows, owners: &[u32], d: usize) -> Result<Vec<AtomicU32>> {
    const MANY: u32 = NONE - 1;
    let mut homes = Vec::new();
    reserve(&mut homes, d)?;
    homes.resize_with(d, || AtomicU32::new(NONE));
    runtime.for_each(rows.indices.len(), pieces(0..rows.len(), TASK), |range| {
        for i in range {
            for home in rows.columns(i).iter().map(|&j| &homes[j as usize]) {
                let mut seen = home.load(Relaxed);
                if seen == NONE {
                    let claim = home.compare_exchange(NONE, owners[i], Relaxed, Relaxed);
                    seen = claim.err().unwrap_or(owners[i]);
                }
                if seen != owners[i] && seen != MANY {
                    home.store(MANY, Relaxed);
                }
            }
        }
        Ok(())
    })?;
    Ok(homes)
}

/// Row g lists the places at which `labels` is g, for each g below `count`.
pub fn grouped(runtime: &dyn Runtime, labels: &[u32], count: u32) -> Result<Rows> {
    let (mut ends, mut total) = (zeros::<usize>(count as usize)?, 0);
    for labels in labels.chunks(TASK) {
        runtime.check()?;
        for run in labels.chunk_by(|a, b| a == b).filter(|run| run[0] < count) {
            ends[run[0] as usize] += run.len();
        }
    }
    ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
    let (mut indices, mut first) = (zeros::<u32>(total)?, 0);
    for labels in labels.chunks(TASK) {
        runtime.check()?;
        for run in labels.chunk_by(|a, b| a == b) {
            if let Some(end) = ends.get_mut(run[0] as usize) {
                indices[*end..][..run.len()].iter_mut().zip(first..).for_each(|(to, i)| *to = i);
                *end += run.len();
            }
            first += run.len() as u32;
        }
    }
    Ok(Rows { ends, indices, ..Rows::default() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, matrix};

    #[test]
    fn the_larger_factor_is_eliminated_with_its_slopes_in_any_order_of_columns() {
        // 70 levels with a slope each, 60 other levels, and a constant.
        let level = |i, factor, count: f64| ((scrambled(i, factor) + 1.0) / 2.0 * count) as usize;
        for step in [1, 200, 37] {
            let entry = |i, j| match j * step % 201 {
                j @ ..70 => f64::from(level(i, 0, 70.0) == j),
                j @ ..140 => f64::from(level(i, 0, 70.0) == j - 70) * (2.0 + scrambled(i, 2)),
                j @ ..200 => f64::from(level(i, 1, 60.0) == j - 140),
                _ => 1.0,
            };
            let normal =
                NormalMatrix::of_rows(&Serial, Rows::of(&matrix(2100, 201, entry)), vec![0.0; 201])
                    .unwrap();
            let found = Partition::new(&Serial, &normal, normal.rows.as_ref().unwrap()).unwrap();
            let mut reduced =
                Vec::from_iter(found.reduced.iter().map(|&j| j as usize * step % 201));
            assert_eq!(reduced[found.sparse..], [200]);
            reduced.sort_unstable();
            assert_eq!(reduced, Vec::from_iter(140..201));
            assert!((0..70).all(|block| found.block_columns.columns(block).len() == 2));
        }
    }
}
