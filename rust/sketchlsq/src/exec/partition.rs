//! Cutting a range of rows or columns into tasks, by its length alone.

use std::ops::Range;

/// The tasks that a large loop should have ready at once: one for each core of a large machine.
pub(crate) const WANTED_TASKS: usize = 32;

/// Piece `index` of `0..len` cut into `parts` nearly equal pieces.
pub(crate) fn part(len: usize, parts: usize, index: usize) -> Range<usize> {
    let edge = |i: usize| (len as u128 * i as u128 / parts as u128) as usize;
    edge(index)..edge(index + 1)
}

/// How many pieces of at least `least` to cut `len` into: a power of two, so that they share evenly.
pub(crate) fn part_count(len: usize, least: usize) -> usize {
    1 << (len / least.max(1)).clamp(1, 64).ilog2()
}

/// A measure of work, which can pass `usize` on a 32-bit target.
pub(crate) fn volume<const N: usize>(sides: [usize; N]) -> usize {
    sides.into_iter().fold(1, usize::saturating_mul)
}

/// `range` in consecutive pieces of at most `size`.
pub(crate) fn pieces(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(size).map(move |start| start..end.min(start.saturating_add(size)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_and_pieces_tile_their_range() {
        let whole = Vec::from_iter(0..103);
        assert_eq!(Vec::from_iter((0..8).flat_map(|index| part(103, 8, index))), whole);
        assert_eq!(Vec::from_iter(pieces(0..103, 10).flatten()), whole);
        assert_eq!([0, 25, 70, 1 << 20].map(|len| part_count(len, 10)), [1, 2, 4, 64]);
    }
}
