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

use super::complement::{Complement, Terms};
use super::partition::Partition;
use crate::error::Result;
use crate::exec::memory::{reserve, zeros};
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::simd::{dispatch, prefetch};
use crate::linalg::sparse::{Panel, Pivots, Rows, Scalar, Sketch, Triangle};
use crate::solve::sparse::normal::{Gram, NormalMatrix};

/// How many rows ahead their entries are fetched. A block's rows may lie anywhere.
const AHEAD: usize = 8;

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
    let input = Input { runtime, rows, partition, matrix, penalties };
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
    matrix: &'a NormalMatrix,
    /// Empty for none.
    penalties: &'a [f64],
}

struct Pass<'a, T> {
    input: Input<'a>,
    factor: Rows,
    complement: Complement<T>,
    pivots: Pivots,
    /// Eₖᵀ[S B Eₖ] for the block at hand, as a line of w entries for each place. Zero between
    /// blocks.
    sums: Vec<T>,
    /// The places of S that the block touches, and a mark on each of those.
    touched: Vec<u32>,
    is_touched: Vec<u8>,
    /// Those sums as a panel: lines for its own columns, for B, and for `touched`. `columns` names
    /// them.
    lines: Vec<T>,
    columns: Vec<u32>,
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
            factor: Rows::with_capacity(blocks, room)?,
            complement: Complement::new((p, m), Terms { added: terms()?, subtracted: terms()? })?,
            pivots: input.matrix.pivots(level),
            sums: zeros((p + m + partition.widest) * partition.widest)?,
            touched: zeros(p)?,
            is_touched: zeros(p)?,
            lines: Vec::new(),
            columns: Vec::new(),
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
                // Most blocks have one column, and their loops over w then compile to nothing.
                let (own, rows) = (partition.block_columns.columns(block), lists.range(block));
                if let [column] = *own {
                    let count = self.add_rows(rows, 1)?;
                    self.finish(&[column], count)?;
                } else {
                    let count = self.add_rows(rows, own.len())?;
                    self.finish(own, count)?;
                }
            }
            for rows in pieces(loose, 1024) {
                runtime.check()?;
                self.add_rows(rows, 0)?;
            }
            Ok(())
        })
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
        let Input { partition: Partition { reduced, sparse: p, .. }, matrix, penalties, .. } =
            self.input;
        let Self { lines, columns, panel, sketches, .. } = self;
        let (w, m, touched, zero) =
            (own.len(), self.dense.len(), &self.touched[..count], T::of(0.0));

        // 1. Move the sums into a panel.
        let (of_sparse, rest) = self.sums.split_at_mut(p * w);
        let (of_border, of_own) = rest[..(m + w) * w].split_at_mut(m * w);
        columns.clear();
        reserve(columns, w + m + count)?;
        columns.extend(own.iter().chain(&reduced[*p..]));
        columns.extend(touched.iter().map(|&place| reduced[place as usize]));
        lines.clear();
        reserve(lines, w * columns.len())?;
        lines.extend(of_own.iter_mut().chain(of_border).map(|sum| std::mem::replace(sum, zero)));
        lines.resize(w * columns.len(), zero);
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
        panel.emit(lines, columns, &mut self.factor)?;

        // 3. Subtract the outer product of each row of W.
        let (lines, dense, sparse) =
            (&lines[..], &mut self.dense[..], &mut self.entries[2][..count]);
        let mut complement = self.complement.sums();
        for &(c, _) in &panel.order {
            (0..m).for_each(|place| dense[place] = lines[(w + place) * w + c]);
            for ((entry, &place), line) in sparse.iter_mut().zip(touched).zip(w + m..) {
                *entry = (place, lines[line * w + c]);
            }
            complement.subtract_border_products(sparse, dense);
            complement.add_term(sparse, true)?;
        }
        Ok(())
    }
}
