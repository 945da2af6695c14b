//! Fills a tile with H·D times a block of the input.
//!
//! The first three stages are done as the entries are read, with the signs and any change of
//! precision, so that loading costs no pass of its own.

use std::ops::Range;

use bytemuck::Zeroable;
use faer::MatRef;
use pulp::Simd;

use super::blocked::transform_by_leaves;
use super::butterfly::{Butterflies, LEAF_BYTES, transform_in_cache};
use crate::exec::lookahead::Lookahead;
use crate::exec::simd::{Real, as_lanes, dispatch, lanes, load_as};
use crate::matrix::{Operand, with_entries};

const RADIX: usize = 8;
/// Lanes of the widest vector. A tile's width is 1, or a multiple of this.
pub(super) const WIDEST: usize = 16;

/// Rows `start..` of a matrix whose other rows are zero, for tiles with rows of `width` entries.
pub(super) struct Loader<'a> {
    pub input: Operand<'a>,
    pub start: usize,
    pub width: usize,
}

impl Loader<'_> {
    /// For reading `input` into tiles of `T`: by rows, or else by columns, `height` rows of each.
    pub fn lookahead<T>(input: &Operand<'_>, by_rows: bool, height: usize) -> Lookahead {
        fn of<U, T>(lines: MatRef<'_, U>, run: usize, pace: usize) -> Lookahead {
            let pace = (pace * size_of::<U>()).div_ceil(size_of::<T>());
            let run = if lines.col_stride() == 1 { run.min(lines.ncols()) } else { 0 };
            Lookahead::new(lines.as_ptr(), run, lines.row_stride().max(run as isize), pace)
        }
        with_entries!(input.view, |a| match by_rows {
            true => of::<_, T>(a, usize::MAX, 4).with_lead(32 << 10),
            false => of::<_, T>(a.transpose(), height, 2),
        })
    }

    /// `tile` ← H·D·(the rows from `base` on), where `negative` has a 1 for each −1 of D.
    pub fn fill<T: Real>(
        &self,
        tile: &mut [T],
        base: usize,
        negative: &[u8],
        ahead: &mut Lookahead,
    ) {
        let Self { ref input, start, width } = *self;
        let mut top = base;
        // A leaf is a whole number of passes of radix 8, since each pass costs the same.
        let most = match width * size_of::<T>() {
            _ if width == 1 => LEAF_BYTES / size_of::<T>(),
            ..=512 => RADIX * RADIX * width,
            _ => RADIX * width,
        };
        transform_by_leaves(
            tile,
            (tile.len() / width, width),
            most,
            ahead,
            &mut |leaf, _, ahead| {
                let rows = top..top + leaf.len() / width;
                let present = rows.start.max(start)..rows.end.min(start + input.rows());
                top = rows.end;
                if present.is_empty() {
                    return leaf.fill(T::zeroed());
                }
                let part = input.row_range(present.start - start..present.end - start);
                let (height, stored) = part.view.shape();
                ahead.consume(height * stored * part.view.precision().bytes());

                let (above, negative) =
                    (present.start - rows.start, &negative[rows.start - base..rows.end - base]);
                let span = match width {
                    1 => load_column(&part, above, leaf, negative, ahead),
                    _ => load_rows(&part, above, leaf, negative, ahead),
                };
                if span.is_none() {
                    for (row, &negative) in leaf.chunks_mut(width).zip(negative) {
                        row.iter_mut().for_each(|value| *value = value.negated_if(negative.into()));
                    }
                }
                transform_in_cache(leaf, span.unwrap_or(width), leaf.len(), ahead);
            },
        );
    }
}

