//! Eliminates the blocks, in one pass over the rows.
//!
//! Let F = [S B]. Block k has the rows [Eₖ Fₖ], and with RₖᵀRₖ = EₖᵀEₖ + Λₖ and Wₖ = Rₖ⁻ᵀEₖᵀFₖ it
//! gives the rows [Rₖ Wₖ] of the Cholesky factor. What is left is the Schur complement
//!
//! ```text
//! K = FᵀF + Λ − Σ WₖᵀWₖ.
//! ```
//!
//! Its dense parts K_SB and K_BB are summed at once. K_SS is kept as the rows of S and of W.

use super::blocks::Blocks;
use super::complement::{Complement, Terms};
use super::partition::Partition;
use crate::error::Result;
use crate::exec::memory::{collected, reserve, zeros};
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::simd::{dispatch, prefetch};
use crate::linalg::sparse::{Panel, Pivots, Rows, Scalar, Sketch, Triangle};
use crate::solve::sparse::normal::{Gram, NormalMatrix};

/// How many rows ahead their entries are fetched. A block's rows may lie anywhere.
const AHEAD: usize = 8;
/// The longest rows of ones that have a loop of their own.
pub const MOST_ONES: usize = 4;

/// The factor's rows for the blocks, the complement, and the pivots. `level` is as for [`Pivots`].
pub fn eliminate<T: Scalar + Default>(
    gram: Gram<'_>,
    rows: &Rows,
    partition: &Partition,
    level: f64,
) -> Result<(Blocks, Complement<T>, Pivots)> {
    let (p, m) = (partition.sparse, partition.reduced.len() - partition.sparse);
    let entries = rows.indices.len();
    // Each part has sums of its own, which should be small beside its rows.
    let parts = part_count(entries, (2 * p * (m + 2)).max(1 << 17)).clamp(2, 16);
    let Gram { matrix, is_penalised, .. } = gram;
    let runtime = gram.runtime;
    let penalties = if is_penalised { &matrix.penalties[..] } else { &[] };
    let input = Input { runtime, rows, partition, matrix, penalties };
    let leaf = |index| {
        let mut pass = Pass::<T>::new(input, level, parts)?;
        pass.run(part(rows.len(), parts, index))?;
        let (diagonal, coupling) = (Triangle { parts: vec![pass.diagonal] }, vec![pass.coupling]);
        Ok((Blocks { diagonal, coupling, reduced: Vec::new() }, pass.complement, pass.pivots))
    };
    type Part<T> = (Blocks, Complement<T>, Pivots);
    let merge = |mut first: Part<T>, second: Part<T>| {
        first.0.diagonal.parts.extend(second.0.diagonal.parts);
        first.0.coupling.extend(second.0.coupling);
        first.1.add(second.1);
        first.2.merge(second.2).map(|()| first)
    };
    let mut all = runtime.reduce(4 * entries, parts, &leaf, &merge)?;
    all.0.reduced = collected(partition.reduced.iter().copied())?;
    all.1.add_penalties(|place| gram.penalty(partition.reduced[place] as usize));
    Ok(all)
}

/// What the threads share.
#[derive(Clone, Copy)]
struct Input<'a> {
    runtime: &'a dyn Runtime,
    rows: &'a Rows,
    partition: &'a Partition,
    matrix: &'a NormalMatrix,
    /// Empty for none.
    penalties: &'a [f64],
}

struct Pass<'a, T> {
    input: Input<'a>,
    /// As in [`Blocks`].
    diagonal: Rows,
    coupling: Rows,
    complement: Complement<T>,
    pivots: Pivots,
    /// Eₖᵀ[S B Eₖ] for the block at hand, as a line of w entries for each place. Zero between
    /// blocks.
    sums: Vec<T>,
    /// The places of S that the block touches, and a mark on each of those.
    touched: Vec<u32>,
    is_touched: Vec<u8>,
    /// Those sums as a panel: lines for its own columns, for B, and for `touched`.
    lines: Vec<T>,
    panel: Panel<T>,
    sketches: Vec<Sketch>,
    /// Room for one row's entries in E, B and S, by their places, and for a row of W on B.
    entries: [Vec<(u32, T)>; 3],
    dense: Vec<T>,
}

impl<'a, T: Scalar + Default> Pass<'a, T> {
    fn new(input: Input<'a>, level: f64, parts: usize) -> Result<Self> {
        let Input { rows, partition, .. } = input;
        let (p, m) = (partition.sparse, partition.reduced.len() - partition.sparse);
        // Room that is never written costs nothing, and spares the copies of a growing vector.
        let (blocks, room) = (2 * partition.block_rows.len() / parts, rows.indices.len() / parts);
        let terms = || Rows::with_capacity(blocks, room);
        let entries = |len| {
            let mut entries = Vec::new();
            reserve(&mut entries, len).map(|()| entries.resize(len, (0, T::of(0.0))))?;
            Ok::<_, crate::Error>(entries)
        };
        Ok(Self {
            input,
            diagonal: Rows::with_capacity(blocks, blocks)?,
            coupling: Rows::with_capacity(blocks, room)?,
            complement: Complement::new((p, m), Terms { added: terms()?, subtracted: terms()? })?,
            pivots: input.matrix.pivots(level),
            sums: zeros((p + m + partition.widest) * partition.widest)?,
            touched: zeros(p + 1)?,
            is_touched: zeros(p)?,
            lines: Vec::new(),
            panel: Panel::default(),
            sketches: Vec::new(),
            entries: [entries(partition.widest)?, entries(m)?, entries(p)?],
            dense: zeros(m)?,
        })
    }

