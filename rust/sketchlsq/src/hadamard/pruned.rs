//! A few signed sums of rows of H·D, applied in one pass over the input and without padding it.
//!
//! H of order N is H_{N/B} ⊗ H_B. So transform one block of B rows in cache, and add its row
//! `i mod B` to each output that uses row i, with the sign (−1)^popcount((i div B) & block number).
//! Blocks with no input are skipped, which covers both padding and a range of rows.
//!
//! That is the O(n log m) transform that Drineas, Mahoney, Muthukrishnan and Sarlós (*Faster least
//! squares approximation*, 2011, section 3) take from Ailon and Liberty (2009).

use std::ops::Range;

use super::blocked::transform;
use super::butterfly::{LEAF_BYTES, Strips};
use super::load::{Loader, WIDEST};
use super::schedule::{Schedule, Tap, column_block, most_parts};
use crate::error::{Result, require};
use crate::exec::lookahead::Lookahead;
use crate::exec::memory;
use crate::exec::panels::{Panel, Panels};
use crate::exec::partition::{part, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch, prefetch};
use crate::linalg::vector::add_scaled_with;
use crate::matrix::Operand;
use crate::random::Stream;

#[derive(Clone, Debug)]
pub(crate) struct PrunedTransform {
    pub inputs: usize,
    pub outputs: usize,
    pub taps: Vec<Tap>,
    /// Whether tap k is all of output k.
    pub is_sampling: bool,
    /// The diagonal of D, or none for the identity.
    pub signs: Option<Stream>,
    pub scale: f64,
}

impl PrunedTransform {
    /// Output k is row `rows[k]`.
    pub fn sampling(
        inputs: usize,
        rows: &[usize],
        signs: Option<Stream>,
        scale: f64,
    ) -> Result<Self> {
        require!(u32::try_from(rows.len()).is_ok(), "indices", "at most 2³² − 1 are supported");
        let mut taps = memory::reserved(rows.len())?;
        taps.extend(rows.iter().zip(0..).map(|(&row, output)| Tap {
            row,
            output,
            negative: false,
        }));
        Ok(Self { inputs, outputs: rows.len(), taps, is_sampling: true, signs, scale })
    }

