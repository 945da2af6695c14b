//! Eliminates the blocks, in one pass over the rows.
//!
//! Let F = [S B]. Block k has the rows [Eₖ Fₖ], and with RₖᵀRₖ = EₖᵀEₖ + Λₖ and Wₖ = Rₖ⁻ᵀEₖᵀFₖ it gives
//! the rows [Rₖ Wₖ] of the Cholesky factor. What is left is the Schur complement
//!
//! ```text
//! K = FᵀF + Λ − Σ WₖᵀWₖ.
//! ```
//!
//! Its dense parts K_SB and K_BB are summed at once. K_SS is kept as the rows of S and of W.

use super::complement::{Complement, Terms};
use super::partition::Partition;
use crate::error::Result;
use crate::exec::memory::{collected, push, reserve, zeros};
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::sparse::{
    Panel, Pivots, Rows, Scalar, Sketch, Triangle, add_multiple, sketch_of,
};
use crate::solve::sparse::normal::Gram;

/// The factor's rows for the blocks, the complement, and the pivots. `level` is as for [`Pivots`].
pub fn eliminate<T: Scalar + Default>(
    gram: Gram<'_>,
    (rows, partition): (&Rows, &Partition),
    level: f64,
) -> Result<(Triangle, Complement<T>, Pivots)> {
    let (p, m) = (partition.sparse, partition.reduced.len() - partition.sparse);
    let entries = rows.indices.len();
    // Each part has sums of its own, which should be small beside its rows.
    let parts = part_count(entries, (8 * p * (m + 2)).max(1 << 17)).clamp(2, 16);
    let Gram { matrix, is_penalised, .. } = gram;
    let runtime = gram.problem.runtime;
    let penalties = if is_penalised { &matrix.penalties[..] } else { &[] };
    let input = Input { runtime, rows, partition, norms: &matrix.norms, penalties };
    let leaf = |index| {
        let mut pass = Pass::<T>::new(input, level, parts)?;
        pass.run(part(rows.len(), parts, index))?;
        Ok((Triangle { parts: vec![pass.factor] }, pass.complement, pass.pivots))
    };
    type Part<T> = (Triangle, Complement<T>, Pivots);
    let merge = |mut first: Part<T>, second: Part<T>| {
        first.0.parts.extend(second.0.parts);
        first.1.add(second.1);
        first.2.merge(second.2).map(|()| first)
    };
    let mut all = runtime.reduce(4 * entries, parts, &leaf, &merge)?;
    all.1.add_penalties(|place| gram.penalty(partition.reduced[place] as usize));
    Ok(all)
}

/// What the threads share.
#[derive(Clone, Copy)]
struct Input<'a> {
    runtime: &'a dyn Runtime,
    rows: &'a Rows,
    partition: &'a Partition,
    norms: &'a [f64],
    /// Empty for none.
    penalties: &'a [f64],
}

struct Pass<'a, T> {
    input: Input<'a>,
    factor: Rows,
    complement: Complement<T>,
    pivots: Pivots,
    /// The block at hand as a panel: lines for its own columns, for B, and for those of S that it
    /// touches. `columns` names them, and `line_of` finds them for S, with zero for none.
    lines: Vec<T>,
    columns: Vec<u32>,
    line_of: Vec<u32>,
    panel: Panel<T>,
    sketches: Vec<Sketch>,
    /// One row's entries in E, B and S, by their places there. Then the same for a row of W.
    own: Vec<(usize, T)>,
    border: Vec<(usize, T)>,
    sparse: Vec<(usize, T)>,
    dense: Vec<T>,
}

impl<'a, T: Scalar + Default> Pass<'a, T> {
    fn new(input: Input<'a>, level: f64, parts: usize) -> Result<Self> {
        let Input { rows, partition, .. } = input;
        let (p, m) = (partition.sparse, partition.reduced.len() - partition.sparse);
        // Room that is never written costs nothing, and spares the copies of a growing vector.
        let (blocks, room) = (2 * partition.block_rows.len() / parts, rows.indices.len() / parts);
        let terms = || Rows::with_capacity(blocks, room);
        Ok(Self {
            input,
            factor: Rows::with_capacity(blocks, room)?,
            complement: Complement::new((p, m), Terms { added: terms()?, subtracted: terms()? })?,
            pivots: Pivots::new(level),
            lines: Vec::new(),
            columns: Vec::new(),
            line_of: zeros(p)?,
            panel: Panel::default(),
            sketches: Vec::new(),
            own: Vec::new(),
            border: Vec::new(),
            sparse: Vec::new(),
            dense: collected((0..m).map(|_| T::of(0.0)))?,
        })
    }