    /// Takes the blocks that start in this `range` of the rows as they are listed by block, and the
    /// rows in it that are in no block.
    fn run(&mut self, range: std::ops::Range<usize>) -> Result<()> {
        let Input { runtime, partition, .. } = self.input;
        let lists = &partition.block_rows;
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
                let (own, rows) = (partition.block_columns.columns(block), lists.range(block));
                if let [column] = *own {
                    let count = self.add_any_rows(rows, 1)?;
                    self.finish_column(column, count)?;
                } else {
                    let count = self.add_rows(rows, own.len())?;
                    self.finish(own, count)?;
                }
            }
            for rows in pieces(loose, 1024) {
                runtime.check()?;
                self.add_any_rows(rows, 0)?;
            }
            Ok(())
        })
    }

    /// [`Pass::add_rows`] for `w` ≤ 1, by the faster loop if all rows are those of a one-hot design.
    #[inline(always)]
    fn add_any_rows(&mut self, listed: std::ops::Range<usize>, w: usize) -> Result<usize> {
        match self.input.rows.common_length {
            _ if self.input.partition.widest > 1 => self.add_rows(listed, w),
            Some(2) => self.add_rows_of_ones::<2>(listed, w),
            Some(3) => self.add_rows_of_ones::<3>(listed, w),
            Some(MOST_ONES) => self.add_rows_of_ones::<MOST_ONES>(listed, w),
            _ => self.add_rows(listed, w),
        }
    }

    #[inline(always)]
    fn add_rows_of_ones<const Q: usize>(
        &mut self,
        listed: std::ops::Range<usize>,
        w: usize,
    ) -> Result<usize> {
        let Input { rows, partition, .. } = self.input;
        let (rows, list) = (rows.indices.as_chunks::<Q>().0, &partition.block_rows.indices[..]);
        let (places, p) = (&partition.places[..], partition.sparse);
        let (sums, touched) = (&mut self.sums[..], &mut self.touched[..]);
        let (mut complement, mut count) = (self.complement.sums(), 0);
        for at in listed {
            if let Some(&ahead) = list.get(at + 2 * AHEAD) {
                prefetch(rows.as_ptr().wrapping_add(ahead as usize));
            }
            let mut row = rows[list[at] as usize];
            for entry in &mut row {
                *entry = places[*entry as usize];
            }
            complement.add_ones(row)?;
            for place in if w > 0 { &row[..] } else { &[] } {
                let sum = &mut sums[*place as usize];
                if (*place as usize) < p {
                    // `touched` has an entry to spare.
                    touched[count] = *place;
                    count += usize::from(sum.rounded() == 0.0);
                }
                *sum = sum.plus(T::of(1.0));
            }
        }
        Ok(count)
    }

    /// Adds this range of the `listed` rows to FᵀF, and to the sums of a block of width `w`. Gives
    /// the count of `touched`.
    #[inline(always)]
    fn add_rows(&mut self, listed: std::ops::Range<usize>, w: usize) -> Result<usize> {
        let Partition { places, reduced, sparse: p, .. } = self.input.partition;
        let (row, places, p, order) = (self.input.rows.reader(), &places[..], *p, reduced.len());
        let (sums, touched, is_touched) =
            (&mut self.sums[..], &mut self.touched[..], &mut self.is_touched[..]);
        let [own, border, sparse] = self.entries.each_mut().map(|entries| &mut entries[..]);
        let (mut complement, mut count) = (self.complement.sums(), 0);
        let (list, ends) =
            (&self.input.partition.block_rows.indices[..], self.input.rows.ends.as_ptr());
        for at in listed {
            if let (Some(&near), Some(&far)) = (list.get(at + AHEAD), list.get(at + 2 * AHEAD)) {
                prefetch(ends.wrapping_add(far as usize));
                row(near as usize).prefetch();
            }
            let (mut in_own, mut in_border, mut in_sparse) = (0, 0, 0);
            row(list[at] as usize).for_each(
                #[inline(always)]
                |j, value| {
                    let entry = (places[j], T::of(value));
                    match entry.0 as usize {
                        place if place < p => {
                            (sparse[in_sparse], in_sparse) = (entry, in_sparse + 1)
                        }
                        place if place < order => {
                            (border[in_border], in_border) = (entry, in_border + 1);
                        }
                        _ => (own[in_own], in_own) = (entry, in_own + 1),
                    }
                },
            );
            let (own, border, sparse) =
                (&own[..in_own], &border[..in_border], &sparse[..in_sparse]);
            complement.add_border_products(sparse, border);
            complement.add_term(sparse, false)?;

            for &(place, own_value) in own {
                let c = place as usize - order;
                for entries in [own, border, sparse] {
                    for &(place, value) in entries {
                        let sum = &mut sums[place as usize * w + c];
                        *sum = sum.add_product(own_value, value);
                    }
                }
            }
            for &(place, _) in sparse.iter().filter(|_| w > 0) {
                if std::mem::replace(&mut is_touched[place as usize], 1) == 0 {
                    (touched[count], count) = (place, count + 1);
                }
            }
        }
        Ok(count)
    }

    /// Factors the block with these columns, which has touched `count` of S, and subtracts WᵀW.
    #[inline(always)]
    fn finish(&mut self, own: &[u32], count: usize) -> Result<()> {
        let Input { partition: Partition { sparse: p, .. }, matrix, penalties, .. } = self.input;
        let Self { lines, panel, sketches, .. } = self;
        let (w, m, touched, zero) =
            (own.len(), self.dense.len(), &self.touched[..count], T::of(0.0));

        // 1. Move the sums into a panel.
        let (of_sparse, rest) = self.sums.split_at_mut(p * w);
        let (of_border, of_own) = rest[..(m + w) * w].split_at_mut(m * w);
        lines.clear();
        reserve(lines, w * (w + m + count))?;
        lines.extend(of_own.iter_mut().chain(of_border).map(|sum| std::mem::replace(sum, zero)));
        lines.resize(w * (w + m + count), zero);
        for (line, &place) in lines[(w + m) * w..].chunks_exact_mut(w).zip(touched) {
            line.swap_with_slice(&mut of_sparse[place as usize * w..][..w]);
            self.is_touched[place as usize] = 0;
        }
        sketches.clear();
        for (c, j) in own.iter().map(|&j| j as usize).enumerate() {
            penalties.get(j).inspect(|&&it| lines[c * w + c] = lines[c * w + c].plus(T::of(it)));
            sketches.push(matrix.sketch(j));
        }

        // 2. Factor it.
        panel.factor(lines, (own, &matrix.norms), sketches, &mut self.pivots)?;
        panel.emit(lines, own, &mut self.diagonal)?;

        // 3. Subtract the outer product of each row of W.
        for k in 0..self.panel.order.len() {
            let (lines, c) = (&self.lines[..], self.panel.order[k].0);
            (0..m).for_each(|place| self.dense[place] = lines[(w + place) * w + c]);
            let sparse = self.entries[2].iter_mut().zip(&self.touched[..count]);
            for ((entry, &place), line) in sparse.zip(w + m..) {
                *entry = (place, lines[line * w + c]);
            }
            self.subtract_row(count)?;
        }
        Ok(())
    }

    /// [`Pass::finish`] for a block of one `column`, which most are. It needs no panel.
    #[inline(always)]
    fn finish_column(&mut self, column: u32, count: usize) -> Result<()> {
        let Input { partition, matrix, penalties, .. } = self.input;
        let (j, sums) = (column as usize, &mut self.sums[..]);
        let mut take = |place: usize| std::mem::replace(&mut sums[place], T::of(0.0));
        let penalty = T::of(penalties.get(j).copied().unwrap_or(0.0));
        let pivot = take(partition.reduced.len()).plus(penalty);
        let inverse = pivot.inverse_root();
        for (entry, place) in self.dense.iter_mut().zip(partition.sparse..) {
            *entry = take(place).times(inverse);
        }
        for (entry, &place) in self.entries[2].iter_mut().zip(&self.touched[..count]) {
            *entry = (place, take(place as usize).times(inverse));
            self.is_touched[place as usize] = 0;
        }

        // No column comes before it, so it is its own z, and is dependent only if it underflows.
        if self.pivots.accepts(column, pivot.rounded(), matrix.norms[j], &[0.0; 4])? {
            self.diagonal.reserve(1)?;
            self.diagonal.push(column, inverse.rounded().recip());
            self.diagonal.end_row();
            self.subtract_row(count)?;
        }
        Ok(())
    }

    /// Keeps the row of W that has `dense` on B and `count` entries on S, and subtracts its outer
    /// product.
    #[inline(always)]
    fn subtract_row(&mut self, count: usize) -> Result<()> {
        let (sparse, dense, row) = (&self.entries[2][..count], &self.dense[..], &mut self.coupling);
        row.reserve(dense.len() + count)?;
        let p = self.input.partition.sparse as u32;
        row.indices.extend(sparse.iter().map(|entry| entry.0));
        row.indices.extend(p..p + dense.len() as u32);
        row.values.extend(sparse.iter().map(|entry| entry.1.rounded()));
        row.values.extend(dense.iter().map(|entry| entry.rounded()));
        row.end_row();

        let mut complement = self.complement.sums();
        complement.subtract_border_products(sparse, dense);
        complement.add_term(sparse, true)
    }
}
