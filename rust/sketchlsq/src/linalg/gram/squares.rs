//! Shares a Gram matrix among tasks: by parts of the rows, and within each by squares of the result.

use std::ops::Range;

use bytemuck::Pod;

use super::rows::{DEPTH, Rows};
use crate::error::Result;
use crate::exec::lookahead::Lookahead;
use crate::exec::partition::{WANTED_TASKS, part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::vector::{add_scaled, dot};
use crate::matrix::{Matrix, MatrixView, with_entries};

/// Columns on each side of a square. Half of it is a multiple of every panel's width.
const SIDE: usize = 192;
/// Chunks that a part packs at a time, if its tasks are shared.
const CHUNKS: usize = 4;

/// One task's part of the result.
pub struct Square<'a> {
    pub top: usize,
    pub left: usize,
    pub rows: usize,
    pub cols: usize,
    /// Column-major, with `rows` rows.
    pub sums: &'a mut [f64],
    /// The rows that are packed next. With few columns, fetching them is much of the time.
    pub ahead: Lookahead,
}

/// How chunks of `DEPTH` rows are stored and multiplied.
pub trait Kernel: Sync {
    type Word: Pod + Send + Sync;

    /// The columns of a panel, and its words.
    fn panel(&self) -> (usize, usize);

    /// Stores `rows` as consecutive panels.
    fn pack(&self, rows: Rows<'_>, panels: &mut [Self::Word]) -> Result<()>;

    /// Adds the products of the first `depth` rows of a packed `chunk`.
    fn add(&self, chunk: &[Self::Word], depth: usize, square: &mut Square<'_>);

    /// Adds the squared error that packing has left in each of the first columns.
    fn add_errors(&self, _chunk: &[Self::Word], _errors: &mut [f64]) {}
}

/// How the work is cut up. It depends on the shape alone.
struct Split {
    parts: usize,
    /// Whether the tasks within a part are worth sharing too.
    is_nested: bool,
    /// The chunks that are packed at a time.
    chunks: usize,
    /// The rows and columns of each square of the upper triangle, column after column of them.
    places: Vec<(Range<usize>, Range<usize>)>,
    /// The sums that each square has room for.
    stride: usize,
}

impl Split {
    fn of(all: &Rows<'_>, width: usize) -> Self {
        let (n, (d, cols)) = (all.a.rows(), all.widths());
        // Each part has its own sums, which are costly to clear and merge if there are many.
        let (mut parts, is_nested) = (part_count(n, (16 * cols).max(4096)), d > SIDE);
        if is_nested {
            // Its sums and chunks take as much as `held` rows, which is to be an eighth of its own.
            let held = 2 * cols + CHUNKS * DEPTH;
            let most = if d > 8 * SIDE { 1 } else { part_count(n, 8 * held).clamp(2, 8) };
            parts = parts.min(most);
        }
        let whole_squares = d.saturating_mul(cols) / (2 * SIDE * SIDE);
        let side = if is_nested && parts * whole_squares < WANTED_TASKS { SIDE / 2 } else { SIDE };
        let places = pieces(0..cols, side).flat_map(|across| {
            pieces(0..d.min(across.end), side).map(move |it| (it, across.clone()))
        });
        // Only whole rows can be solved with a triangle, so those tasks need more chunks.
        let chunks =
            if all.triangle.is_some() { (WANTED_TASKS / parts).max(CHUNKS) } else { CHUNKS };
        Self {
            parts,
            is_nested,
            chunks: if is_nested { chunks } else { 1 },
            places: places.collect(),
            stride: side.min(cols.next_multiple_of(width)).pow(2),
        }
    }

    /// The work to declare for a loop within a part, which decides whether threads share it.
    fn work(&self) -> usize {
        if self.is_nested { usize::MAX } else { 0 }
    }
}

/// One part's sums for each square, and for the last row of the result.
struct Sums {
    squares: Scratch<f64>,
    last_row: Vec<f64>,
}

pub fn sum(runtime: &dyn Runtime, all: Rows<'_>, kernel: &impl Kernel) -> Result<Matrix> {
    let (n, (d, cols), width) = (all.a.rows(), all.widths(), kernel.panel().0);
    let split = Split::of(&all, width);
    let leaf = |index| sum_part(runtime, all.range(part(n, split.parts, index)), kernel, &split);
    let merge = |mut left: Sums, right: Sums| {
        let pairs = left.squares.chunks_mut(split.stride).zip(right.squares.chunks(split.stride));
        runtime.for_each(split.work(), pairs, |(sums, terms)| {
            add_scaled(sums, 1.0, terms);
            Ok(())
        })?;
        add_scaled(&mut left.last_row, 1.0, &right.last_row);
        Ok(left)
    };
    let sums = runtime.reduce(n.saturating_mul(cols), split.parts, &leaf, &merge)?;

    let (mut result, squares) = (Matrix::zeros(d + 1, cols)?, &*sums.squares);
    result.for_each_column(runtime, |j, column| {
        let first = split.places.partition_point(|(_, across)| across.end <= j);
        let own = split.places.iter().zip(squares.chunks(split.stride)).skip(first);
        for ((rows, across), square) in own.take_while(|((_, across), _)| across.contains(&j)) {
            let (len, height) =
                (rows.len().min(j + 1 - rows.start), rows.len().next_multiple_of(width));
            column[rows.start..][..len]
                .copy_from_slice(&square[(j - across.start) * height..][..len]);
        }
        column[d] = sums.last_row[j];
    })?;
    Ok(result)
}

fn sum_part<K: Kernel>(
    runtime: &dyn Runtime,
    all: Rows<'_>,
    kernel: &K,
    split: &Split,
) -> Result<Sums> {
    let ((d, cols), (width, panel_len)) = (all.widths(), kernel.panel());
    let chunk_len = cols.div_ceil(width) * panel_len;
    let mut packed = Scratch::compact(chunk_len * split.chunks.min(all.a.rows().div_ceil(DEPTH)))?;
    let (mut sums, mut last_row) =
        (Scratch::compact(split.places.len() * split.stride)?, vec![0.0; cols]);
    let mut squares = Vec::new();
    for ((rows, across), sums) in split.places.iter().zip(sums.chunks_mut(split.stride)) {
        let (height, cols) = (rows.len().next_multiple_of(width), across.len());
        squares.push(Square {
            top: rows.start,
            left: across.start,
            rows: height,
            cols,
            sums,
            ahead: Lookahead::default(),
        });
    }

    // The columns that one task packs.
    let group = if split.is_nested && all.triangle.is_none() { 2 * SIDE } else { cols };
    let mut column = vec![0.0; DEPTH * split.chunks];
    for rows in pieces(0..all.a.rows(), DEPTH * split.chunks) {
        // Pack a few chunks of rows.
        let chunks = packed.chunks_mut(chunk_len).zip(pieces(rows.clone(), DEPTH));
        let tasks = chunks.flat_map(|(chunk, rows)| {
            let groups = chunk.chunks_mut(group.div_ceil(width) * panel_len);
            groups
                .zip(pieces(0..cols, group))
                .map(move |(panels, cols)| (panels, rows.clone(), cols))
        });
        runtime.for_each(split.work(), tasks, |(panels, rows, cols)| {
            kernel.pack(all.range(rows).columns(cols), panels)
        })?;

        // Add their products to every square.
        let chunks = || packed.chunks(chunk_len).zip(pieces(rows.clone(), DEPTH));
        if !split.is_nested
            && let Some(square) = squares.first_mut()
        {
            square.ahead = lookahead(all.a.view.row_range(rows.end..all.a.rows()), width);
        }
        runtime.for_each(split.work(), &mut squares, |square| {
            chunks().for_each(|(chunk, rows)| kernel.add(chunk, rows.len(), square));
            Ok(())
        })?;
        chunks().for_each(|(chunk, _)| kernel.add_errors(chunk, &mut last_row[..d]));
        for j in 0..cols - d {
            let column = &mut column[..rows.len()];
            all.b.row_range(rows.clone()).col_range(j..j + 1).load_columns(column, rows.len());
            last_row[d + j] += dot(column, column);
        }
    }
    Ok(Sums { squares: sums, last_row })
}

/// Prefetches the first chunk of `view`, during a kernel with panels of this `width`.
fn lookahead(view: MatrixView<'_>, width: usize) -> Lookahead {
    let (n, d) = view.shape();
    // The kernel takes about d ÷ `width` steps for each 32 cache lines.
    let pace = (32 * width).div_ceil(d.max(1)).min(16);
    with_entries!(view.row_range(0..n.min(DEPTH)), |a| {
        let lines = if view.is_row_major() { a } else { a.transpose() };
        match lines.col_stride() {
            1 => Lookahead::over(lines.as_ptr(), lines.shape(), lines.row_stride(), pace),
            _ => Lookahead::default(),
        }
    })
}
