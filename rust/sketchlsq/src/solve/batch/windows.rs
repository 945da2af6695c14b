//! One problem for each window that ends at a row of a table.
//!
//! No row is ever subtracted from a factor, so a row that has left the window leaves no trace.
//! Instead the table is cut into blocks. A window is the few rows before its first whole block, one
//! triangle from `tree.rs` for its whole blocks, and the few rows after them.
//!
//! With groups, the rows are taken group by group, and no window reaches back past its group's
//! first. The table is not copied for that.

use std::ops::Range;

use super::fits::{FitStatus, Fits, Slots};
use super::kernel::{Kernel, TASK_ENTRIES, check_options, check_table, work};
use super::member::{Member, Reduced, Selection, Table};
use super::tree::Tree;
use crate::error::{Result, require, require_size};
use crate::exec::memory;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::linalg::interleaved::LANES;
use crate::linalg::sort::SortedRows;
use crate::matrix::Element;
use crate::solve::options::Options;

/// Which rows a rolling fit uses. The window of row i ends with row i.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Window<'a> {
    /// This many rows, or as many as there are so far.
    Rows(usize),
    /// All the rows so far.
    Expanding,
    /// Each window's first row. They must not decrease, and entry i is at most i + 1, which gives
    /// an empty window.
    From(&'a [usize]),
}

impl Window<'_> {
    fn of(self, row: usize) -> Range<usize> {
        match self {
            Self::Rows(count) => (row + 1).saturating_sub(count)..row + 1,
            Self::Expanding => 0..row + 1,
            Self::From(firsts) => firsts[row].min(row + 1)..row + 1,
        }
    }

    fn check(self, n: usize) -> Result<()> {
        require!(!matches!(self, Self::Rows(0)), "window", "must be at least 1");
        let Self::From(firsts) = self else { return Ok(()) };
        require_size!(
            firsts.len(),
            n,
            "window",
            "has {} entries, but a has {n} rows",
            firsts.len()
        );
        for (row, &first) in firsts.iter().enumerate() {
            require!(
                first <= row + 1,
                "window",
                { index: row, expected: row + 1, found: first },
                "row {row} has a window that starts later, at row {first}"
            );
            let earlier = firsts[row.saturating_sub(1)];
            require!(
                earlier <= first,
                "window",
                { index: row, expected: earlier, found: first },
                "must not decrease, but falls from {earlier} to {first} at row {row}"
            );
        }
        Ok(())
    }
}

/// Which windows are fitted.
#[derive(Clone, Copy)]
pub struct Rolling<'a> {
    /// With groups, it counts the rows of one group, and is not a [`Window::From`].
    pub window: Window<'a>,
    /// By default the number of a [`Window::Rows`], and else A's columns.
    pub min_rows: Option<usize>,
    /// Each row's group, and their number.
    pub groups: Option<(&'a [usize], usize)>,
}

/// A fit for each row of `table`.
pub fn solve_windows<T: Element>(
    runtime: &dyn Runtime,
    table: &Table<'_>,
    Rolling { window, min_rows, groups }: Rolling<'_>,
    options: &Options<'_>,
) -> Result<Fits<T>> {
    check_options(options, "a window")?;
    check_table(options, table)?;
    table.check_shapes()?;
    let (n, options) = (table.rows(), &Options { weights: None, ..*options });
    if let Some((codes, _)) = groups {
        require_size!(codes.len(), n, "groups", "has {} labels, but a has {n} rows", codes.len());
        let is_counted = !matches!(window, Window::From(_));
        require!(is_counted, "window", "must be a number of rows or None, since there are groups");
    }
    window.check(n)?;
    let min_rows = match (window, min_rows) {
        (Window::Rows(count), Some(least)) => {
            require!(
                least <= count,
                "min_rows",
                { expected: count, found: least },
                "is {least}, but a window has only {count} rows"
            );
            least
        }
        (Window::Rows(count), None) => count,
        _ => min_rows.unwrap_or(table.a.shape().1),
    };

    memory::ensure_available(8.0 * n as f64 * (table.widths().0 + table.widths().1 + 4) as f64)?;
    let sorted = groups.map(|(codes, count)| SortedRows::new(runtime, codes, count)).transpose()?;
    let (whole, mut order) = ([0, n], Selection::Range(0..n));
    let starts = sorted.as_ref().map_or(&whole[..], SortedRows::starts);
    let sorted = sorted.as_ref().filter(|it| !it.order().is_sorted());
    if let Some(sorted) = sorted {
        order = Selection::Listed(sorted.order());
    }

    let largest = starts.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0);
    let longest = (0..largest).map(|row| window.of(row).len()).max().unwrap_or(0);
    let windows = Windows {
        runtime,
        table,
        window,
        min_rows,
        options,
        tree: Tree::new(runtime, table, &order, longest)?,
        observed_before: observed_before(table, &order)?,
        order,
        starts,
    };
    let each = work(windows.height(), table.widths());
    let per_task = (2 * TASK_ENTRIES / each).max(4 * windows.tree.block);
    let counts = Vec::from_iter(pieces(0..n, per_task).map(|task| task.len()));
    Fits::filled(table, options, &counts, sorted, |slots| {
        runtime.for_each(
            n.saturating_mul(4 * each),
            pieces(0..n, per_task).zip(slots),
            |(task, slots)| windows.solve(task, slots),
        )
    })
}