/// Puts `input` into `leaf` from row `above` on, with zeros elsewhere, and does [`first_stages`].
/// Whole groups of vectors are read where they lie, and the rest is copied first.
fn load_column<T: Real>(
    input: &Operand<'_>,
    above: usize,
    leaf: &mut [T],
    negative: &[u8],
    ahead: &mut Lookahead,
) -> Option<usize> {
    const GROUP: usize = RADIX * WIDEST;
    let (height, mut direct) = (input.rows(), 0);
    let (end, mut span) = ((above + height).next_multiple_of(GROUP).min(leaf.len()), None);
    if let Some(view) = input.plain().filter(|_| above == 0 && height >= GROUP) {
        let whole = height - height % GROUP;
        span = with_entries!(view.row_range(0..whole), |a| first_stages(
            Some(a),
            &mut leaf[..whole],
            (0..1, 1),
            &negative[..whole],
            ahead
        ));
        direct = span.map_or(0, |_| whole);
    }
    leaf[..above].fill(T::zeroed());
    leaf[above + height..].fill(T::zeroed());
    if direct == end {
        return span;
    }
    input.row_range(direct..height).load_columns(&mut leaf[above + direct..], height);
    first_stages::<T, T>(None, &mut leaf[direct..end], (0..1, 1), &negative[direct..end], ahead)
}

/// The same for a leaf of several columns.
fn load_rows<T: Real>(
    input: &Operand<'_>,
    above: usize,
    leaf: &mut [T],
    negative: &[u8],
    ahead: &mut Lookahead,
) -> Option<usize> {
    let ((height, stored), width) = (input.view.shape(), leaf.len() / negative.len());
    let (whole, mut span) = (stored - stored % WIDEST, None);
    if height == negative.len() && whole > 0 && input.roots.is_none() && input.scales.is_none() {
        span = with_entries!(input.view.col_range(0..whole), |a| first_stages(
            Some(a),
            leaf,
            (0..whole, width),
            negative,
            ahead
        ));
    }
    let direct = span.map_or(0, |_| whole);
    if direct == width {
        return span;
    }
    for (i, row) in leaf.chunks_mut(width).enumerate() {
        let is_present = (above..above + height).contains(&i);
        row[if is_present { input.cols() } else { 0 }..].fill(T::zeroed());
    }
    input.col_range(direct..input.cols()).load_rows(&mut leaf[above * width + direct..], width);
    first_stages::<T, T>(None, leaf, (direct..width, width), negative, ahead)
}

/// Writes to columns `cols` of `leaf` the first stages of H·D·`source`, or of H·D times themselves.
/// Gives the number of entries that each sum then spans, or none if the layout does not suit.
fn first_stages<U: Real, T: Real>(
    source: Option<MatRef<'_, U>>,
    leaf: &mut [T],
    (cols, width): (Range<usize>, usize),
    negative: &[u8],
    ahead: &mut Lookahead,
) -> Option<usize> {
    let (rows, count) = (leaf.len() / width, cols.len());
    assert!(negative.len() == rows && cols.end <= width);
    let to = leaf.as_mut_ptr().wrapping_add(cols.start);
    let (from, stride) = match source {
        None if size_of::<U>() == size_of::<T>() => (to.cast_const().cast::<U>(), width as isize),
        Some(a) if a.shape() == (rows, count) && (width == 1 || a.col_stride() == 1) => {
            (a.as_ptr(), a.row_stride())
        }
        _ => return None,
    };
    dispatch!(|simd| {
        let step = lanes_of::<_, T>(simd);
        if width == 1 && stride == 1 && rows.is_multiple_of(RADIX * step) {
            // SAFETY: both hold `rows` adjacent entries, a multiple of `RADIX` vectors.
            unsafe { of_column(simd, from, to, negative, ahead) };
            Some(RADIX * step)
        } else if width > 1 && count.is_multiple_of(step) && rows.is_multiple_of(RADIX) {
            // SAFETY: both hold `rows` rows, a multiple of `RADIX`, of `count` adjacent entries.
            unsafe { of_rows(simd, (from, stride), (to, width), count, negative, ahead) };
            Some(RADIX * width)
        } else {
            None
        }
    })
}

#[inline(always)]
fn lanes_of<S: Simd, T: Real>(_: S) -> usize {
    lanes::<S, T>()
}

