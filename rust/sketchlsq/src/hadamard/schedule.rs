//! The taps of the pruned transform, their order, and the shape of its tile.
//!
//! A block of B rows costs log₂ B stages for each entry, and one trip over all the taps. So B
//! should be at least their number, and otherwise small enough for the tile to stay in cache.

use crate::error::Result;
use crate::exec::memory;
use crate::exec::partition::WANTED_TASKS;
use crate::exec::simd::Real;
use crate::matrix::Operand;

/// Rows that take three passes of radix 8.
const SECTION: usize = 512;
/// The fewest columns that are worth a tile of rows.
const LEAST_COLS: usize = 8;
/// The fewest bytes of a row that are fetched at nearly full speed.
const SHORT_PIECE: usize = 512;

/// One term of an output: ± one row of H·D.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tap {
    pub row: usize,
    pub output: u32,
    pub negative: bool,
}

impl Tap {
    /// `value` times the term's sign in the block that starts at input row `base`.
    #[inline(always)]
    pub(super) fn signed<T: Real>(self, base: usize, value: T) -> T {
        value.negated_if((self.row & base).count_ones() + u32::from(self.negative))
    }
}

/// The block for one column at a time. Its taps are scalar, and so cost more.
pub(super) fn column_block<T>(taps: usize, rows: usize) -> usize {
    let cached = (128 << 10) / size_of::<T>();
    (16 * taps).clamp(2048, cached).max(taps).min(rows).next_power_of_two()
}

/// Into how many parts the rows of `input` may be cut, for panels of this `width`.
///
/// The tiles and sums of all parts take at most a quarter of its memory. A single panel may take
/// more, since its parts are the only tasks.
pub(super) fn most_parts(input: &Operand<'_>, block: usize, outputs: usize, width: usize) -> usize {
    let least_rows = if input.cols() > width { 4 * (block + outputs) } else { 2 * block };
    (input.rows().next_multiple_of(block) / least_rows).max(1)
}

/// For a tile of `block` rows of up to `width` entries.
pub(super) struct Schedule {
    pub block: usize,
    pub width: usize,
    /// Rows of a block that are transformed together. The stages above wait until taps need them.
    pub section: usize,
    /// Here `output` is a slot of the accumulator.
    pub taps: Vec<Tap>,
    /// The slot of each output.
    pub slots: Vec<u32>,
}

impl Schedule {
    /// None if `input` is better taken one column at a time.
    pub fn of<T>(taps: &[Tap], outputs: usize, input: &Operand<'_>) -> Result<Option<Self>> {
        // Columns are worth transposing if the taps would cost more than the transform.
        let count = taps.len();
        let suits_rows =
            input.view.is_row_major() || (count >= input.rows() / 2 && input.rows() <= 8192);
        if !suits_rows || input.cols() < LEAST_COLS {
            return Ok(None);
        }
        let block =
            (2 * count).clamp(2048, 4096).max(count / 4).min(input.rows()).next_power_of_two();
        let section = SECTION.max(block / 8).min(block);

        // Short pieces of rows are fetched slowly: pieces of 256 bytes take over twice as long as
        // whole rows. But the tile and the sums must stay in the last-level cache.
        let row_bytes = match block + outputs {
            _ if !input.view.is_row_major() => 128,
            ..=8192 => 1024,
            8193..=10_240 => 512,
            _ => 256,
        };
        let mut width = row_bytes / size_of::<T>();
        // Narrower panels are a cheaper way to more tasks than shorter parts.
        let tasks = |width| input.cols().div_ceil(width) * most_parts(input, block, outputs, width);
        let entry = input.view.precision().bytes();
        while width * entry > SHORT_PIECE && tasks(width) < WANTED_TASKS * 3 / 4 {
            width /= 2;
        }

        // In this order the tile, and with one tap an output the accumulator too, are read in
        // sequence.
        memory::ensure_available(20.0 * count as f64)?;
        let mut taps = taps.to_vec();
        taps.sort_unstable_by_key(|tap| (tap.row & (section - 1), tap.row, tap.output));
        let (mut slots, mut next) = (vec![u32::MAX; outputs], 0..);
        for tap in &mut taps {
            let slot = &mut slots[tap.output as usize];
            if *slot == u32::MAX {
                *slot = next.next().unwrap_or(0);
            }
            tap.output = *slot;
        }
        let unused = slots.iter_mut().filter(|slot| **slot == u32::MAX);
        unused.zip(next).for_each(|(slot, number)| *slot = number);
        Ok(Some(Self { block, width, section, taps, slots }))
    }
}
