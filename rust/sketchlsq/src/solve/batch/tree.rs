//! The triangle of any run of whole blocks of a table, in time that does not grow with its length.
//!
//! The blocks' QR triangles are the leaves of a tree, as in TSQR. A run is a few nodes at each end,
//! and one triangle from the level above. Each level keeps its last answer, and is asked a quarter
//! as often as the one below. Rounding errors grow only with the logarithm of the length.

use std::ops::Range;
use std::rc::Rc;

use super::kernel::TASK_ENTRIES;
use super::member::{Selection, Table};
use crate::error::Result;
use crate::exec::memory;
use crate::exec::runtime::Runtime;
use crate::source::{Origin, ReducedRows, ReducedView};

/// Children of a node.
const FAN: usize = 4;

/// Triangles of whole blocks of rows, and of every [`FAN`] consecutive nodes of the level below.
pub(super) struct Tree {
    /// The rows of a block.
    pub block: usize,
    cols: usize,
    levels: Vec<Level>,
}

/// Its nodes share one allocation, since many small ones would take a quarter of the time.
struct Level {
    /// That of each triangle, with rows of zeros below one that is shorter.
    shape: (usize, usize),
    /// With weights, each triangle is followed by the evenly weighted one.
    has_weights: bool,
    entries: Vec<f64>,
    origins: Vec<Origin>,
}

impl Level {
    fn new(
        runtime: &dyn Runtime,
        table: &Table<'_>,
        count: usize,
        node: impl Fn(usize) -> Result<ReducedRows> + Sync,
    ) -> Result<Self> {
        let ((d, k), has_weights) = (table.widths(), table.weights.is_some());
        let size = ((d + 1) * (d + k) * (1 + usize::from(has_weights))).max(1);
        let (mut entries, mut origins) =
            (memory::zero_matrix(size, count)?, memory::reserved(count)?);
        origins.resize(count, Origin::nothing());

        let per_task = (TASK_ENTRIES / 8 / size).max(1);
        let tasks = entries.chunks_mut(per_task * size).zip(origins.chunks_mut(per_task));
        runtime.for_each(16 * size * count, tasks.enumerate(), |(task, (entries, origins))| {
            let places = entries.chunks_mut(size).zip(origins);
            for ((entries, origin), number) in places.zip(task * per_task..) {
                let reduced = node(number)?;
                let triangles = [&reduced.rows, reduced.even()];
                let columns = triangles.into_iter().flat_map(|it| (0..d + k).map(|j| it.col(j)));
                for (to, from) in entries.chunks_mut(d + 1).zip(columns) {
                    to[..from.len()].copy_from_slice(from);
                }
                *origin = reduced.origin;
            }
            Ok(())
        })?;
        Ok(Self { shape: (d + 1, d + k), has_weights, entries, origins })
    }

    fn node(&self, number: usize) -> ReducedView<'_> {
        let size = self.shape.0 * self.shape.1;
        let triangle = |place: usize| &self.entries[place * size..][..size];
        let (rows, even_rows) = if self.has_weights {
            (triangle(2 * number), Some(triangle(2 * number + 1)))
        } else {
            (triangle(number), None)
        };
        ReducedView { shape: self.shape, rows, even_rows, origin: &self.origins[number] }
    }
}

/// A level's last answer: some consecutive nodes, and their triangle.
type Kept = Option<(Range<usize>, Rc<ReducedRows>)>;

/// One task's last answers, from the leaves up.
pub(super) struct Answers(Vec<Kept>);

impl Tree {
    /// A window of up to this many blocks is taken row by row.
    pub const LEAST_BLOCKS: usize = 2;

    /// For windows of at most `longest` rows, in a table whose rows are taken in this `order`.
    pub fn new(
        runtime: &dyn Runtime,
        table: &Table<'_>,
        order: &Selection<'_>,
        longest: usize,
    ) -> Result<Self> {
        // A triangle is then a third of the size of its block.
        let d = table.widths().0;
        let mut tree = Self { block: (3 * (d + 1)).max(16), cols: d, levels: Vec::new() };
        let mut span = tree.block;
        while span <= longest && longest > Self::LEAST_BLOCKS * tree.block {
            let node = |number: usize| match tree.levels.last() {
                None => table.reduce(runtime, order.part(number * span..(number + 1) * span)),
                Some(below) => {
                    let children: [_; FAN] = std::array::from_fn(|i| below.node(number * FAN + i));
                    ReducedRows::merged(runtime, &children, d)
                }
            };
            let level = Level::new(runtime, table, table.rows() / span, node)?;
            tree.levels.push(level);
            span = span.saturating_mul(FAN);
        }
        Ok(tree)
    }

    pub fn no_answers(&self) -> Answers {
        Answers(vec![None; self.levels.len()])
    }

    /// The triangle of these `blocks`, of which there is at least one.
    pub fn triangle(
        &self,
        runtime: &dyn Runtime,
        answers: &mut Answers,
        blocks: Range<usize>,
    ) -> Result<Rc<ReducedRows>> {
        self.of_nodes(runtime, &mut answers.0, blocks)
    }

    /// For `nodes` of the level at which `kept` starts.
    fn of_nodes(
        &self,
        runtime: &dyn Runtime,
        kept: &mut [Kept],
        nodes: Range<usize>,
    ) -> Result<Rc<ReducedRows>> {
        let (level, (own, above)) =
            (&self.levels[self.levels.len() - kept.len()], kept.split_at_mut(1));
        if let Some((last, triangle)) = &own[0]
            && *last == nodes
        {
            return Ok(triangle.clone());
        }
        let parents = nodes.start.div_ceil(FAN)..nodes.end / FAN;
        let middle;
        let parts = if parents.is_empty() || above.is_empty() {
            Vec::from_iter(nodes.clone().map(|number| level.node(number)))
        } else {
            let (head, tail) = (nodes.start..parents.start * FAN, parents.end * FAN..nodes.end);
            middle = self.of_nodes(runtime, above, parents)?;
            let ends = head.chain(tail).map(|number| level.node(number));
            Vec::from_iter([middle.view()].into_iter().chain(ends))
        };
        let triangle = Rc::new(match parts.len() {
            1 => ReducedRows::stacked(runtime, &parts, self.cols)?,
            _ => ReducedRows::merged(runtime, &parts, self.cols)?,
        });
        own[0] = Some((nodes, triangle.clone()));
        Ok(triangle)
    }
}