/// # Safety
/// `from` can be read, and `to` written, for `negative.len()` entries. They are equal or disjoint.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
unsafe fn of_column<S: Simd, U: Real, T: Real>(
    simd: S,
    from: *const U,
    to: *mut T,
    negative: &[u8],
    ahead: &mut Lookahead,
) {
    let (step, butterflies, mut cursor) = (lanes::<S, T>(), Butterflies::<S, T>::new(simd), *ahead);
    for (group, negative) in negative.chunks_exact(RADIX * step).enumerate() {
        let first = group * RADIX * step;
        let mut vectors = [T::Vector::<S>::zeroed(); RADIX];
        for i in 0..RADIX {
            // SAFETY: the vector lies within this chunk of `negative`.
            vectors[i] = unsafe { load_as::<S, U, T>(from.add(first + i * step)) };
            let entries = as_lanes::<T, _>(&mut vectors[i]);
            for lane in 0..step {
                entries[lane] = entries[lane].negated_if(negative[i * step + lane].into());
            }
            vectors[i] = butterflies.within(vectors[i]);
        }
        butterflies.across(&mut vectors);
        // SAFETY: the same entries.
        unsafe { to.add(first).cast::<[T::Vector<S>; RADIX]>().write_unaligned(vectors) };
        cursor.step();
    }
    *ahead = cursor;
}

/// # Safety
/// `from` can be read, and `to` written, for `negative.len()` rows of `count` entries, at their
/// strides. They are equal or disjoint, and `count` is a multiple of the lanes.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
unsafe fn of_rows<S: Simd, U: Real, T: Real>(
    simd: S,
    (from, stride): (*const U, isize),
    (to, width): (*mut T, usize),
    count: usize,
    negative: &[u8],
    ahead: &mut Lookahead,
) {
    let (step, butterflies, mut cursor) = (lanes::<S, T>(), Butterflies::<S, T>::new(simd), *ahead);
    for (group, negative) in negative.as_chunks::<RADIX>().0.iter().enumerate() {
        let mut signs = [T::Vector::<S>::zeroed(); RADIX];
        for i in 0..RADIX {
            signs[i] = T::splat(simd, T::narrow(1.0).negated_if(negative[i].into()));
        }
        let from = from.wrapping_offset((group * RADIX) as isize * stride);
        let to = to.wrapping_add(group * RADIX * width);
        for j in (0..count / step).map(|vector| vector * step) {
            let mut vectors = [T::Vector::<S>::zeroed(); RADIX];
            for i in 0..RADIX {
                // SAFETY: row i of this group exists, and the vector ends by `count`.
                let entries =
                    unsafe { load_as::<S, U, T>(from.offset(i as isize * stride).add(j)) };
                vectors[i] = T::times(simd, entries, signs[i]);
            }
            butterflies.across(&mut vectors);
            for i in 0..RADIX {
                // SAFETY: the same entries.
                unsafe { to.add(i * width + j).cast::<T::Vector<S>>().write_unaligned(vectors[i]) };
            }
            cursor.step();
        }
    }
    *ahead = cursor;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::MatrixView;
    use crate::matrix::testing::{assert_close, hadamard, matrix, noise, times, transpose};

    #[test]
    fn whole_and_partial_tiles_match_the_matrix_in_both_precisions() {
        for (len, width, rows) in
            [(256, 1, 0..256), (256, 1, 3..200), (4, 1, 0..4), (16, 16, 0..16), (16, 16, 5..9)]
        {
            let (a, negative) = (
                noise(rows.len(), width, 0),
                Vec::from_iter((0..len).map(|i| u8::from(i % 3 == 0))),
            );
            let signed = matrix(len, width, |i, j| match rows.contains(&i) {
                true => a[(i - rows.start, j)].negated_if(negative[i].into()),
                false => 0.0,
            });
            let (expected, by_rows) = (transpose(&times(&hadamard(len), &signed)), transpose(&a));
            let input = MatrixView::row_major(&by_rows.data, a.rows, width).unwrap().into();
            let loader = Loader { input, start: rows.start, width };
            at_every_level(|| {
                let (mut double, mut single) = (expected.clone(), vec![1_f32; len * width]);
                loader.fill(&mut double.data, 0, &negative, &mut Lookahead::default());
                loader.fill(&mut single, 0, &negative, &mut Lookahead::default());
                assert_close(&double, &expected, 1e-14);
                assert_close(
                    &matrix(width, len, |j, i| single[i * width + j].into()),
                    &expected,
                    1e-6,
                );
            });
        }
    }
}