    /// Adds the transform of `input`, taken as the rows from `start` on, to the column-major `out`.
    pub fn accumulate<T: Real>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: &mut [T],
    ) -> Result<()> {
        if input.rows() == 0 || out.is_empty() {
            return Ok(());
        }

        // Choose the tile. If it has rows, sort the taps for it.
        let schedule = Schedule::of::<T>(&self.taps, self.outputs, input)?;
        let (block, width, slots) = match &schedule {
            Some(schedule) => (schedule.block, schedule.width, Some(&*schedule.slots)),
            None => {
                // The columns of a panel share the signs of each block.
                let block = column_block::<T>(self.taps.len(), input.rows());
                (block, ((1 << 17) / (block + self.outputs)).max(16), None)
            }
        };

        // Share out panels of columns, and runs of blocks within each.
        let blocks = start / block..(start + input.rows()).div_ceil(block);
        let is_worth_aligning = schedule.is_some() && input.cols() > 4 * width;
        let panels = Panels {
            rows: self.outputs,
            width,
            lead: if is_worth_aligning { input.view.row_misalignment() } else { 0 },
            most_parts: most_parts(input, block, self.outputs, width),
            terms: blocks.len(),
            work: input.entry_count().saturating_add(out.len()),
            scale: self.scale,
            slots,
        };
        panels.sum_into(runtime, out, &|cols, parts, index| {
            let mine = part(blocks.len(), parts, index);
            let rows = (blocks.start + mine.start) * block..(blocks.start + mine.end) * block;
            let job = Job { runtime, of: self, input: input.col_range(cols), start, rows };
            match &schedule {
                Some(schedule) => job.by_rows(schedule),
                None => job.by_columns(block),
            }
        })
    }

    /// Writes the transpose of the transform times `input` to the column-major `out`.
    pub fn adjoint<T: Real>(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        out: &mut [T],
    ) -> Result<()> {
        let (n, values) = (self.inputs, input.to_vec::<T>()?);
        let (block, scale) = (column_block::<T>(self.taps.len(), n), T::narrow(self.scale));
        let per_task = block.max(1 << 17);

        // A task has a run of blocks of one column, or several whole columns.
        let run = |first: usize, top: usize, out: &mut [T]| {
            let (mut tile, mut negative) = (Scratch::<T>::stale(block)?, Scratch::new(block)?);
            for rows in pieces(0..out.len().min(n), block) {
                let base = top + rows.start;
                self.draw_signs(base, &mut negative);
                let columns = values[first * self.outputs..].chunks(self.outputs);
                for (out, values) in out.chunks_mut(n).zip(columns) {
                    let tile = &mut *tile;
                    tile.fill(T::zeroed());
                    dispatch!(|_simd| for tap in &self.taps {
                        tile[tap.row & (block - 1)] +=
                            tap.signed(base, scale * values[tap.output as usize]);
                    });
                    transform(tile, block, 1, 1.0);
                    let signed = out[rows.clone()].iter_mut().zip(&*tile).zip(&*negative);
                    dispatch!(|_simd| for ((to, value), &negative) in signed {
                        *to = value.negated_if(negative.into());
                    });
                }
            }
            Ok(())
        };
        let (work, count) = (out.len(), (per_task / n).max(1));
        runtime.for_each(work, out.chunks_mut(count * n).enumerate(), |(group, out)| {
            runtime.for_each(out.len(), out.chunks_mut(per_task).enumerate(), |(piece, out)| {
                run(group * count, piece * per_task, out)
            })
        })
    }

    /// H·D times `input`, taken as the rows from `start` on: all rows, of `width` entries each, and
    /// without the scale.
    pub fn transform_whole<T: Real>(
        &self,
        input: &Operand<'_>,
        start: usize,
        width: usize,
    ) -> Result<Scratch<T>> {
        let order = self.inputs.next_power_of_two();
        let (mut tile, mut negative) = (Scratch::new(order * width)?, Scratch::new(order)?);
        self.draw_signs(0, &mut negative);
        Loader { input: *input, start, width }.fill(
            &mut tile,
            0,
            &negative,
            &mut Lookahead::default(),
        );
        Ok(tile)
    }

    /// Multiplies `out` by column `index` of a transform from [`PrunedTransform::sampling`].
    pub fn multiply_by_column<T: Real>(&self, index: usize, out: &mut [T]) {
        let size = T::narrow(self.entry_of_diagonal(index));
        dispatch!(|_simd| for (out, tap) in out.iter_mut().zip(&self.taps) {
            *out *= tap.signed(index, size);
        });
    }

    /// Entry `index` of the diagonal of D, times the scale.
    pub fn entry_of_diagonal(&self, index: usize) -> f64 {
        let mut negative = [0];
        self.draw_signs(index, &mut negative);
        self.scale.negated_if(negative[0].into())
    }

    /// `negative` starts as zeros.
    fn draw_signs(&self, base: usize, negative: &mut [u8]) {
        self.signs.inspect(|stream| stream.fill_bits(base, negative));
    }
}

/// One task: some whole blocks of a panel of columns.
struct Job<'a> {
    runtime: &'a dyn Runtime,
    of: &'a PrunedTransform,
    input: Operand<'a>,
    start: usize,
    rows: Range<usize>,
}

