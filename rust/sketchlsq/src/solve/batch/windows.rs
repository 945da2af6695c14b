//! One problem for each window that ends at a row of a table.
//!
//! No row is ever subtracted from a factor, so a row that has left the window leaves no trace.
//! Instead the table is cut into blocks, whose QR triangles are the leaves of a tree, as in TSQR. A
//! window is then the few rows before its first whole block, one triangle for its whole blocks, and
//! the few rows after them.
//!
//! That triangle is found in the same way, from a few nodes at each end and one triangle from the
//! level above. Each level keeps its last answer, and is asked a quarter as often as the one below.
//! So the work for a window does not grow with its length, and rounding errors grow only with the
//! logarithm.

use std::ops::Range;
use std::rc::Rc;

use super::fits::{FitStatus, Fits, Slots};
use super::kernel::{Kernel, TASK_ENTRIES, check_options, work};
use super::member::{Member, Reduced, Selection, Table};
use crate::error::{Result, require};
use crate::exec::memory;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::linalg::interleaved::LANES;
use crate::linalg::tsqr::{Reduction, reduce};
use crate::matrix::{Element, Matrix};
use crate::solve::options::Options;
use crate::source::STIFF;

/// Children of a node.
const FAN: usize = 4;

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
        require!(firsts.len() == n, "window", "has {} entries, but a has {n} rows", firsts.len());
        for (row, &first) in firsts.iter().enumerate() {
            require!(
                first <= row + 1,
                "window",
                "row {row} has a window that starts later, at row {first}"
            );
            let earlier = firsts[row.saturating_sub(1)];
            require!(
                earlier <= first,
                "window",
                "must not decrease, but falls from {earlier} to {first} at row {row}"
            );
        }
        Ok(())
    }
}

/// `min_rows` is by default the number of a [`Window::Rows`], and else A's columns.
pub fn solve_windows<T: Element>(
    runtime: &dyn Runtime,
    table: &Table<'_>,
    (window, min_rows): (Window<'_>, Option<usize>),
    options: &Options<'_>,
) -> Result<Fits<T>> {
    check_options(options, "a window")?;
    options.check_ridges(table.widths().0)?;
    table.check_shapes()?;
    let (n, options) = (table.rows(), &Options { weights: None, ..*options });
    window.check(n)?;
    let min_rows = match (window, min_rows) {
        (Window::Rows(count), Some(least)) => {
            require!(least <= count, "min_rows", "is {least}, but a window has only {count} rows");
            least
        }
        (Window::Rows(count), None) => count,
        _ => min_rows.unwrap_or(table.a.shape().1),
    };

    memory::ensure_available(8.0 * n as f64 * (table.widths().0 + table.widths().1 + 4) as f64)?;
    let longest = (0..n).map(|row| window.of(row).len()).max().unwrap_or(0);
    let windows = Windows {
        runtime,
        table,
        window,
        min_rows,
        options,
        tree: Tree::new(runtime, table, longest)?,
        weights: Weights::of(table)?,
    };
    let each = work(windows.height(), table.widths());
    let per_task = (2 * TASK_ENTRIES / each).max(4 * windows.tree.block);
    let counts = Vec::from_iter(pieces(0..n, per_task).map(|task| task.len()));
    Fits::filled(table, &counts, |slots| {
        runtime.for_each(
            n.saturating_mul(4 * each),
            pieces(0..n, per_task).zip(slots),
            |(task, slots)| windows.solve(task, slots),
        )
    })
}

struct Windows<'a> {
    runtime: &'a dyn Runtime,
    table: &'a Table<'a>,
    window: Window<'a>,
    min_rows: usize,
    options: &'a Options<'a>,
    tree: Tree,
    weights: Option<Weights>,
}

impl Windows<'_> {
    /// The most real rows that stand for a window.
    fn height(&self) -> usize {
        (Tree::LEAST_BLOCKS + 1) * self.tree.block * self.table.growth()
    }

    /// Those that end at `rows`.
    fn solve<T: Element>(&self, rows: Range<usize>, mut slots: Slots<'_, T>) -> Result<()> {
        let (block, is_stiff) =
            (self.tree.block, self.weights.as_ref().is_some_and(|it| it.is_stiff));
        let mut kernel =
            Kernel::new(self.runtime, self.options, self.table.widths(), self.height())?;
        let (mut kept, mut chosen) =
            (vec![None; self.tree.levels.len()], Vec::with_capacity(LANES));
        for some in pieces(rows.clone(), LANES) {
            chosen.clear();
            for row in some {
                let (window, slot) = (self.window.of(row), row - rows.start);
                let observed = self
                    .weights
                    .as_ref()
                    .map_or(window.len(), |it| it.counts[window.end] - it.counts[window.start]);
                if observed < self.min_rows {
                    slots.leave_out(slot, FitStatus::TooFewRows);
                    continue;
                }
                let blocks = window.start.div_ceil(block)..window.end / block;
                let is_long = window.len() > Tree::LEAST_BLOCKS * block;
                let triangle = is_long
                    .then(|| self.tree.triangle(self.runtime, &mut kept, blocks.clone()))
                    .transpose()?;
                chosen.push((
                    slot,
                    window,
                    observed,
                    triangle.map(|it| (it, blocks.start * block..blocks.end * block)),
                ));
            }
            let members =
                Vec::from_iter(chosen.iter().map(|(_, window, observed, middle)| Member {
                    table: self.table,
                    rows: Selection::Range(window.clone()),
                    reduced: middle.as_ref().map(|(triangle, rows)| Reduced {
                        triangle,
                        rows: rows.clone(),
                        observed: *observed,
                        is_stiff,
                    }),
                }));
            kernel.solve(&members, &mut |place, outcome| slots.record(chosen[place].0, outcome))?;
        }
        Ok(())
    }
}