/// Its rows are numbered by their places in `order`.
struct Windows<'a> {
    runtime: &'a dyn Runtime,
    table: &'a Table<'a>,
    window: Window<'a>,
    min_rows: usize,
    options: &'a Options<'a>,
    order: Selection<'a>,
    /// As [`SortedRows::starts`].
    starts: &'a [usize],
    tree: Tree,
    observed_before: Option<Vec<usize>>,
}

impl Windows<'_> {
    /// The most real rows that stand for a window.
    fn height(&self) -> usize {
        (Tree::LEAST_BLOCKS + 1) * self.tree.block * self.table.growth()
    }

    /// Those that end at `rows`.
    fn solve<T: Element>(&self, rows: Range<usize>, mut slots: Slots<'_, T>) -> Result<()> {
        let block = self.tree.block;
        let mut kernel =
            Kernel::new(self.runtime, self.options, self.table.widths(), self.height())?;
        let (mut answers, mut chosen) = (self.tree.no_answers(), Vec::with_capacity(LANES));
        let mut group = self.starts.partition_point(|&start| start <= rows.start) - 1;
        for some in pieces(rows.clone(), LANES) {
            chosen.clear();
            if let Selection::Listed(order) = self.order {
                let ahead = |count: usize| order.len().min(some.start + count * LANES);
                self.table.prefetch(&order[ahead(2)..ahead(3)]);
            }
            for row in some {
                while self.starts[group + 1] <= row {
                    group += 1;
                }
                let window = self.window.of(row).start.max(self.starts[group])..row + 1;
                let slot = row - rows.start;
                let observed = self
                    .observed_before
                    .as_ref()
                    .map_or(window.len(), |it| it[window.end] - it[window.start]);
                if observed < self.min_rows.max(1) {
                    slots.leave_out(slot, FitStatus::TooFewRows);
                    continue;
                }
                let blocks = window.start.div_ceil(block)..window.end / block;
                let is_long = window.len() > Tree::LEAST_BLOCKS * block;
                let triangle = is_long
                    .then(|| self.tree.triangle(self.runtime, &mut answers, blocks.clone()))
                    .transpose()?;
                let place = |number: usize| number * block - window.start;
                let middle = triangle.map(|it| (it, place(blocks.start)..place(blocks.end)));
                chosen.push((slot, window, middle));
            }
            let members =
                Vec::from_iter(chosen.iter().map(|(_, window, middle)| {
                    Member {
                        table: self.table,
                        rows: self.order.part(window.clone()),
                        reduced: middle
                            .as_ref()
                            .map(|(triangle, rows)| Reduced { triangle, rows: rows.clone() }),
                    }
                }));
            kernel.solve(&members, &mut |place, outcome| slots.record(chosen[place].0, outcome))?;
        }
        Ok(())
    }
}

/// How many of the rows before each have a weight that is not zero, if there are weights.
fn observed_before(table: &Table<'_>, order: &Selection<'_>) -> Result<Option<Vec<usize>>> {
    if table.weights.is_none() {
        return Ok(None);
    }
    let mut counts = memory::zeros(table.rows() + 1)?;
    for row in 0..table.rows() {
        counts[row + 1] = counts[row] + usize::from(table.weight(order.at(row)) != 0.0);
    }
    Ok(Some(counts))
}