impl Job<'_> {
    /// The input from its row `base` on.
    fn input_from(&self, base: usize) -> Operand<'_> {
        self.input.row_range(base.saturating_sub(self.start)..self.input.rows())
    }

    fn by_rows<T: Real>(&self, schedule: &Schedule) -> Result<Panel<T>> {
        let Schedule { block, section, ref taps, .. } = *schedule;
        let width = self.input.cols().next_multiple_of(WIDEST);
        let mut sums = Panel::<T>::row_major(self.of.outputs, width)?;
        let (mut tile, mut negative) = (Scratch::<T>::stale(block * width)?, Scratch::new(block)?);
        let sections = block / section;
        let strip = if sections == 1 {
            section
        } else {
            LEAF_BYTES.div_ceil(width * size_of::<T>() * sections)
        };
        let loader = Loader { input: self.input, start: self.start, width };
        let mut ahead = Loader::lookahead::<T>(&self.input_from(self.rows.start), true, 0);
        for base in self.rows.clone().step_by(block) {
            self.runtime.check()?;
            self.of.draw_signs(base, &mut negative);
            for (rows, tile) in pieces(0..block, section).zip(tile.chunks_mut(section * width)) {
                loader.fill(tile, base + rows.start, &negative[rows], &mut ahead);
            }

            // The last stages run strip by strip, so that the taps find their rows in cache.
            let (sums, mut pending) = (&mut *sums.data, &taps[..]);
            for rows in pieces(0..section, strip) {
                if sections > 1 {
                    let entries = rows.start * width..rows.end * width;
                    Strips::at(&mut tile, sections, entries).combine(&mut ahead);
                }
                let (tile, mut cursor) = (&*tile, ahead);
                dispatch!(|simd| while let [tap, rest @ ..] = pending
                    && tap.row & (section - 1) < rows.end
                {
                    let from = &tile[(tap.row & (block - 1)) * width..][..width];
                    let to = &mut sums[tap.output as usize * width..];
                    for line in (0..width).step_by(memory::CACHE_LINE / size_of::<T>()) {
                        prefetch(to.as_ptr().wrapping_add(line).wrapping_byte_add(2048));
                    }
                    add_scaled_with(simd, to, tap.signed(base, T::narrow(1.0)), from);
                    cursor.step();
                    pending = rest;
                });
                ahead = cursor;
            }
        }
        Ok(sums)
    }

    fn by_columns<T: Real>(&self, block: usize) -> Result<Panel<T>> {
        let mut sums = Panel::<T>::column_major(self.of.outputs, self.input.cols())?;
        let (mut tile, mut negative) = (Scratch::<T>::stale(block)?, Scratch::new(block)?);
        for base in self.rows.clone().step_by(block) {
            self.runtime.check()?;
            self.of.draw_signs(base, &mut negative);
            let height = base + block - base.max(self.start);
            let mut ahead = Loader::lookahead::<T>(&self.input_from(base), false, height);
            for (j, sums) in sums.data.chunks_mut(self.of.outputs).enumerate() {
                let input = self.input.col_range(j..j + 1);
                Loader { input, start: self.start, width: 1 }
                    .fill(&mut tile, base, &negative, &mut ahead);
                self.add_taps(&tile, base, sums);
            }
        }
        Ok(sums)
    }

    fn add_taps<T: Real>(&self, tile: &[T], base: usize, sums: &mut [T]) {
        /// A tile of more bytes is beyond the second-level cache.
        const NEAR: usize = 512 << 10;
        let (taps, mask) = (&self.of.taps[..], tile.len() - 1);
        let tile = &tile[..=mask];
        if self.of.is_sampling && base == 0 && size_of_val(tile) <= NEAR {
            sums.iter_mut().zip(taps).for_each(|(sum, tap)| *sum += tile[tap.row & mask]);
        } else if self.of.is_sampling && size_of_val(tile) <= NEAR {
            dispatch!(|_simd| for (sum, tap) in sums.iter_mut().zip(taps) {
                *sum += tap.signed(base, tile[tap.row & mask]);
            });
        } else {
            dispatch!(|_simd| for (t, tap) in taps.iter().enumerate() {
                taps.get(t + 64).inspect(|later| prefetch(&tile[later.row & mask]));
                sums[tap.output as usize] += tap.signed(base, tile[tap.row & mask]);
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::MatrixView;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times, transpose};
    use crate::random::Purpose;

    #[test]
    fn a_range_of_rows_matches_the_sampled_matrix() {
        let (n, start, picks) = (5000, 1234, [4999, 0, 77, 77, 8191]);
        let stream = Stream::new(0, Purpose::Signs, 0);
        let transform = PrunedTransform::sampling(n, &picks, Some(stream), 0.5).unwrap();
        let mut negative = vec![0; n];
        stream.fill_bits(0, &mut negative);
        let s = matrix(5, n, |i, j| {
            0.5 * (-1.0_f64).powi((picks[i] & j).count_ones() as i32 + i32::from(negative[j]))
        });

        let (a, y) = (noise(n - start, 9, 0), noise(5, 2, 1));
        let (expected, by_rows) = (times(&s.block(0..5, start..n).unwrap(), &a), transpose(&a));
        for view in [a.view(), MatrixView::row_major(&by_rows.data, a.rows, 9).unwrap()] {
            let mut out = matrix(5, 9, |_, _| 0.0);
            transform.accumulate(&Serial, &view.into(), start, &mut out.data).unwrap();
            assert_close(&out, &expected, 1e-13);
        }
        let mut lifted = noise(n, 2, 2);
        transform.adjoint(&Serial, &y.view().into(), &mut lifted.data).unwrap();
        assert_close(&lifted, &inner(&s, &y), 1e-14);
    }
}