struct Weights {
    /// How many of the rows before each have a weight that is not zero.
    counts: Vec<usize>,
    is_stiff: bool,
}

impl Weights {
    fn of(table: &Table<'_>) -> Result<Option<Self>> {
        if table.weights.is_none() {
            return Ok(None);
        }
        let (mut counts, mut least, mut most) = (memory::zeros(table.rows() + 1)?, f64::MAX, 0.0);
        for (row, weight) in (0..table.rows()).map(|row| (row, table.weight(row))) {
            counts[row + 1] = counts[row] + usize::from(weight != 0.0);
            if weight > 0.0 {
                (least, most) = (weight.min(least), weight.max(most));
            }
        }
        Ok(Some(Self { counts, is_stiff: most / least > STIFF * STIFF }))
    }
}

/// Triangles of whole blocks of rows, and of every [`FAN`] consecutive nodes of the level below.
struct Tree {
    block: usize,
    widths: (usize, usize),
    /// Each node has d + 1 rows, stored by columns.
    levels: Vec<Vec<f64>>,
}

/// A level's last answer: some consecutive nodes, and their triangle.
type Kept = Option<(Range<usize>, Rc<Matrix>)>;

impl Tree {
    /// A window of up to this many blocks is taken row by row.
    const LEAST_BLOCKS: usize = 2;

    /// For windows of at most `longest` rows.
    fn new(runtime: &dyn Runtime, table: &Table<'_>, longest: usize) -> Result<Self> {
        // The tree then takes under half the memory of a table in `f64`.
        let (d, k) = table.widths();
        let mut tree = Self { block: (3 * (d + 1)).max(16), widths: (d, k), levels: Vec::new() };
        let (mut span, size) = (tree.block, (d + 1) * (d + k));
        while span <= longest && longest > Self::LEAST_BLOCKS * tree.block {
            let mut nodes = memory::zero_matrix::<f64>(size, table.rows() / span)?;
            let per_task = (TASK_ENTRIES / 8 / size.max(1)).max(1);
            let work = 16 * nodes.len();
            runtime.for_each(
                work,
                nodes.chunks_mut(per_task * size.max(1)).enumerate(),
                |(task, nodes)| {
                    for (node, number) in nodes.chunks_mut(size).zip(task * per_task..) {
                        let triangle = match tree.levels.len().checked_sub(1) {
                            None => table.triangle(runtime, number * span..(number + 1) * span)?,
                            Some(below) => {
                                tree.merged(runtime, below, number * FAN..(number + 1) * FAN, None)?
                            }
                        };
                        for (to, from) in
                            node.chunks_mut(d + 1).zip(triangle.data.chunks(triangle.rows))
                        {
                            to[..from.len()].copy_from_slice(from);
                        }
                    }
                    Ok(())
                },
            )?;
            tree.levels.push(nodes);
            span = span.saturating_mul(FAN);
        }
        Ok(tree)
    }

    /// The triangle of `nodes`, which are not none, of the level for which `kept` starts.
    fn triangle(
        &self,
        runtime: &dyn Runtime,
        kept: &mut [Kept],
        nodes: Range<usize>,
    ) -> Result<Rc<Matrix>> {
        let (level, (own, above)) = (self.levels.len() - kept.len(), kept.split_at_mut(1));
        if let Some((_, triangle)) = own[0].as_ref().filter(|(last, _)| *last == nodes) {
            return Ok(triangle.clone());
        }
        let parents = nodes.start.div_ceil(FAN)..nodes.end / FAN;
        let triangle = if parents.is_empty() || above.is_empty() {
            self.merged(runtime, level, nodes.clone(), None)?
        } else {
            let ends = (nodes.start..parents.start * FAN).chain(parents.end * FAN..nodes.end);
            self.merged(runtime, level, ends, Some(&*self.triangle(runtime, above, parents)?))?
        };
        Ok(own[0].insert((nodes, Rc::new(triangle))).1.clone())
    }

    /// QR of these `nodes` of one level, below any further triangle.
    fn merged(
        &self,
        runtime: &dyn Runtime,
        level: usize,
        nodes: impl Iterator<Item = usize> + Clone,
        further: Option<&Matrix>,
    ) -> Result<Matrix> {
        let (d, k) = self.widths;
        let size = (d + 1) * (d + k);
        let parts = further
            .map(|it| &it.data[..])
            .into_iter()
            .chain(nodes.map(|node| &self.levels[level][node * size..][..size]));
        let mut rows = Matrix::zeros(parts.clone().count() * (d + 1), d + k)?;
        for (number, part) in parts.enumerate() {
            for (to, from) in rows.columns_mut().zip(part.chunks(d + 1)) {
                to[number * (d + 1)..][..d + 1].copy_from_slice(from);
            }
        }
        if rows.rows == d + 1 { Ok(rows) } else { reduce(runtime, rows, d, Reduction::Householder) }
    }
}
