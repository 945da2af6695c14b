//! The triangle of any run of whole blocks of a table, in time that does not grow with its length.
//!
//! The blocks' QR triangles are the leaves of a tree, as in TSQR. A run is a few nodes at each end,
//! and one triangle from the level above. Each level keeps its last answer, and is asked a quarter
//! as often as the one below. Rounding errors grow only with the logarithm of the length.

use std::ops::Range;
use std::rc::Rc;

use super::kernel::TASK_ENTRIES;
use super::member::Table;
use crate::error::Result;
use crate::exec::memory;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;
use crate::source::ReducedRows;

/// Children of a node.
const FAN: usize = 4;

/// Triangles of whole blocks of rows, and of every [`FAN`] consecutive nodes of the level below.
pub(super) struct Tree {
    /// The rows of a block.
    pub block: usize,
    cols: usize,
    levels: Vec<Vec<ReducedRows>>,
}

/// A level's last answer: some consecutive nodes, and their triangle.
type Kept = Option<(Range<usize>, Rc<ReducedRows>)>;

/// One task's last answers, from the leaves up.
pub(super) struct Answers(Vec<Kept>);

impl Tree {
    /// A window of up to this many blocks is taken row by row.
    pub const LEAST_BLOCKS: usize = 2;

    /// For windows of at most `longest` rows.
    pub fn new(runtime: &dyn Runtime, table: &Table<'_>, longest: usize) -> Result<Self> {
        // A triangle is then a third of the size of its block.
        let (d, k) = table.widths();
        let mut tree = Self { block: (3 * (d + 1)).max(16), cols: d, levels: Vec::new() };
        let (mut span, size) = (tree.block, (d + 1) * (d + k));
        while span <= longest && longest > Self::LEAST_BLOCKS * tree.block {
            let (count, nothing) = (table.rows() / span, ReducedRows::bare(Matrix::zeros(0, 0)?));
            // With weights, a node has two triangles.
            memory::ensure_available(16.0 * size as f64 * count as f64)?;
            let mut nodes = memory::reserved(count)?;
            nodes.resize(count, nothing);
            let per_task = (TASK_ENTRIES / 8 / size.max(1)).max(1);
            let tasks = nodes.chunks_mut(per_task).enumerate();
            runtime.for_each(16 * size * count, tasks, |(task, nodes)| {
                for (node, number) in nodes.iter_mut().zip(task * per_task..) {
                    *node = match tree.levels.last() {
                        None => table.reduce(runtime, number * span..(number + 1) * span)?,
                        Some(below) => {
                            let children: [_; FAN] =
                                std::array::from_fn(|i| &below[number * FAN + i]);
                            ReducedRows::merged(runtime, &children, d)?
                        }
                    };
                }
                Ok(())
            })?;
            tree.levels.push(nodes);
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
            Vec::from_iter(&level[nodes.clone()])
        } else {
            let (head, tail) = (nodes.start..parents.start * FAN, parents.end * FAN..nodes.end);
            middle = self.of_nodes(runtime, above, parents)?;
            Vec::from_iter([&*middle].into_iter().chain(&level[head]).chain(&level[tail]))
        };
        let triangle = Rc::new(match parts.len() {
            1 => ReducedRows::stacked(&parts, self.cols)?,
            _ => ReducedRows::merged(runtime, &parts, self.cols)?,
        });
        own[0] = Some((nodes, triangle.clone()));
        Ok(triangle)
    }
}
