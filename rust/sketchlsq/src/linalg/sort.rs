//! From the codes of groups to the rows of each, across threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::{Result, require};
use crate::exec::memory;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;

/// The rows that a task takes between checks for an interruption.
const PIECE: usize = 1 << 15;

/// All the rows of a table, group by group. Each is there once, which threads that write rely on.
pub struct SortedRows {
    starts: Vec<usize>,
    order: Vec<usize>,
}

impl SortedRows {
    /// Every one of `codes` must be below `count`.
    pub fn new(runtime: &dyn Runtime, codes: &[usize], count: usize) -> Result<Self> {
        let (starts, order) = sorted_rows(runtime, codes, count)?;
        require!(order.len() == codes.len(), "groups", "must have a label for every row");
        Ok(Self { starts, order })
    }

    /// The place of each group's first row, and then the number of rows.
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    pub fn order(&self) -> &[usize] {
        &self.order
    }
}

/// A stable counting sort: where each of `count` groups starts, and the rows in that order. A row
/// with any other code is left out.
pub fn sorted_rows(
    runtime: &dyn Runtime,
    codes: &[usize],
    count: usize,
) -> Result<(Vec<usize>, Vec<usize>)> {
    // Each part counts its rows of each group. It has at least twice as many rows as groups.
    let (n, stride) = (codes.len(), count.max(1));
    let parts = part_count(n, PIECE.max(stride.saturating_mul(2)));
    let mut tables = memory::zero_matrix::<usize>(stride, parts)?;
    for_each_row(runtime, codes, &mut tables, parts, |_, size| *size += 1)?;

    // Turn the counts into the place of each part's first row in each group.
    let mut starts = memory::zeros::<usize>(count.saturating_add(1))?;
    for table in tables.chunks(stride) {
        starts[1..].iter_mut().zip(table).for_each(|(total, size)| *total += size);
    }
    (0..count).for_each(|group| starts[group + 1] += starts[group]);
    let mut next = memory::collected(starts.iter().copied())?;
    for table in tables.chunks_mut(stride) {
        for (entry, next) in table.iter_mut().zip(&mut next) {
            (*entry, *next) = (*next, *next + *entry);
        }
    }

    let mut order = memory::zeros::<usize>(starts[count])?;
    const { assert!(align_of::<AtomicUsize>() == align_of::<usize>()) };
    // SAFETY: the two types have one size and alignment, and the borrow is exclusive.
    let shared = unsafe { &*(std::ptr::from_mut(&mut order[..]) as *const [AtomicUsize]) };
    for_each_row(runtime, codes, &mut tables, parts, |row, place| {
        shared.get(*place).inspect(|slot| slot.store(row, Relaxed));
        *place += 1;
    })?;
    Ok((starts, order))
}

/// Calls `visit` with each row, and the entry for its code in the table of its part.
fn for_each_row(
    runtime: &dyn Runtime,
    codes: &[usize],
    tables: &mut [usize],
    parts: usize,
    visit: impl Fn(usize, &mut usize) + Sync,
) -> Result<()> {
    let stride = tables.len() / parts;
    runtime.for_each(codes.len(), tables.chunks_mut(stride).enumerate(), |(index, table)| {
        for rows in pieces(part(codes.len(), parts, index), PIECE) {
            runtime.check()?;
            for (row, &code) in rows.clone().zip(&codes[rows]) {
                if let Some(entry) = table.get_mut(code) {
                    visit(row, entry);
                }
            }
        }
        Ok(())
    })
}