    /// Takes the blocks that start in this `range` of the rows as they are listed by block, and the
    /// rows in it that are in no block.
    fn run(&mut self, range: std::ops::Range<usize>) -> Result<()> {
        let (lists, runtime) = (&self.input.partition.block_rows, self.input.runtime);
        let free = lists.len() - 1;
        let first_from = |start: usize| {
            if start == 0 { 0 } else { lists.ends[..free].partition_point(|&end| end < start) + 1 }
        };
        let blocks = first_from(range.start)..first_from(range.end).min(free);
        let loose = lists.range(free).start.clamp(range.start, range.end)..range.end;
        dispatch!(|_simd| {
            for block in blocks {
                if block % 256 == 0 {
                    runtime.check()?;
                }
                let w = self.begin(self.input.partition.block_columns.columns(block));
                for &i in lists.columns(block) {
                    self.add_row(i as usize, w)?;
                }
                self.finish(w)?;
            }
            for place in loose {
                if place % 1024 == 0 {
                    runtime.check()?;
                }
                self.add_row(lists.indices[place] as usize, 0)?;
            }
            Ok(())
        })
    }

    /// Starts a block, and gives its width.
    #[inline(always)]
    fn begin(&mut self, own: &[u32]) -> usize {
        let w = own.len();
        self.columns.clear();
        self.columns.extend_from_slice(own);
        self.columns
            .extend_from_slice(&self.input.partition.reduced[self.input.partition.sparse..]);
        self.lines.clear();
        self.lines.resize(w * self.columns.len(), T::of(0.0));
        self.sketches.clear();
        for (c, &j) in own.iter().enumerate() {
            self.lines[c * w + c] = T::of(*self.input.penalties.get(j as usize).unwrap_or(&0.0));
            self.sketches.push(sketch_of(j as usize, self.input.norms[j as usize]));
        }
        w
    }

    /// Adds row i to FᵀF, and to the lines of a block of width `w`.
    #[inline(always)]
    fn add_row(&mut self, i: usize, w: usize) -> Result<()> {
        let Partition { places, reduced, sparse: p, .. } = self.input.partition;
        let Self { own, border, sparse, lines, .. } = self;
        own.clear();
        border.clear();
        sparse.clear();
        reserve(sparse, self.input.rows.range(i).len())?;
        self.input.rows.for_row(
            i,
            #[inline(always)]
            |j, value| match places[j] as usize {
                place if place < *p => sparse.push((place, T::of(value))),
                place if place < reduced.len() => border.push((place - p, T::of(value))),
                place => own.push((place - reduced.len(), T::of(value))),
            },
        );

        for &(j, value) in border.iter() {
            self.complement.add_border_products(j, value, sparse, border);
        }
        self.complement.add_term(sparse, false)?;

        for &(c, own_value) in own.iter() {
            let mut add = |line: usize, value: T| {
                lines[line * w + c] = lines[line * w + c].add_product(own_value, value);
            };
            own.iter().for_each(|&(line, value)| add(line, value));
            border.iter().for_each(|&(place, value)| add(w + place, value));
        }
        for &(place, value) in sparse.iter().filter(|_| w > 0) {
            if self.line_of[place] == 0 {
                self.line_of[place] = self.columns.len() as u32;
                push(&mut self.columns, reduced[place])?;
                reserve(lines, w)?;
                (0..w).for_each(|_| lines.push(T::of(0.0)));
            }
            let line = &mut lines[self.line_of[place] as usize * w..];
            own.iter().for_each(|&(c, own_value)| line[c] = line[c].add_product(own_value, value));
        }
        Ok(())
    }

    /// Factors the block, and subtracts WᵀW.
    #[inline(always)]
    fn finish(&mut self, w: usize) -> Result<()> {
        let Self { lines, columns, panel, dense, sparse, complement, .. } = self;
        let (norms, m) = (self.input.norms, dense.len());
        panel.factor(lines, (&columns[..w], norms), &mut self.sketches, &mut self.pivots)?;
        panel.emit(lines, columns, &mut self.factor)?;

        sparse.clear();
        reserve(sparse, columns.len())?;
        for &j in &columns[w + m..] {
            let place = self.input.partition.places[j as usize] as usize;
            self.line_of[place] = 0;
            sparse.push((place, T::of(0.0)));
        }
        for &(c, _) in &panel.order {
            (0..m).for_each(|place| dense[place] = lines[(w + place) * w + c]);
            for (line, entry) in (w + m..).zip(sparse.iter_mut()) {
                entry.1 = lines[line * w + c];
                add_multiple(complement.border_row(entry.0), entry.1.negated(), dense);
            }
            for (place, entry) in dense.iter().enumerate().filter(|it| it.1.rounded() != 0.0) {
                add_multiple(
                    complement.border_row(self.input.partition.sparse + place),
                    entry.negated(),
                    dense,
                );
            }
            complement.add_term(sparse, true)?;
        }
        Ok(())
    }
}
