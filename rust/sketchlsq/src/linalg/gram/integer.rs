//! The Gram kernel in 16-bit integers, of which a vector multiplies twice as many as of `f32`.
//!
//! Each column of a chunk is multiplied by a scale s and rounded, to a vector q with ‖q‖₂² < 2³¹.
//! By the Cauchy–Schwarz inequality, every partial sum of qᵢᵀqⱼ then fits in 32 bits, and so is
//! exact. The sums are divided by sᵢ·sⱼ and added up in `f64`. The result is the Gram matrix of
//! A + E, where E is measured, and is about 10⁻⁴ of each column's norm.

use bytemuck::{Pod, cast, cast_slice, cast_slice_mut};

use super::rows::{DEPTH, Rows};
use super::squares::{Kernel, Square};
use crate::error::Result;
#[cfg(target_arch = "x86_64")]
use crate::exec::level::Level;
use crate::exec::level::level;
use crate::exec::scratch::Scratch;
use crate::exec::simd::dispatch;

/// The most that ‖s·a‖₂ may be: 2^15.5, less what rounding can add.
const MOST_NORM: f32 = 46_300.0;
const MOST_ENTRY: f32 = 32_760.0;
/// With this scale, entries whose squares underflow round to zero.
const MOST_SCALE: f32 = 1e18;
/// A scale keeps three significant bits. So a column of small whole numbers stays whole, and E = 0.
const SCALE_BITS: u32 = !0 << 21;
/// 1.5·2²³. Adding it rounds a small number to an integer, which stands in the low bits of the sum.
const ROUNDER: f32 = 12_582_912.0;

/// ‖E‖ ÷ ‖A‖ in a usual column, for a scale that is a tenth below its limit.
pub const USUAL_ERROR: f64 = 1.1e-4;
/// The largest whole numbers that are never rounded, unless their column is centred.
pub const EXACT_UP_TO: f64 = (MOST_NORM as f64) / 16.0 / 4.0;

/// Vectors across a panel.
const VECTORS: usize = 3;
/// The columns of a panel for AVX2, and for the other kernels.
const NARROW_PANEL: usize = VECTORS * 8;
const WIDE_PANEL: usize = VECTORS * 16;
/// A panel has a row of words for each pair of rows. Then come 1 ÷ s and ‖E‖² for each column, in
/// `f64`, which take two rows each.
const PAIRS: usize = DEPTH / 2;
const PANEL_ROWS: usize = PAIRS + 4;
/// Pairs in each turn of the inner loop.
const GROUP: usize = 2;

/// The instruction that multiplies pairs of 16-bit integers, and adds each pair's products.
#[derive(Clone, Copy, PartialEq)]
pub enum Integers {
    /// No such instruction: plain loops, which are slow.
    Portable,
    /// `vpmaddwd`. Only `at_this_level` makes these two, which shows that the processor has them.
    #[cfg(target_arch = "x86_64")]
    Avx2(Detected),
    /// `vpdpwssd`.
    #[cfg(target_arch = "x86_64")]
    Avx512(Detected),
}

#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy, PartialEq)]
pub struct Detected(());

impl Integers {
    /// AVX-512 without `vpdpwssd` multiplies integers no faster than `f32`, and so has no kernel.
    pub fn at_this_level() -> Self {
        match level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(_) => Self::Avx2(Detected(())),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(_) if is_x86_feature_detected!("avx512vnni") => {
                Self::Avx512(Detected(()))
            }
            _ => Self::Portable,
        }
    }

    fn width(self) -> usize {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => NARROW_PANEL,
            _ => WIDE_PANEL,
        }
    }
}

impl Kernel for Integers {
    type Word = i32;

    fn panel(&self) -> (usize, usize) {
        (self.width(), PANEL_ROWS * self.width())
    }

    fn pack(&self, rows: Rows<'_>, panels: &mut [i32]) -> Result<()> {
        /// Columns that stay in the second-level cache as `f32`.
        const AT_ONCE: usize = 192;
        let ((width, panel_len), depth, cols) = (self.panel(), rows.a.rows(), rows.widths().1);
        let mut floats = Scratch::<f32>::compact(DEPTH * AT_ONCE)?;
        for (group, panels) in panels.chunks_mut(AT_ONCE / width * panel_len).enumerate() {
            let own = group * AT_ONCE..cols.min((group + 1) * AT_ONCE);
            // A last panel has columns to spare, and a last pair may lack its second row.
            let whole = if depth == DEPTH { own.len() / width } else { 0 };
            floats[whole * DEPTH * width..own.len().next_multiple_of(width) * DEPTH].fill(0.0);
            rows.columns(own).pack(&mut floats, width)?;
            for (panel, floats) in panels.chunks_mut(panel_len).zip(floats.chunks(DEPTH * width)) {
                match width {
                    NARROW_PANEL => dispatch!(|_simd| round::<NARROW_PANEL>(floats, panel)),
                    _ => dispatch!(|_simd| round::<WIDE_PANEL>(floats, panel)),
                }
            }
        }
        Ok(())
    }

    fn add(&self, chunk: &[i32], depth: usize, square: &mut Square<'_>) {
        let pairs = depth.div_ceil(2);
        match self {
            // It has the shape of the kernel for AVX-512, whose loops are then tested everywhere.
            Self::Portable => {
                add_tiles::<[i32; 16], WIDE_PANEL, 8>(chunk, pairs, square, |x| [x; 16], portable)
            }
            // SAFETY: the variant shows that the processor has these instructions.
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => unsafe { x86::by_avx2(chunk, pairs, square) },
            // SAFETY: the same.
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => unsafe { x86::by_avx512(chunk, pairs, square) },
        }
    }

    fn add_errors(&self, chunk: &[i32], errors: &mut [f64]) {
        let (width, panel_len) = self.panel();
        for (errors, panel) in errors.chunks_mut(width).zip(chunk.chunks(panel_len)) {
            let own: &[f64] = cast_slice(&panel[(PAIRS + 2) * width..]);
            errors.iter_mut().zip(own).for_each(|(sum, error)| *sum += error);
        }
    }
}

/// Fills a `panel` from `DEPTH` rows of `WIDTH` entries. A column that is not finite, or whose
/// squares overflow, gets a 1 ÷ s that is not finite either.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
fn round<const WIDTH: usize>(floats: &[f32], panel: &mut [i32]) {
    let pairs = floats.as_chunks::<WIDTH>().0.as_chunks::<2>().0;
    let (mut squares, mut largest) = ([0.0_f32; WIDTH], [0.0_f32; WIDTH]);
    for [even, odd] in pairs {
        for j in 0..WIDTH {
            // Such a sum bounds the square of either entry.
            let both = even[j] * even[j] + odd[j] * odd[j];
            squares[j] += both;
            largest[j] = if both > largest[j] { both } else { largest[j] };
        }
    }
    let mut scales = [0.0; WIDTH];
    for j in 0..WIDTH {
        let most = (MOST_NORM / squares[j].sqrt()).min(MOST_ENTRY / largest[j].sqrt());
        let scale = f32::from_bits(most.min(MOST_SCALE).to_bits() & SCALE_BITS);
        scales[j] = if squares[j].is_finite() { scale } else { 0.0 };
    }

    let (words, rest) = panel.split_at_mut(PAIRS * WIDTH);
    let mut errors = [0.0_f32; WIDTH];
    for ([even, odd], words) in pairs.iter().zip(words.as_chunks_mut::<WIDTH>().0) {
        for j in 0..WIDTH {
            let scaled = [even[j] * scales[j], odd[j] * scales[j]];
            let [low, high] = [scaled[0] + ROUNDER, scaled[1] + ROUNDER];
            words[j] = (low.to_bits() & 0xFFFF | high.to_bits() << 16) as i32;
            let [first, second] = [scaled[0] - (low - ROUNDER), scaled[1] - (high - ROUNDER)];
            errors[j] += first * first + second * second;
        }
    }
    let (inverses, squared_errors) = cast_slice_mut::<_, f64>(rest).split_at_mut(WIDTH);
    for j in 0..WIDTH {
        inverses[j] = 1.0 / f64::from(scales[j]);
        squared_errors[j] = f64::from(errors[j]) * inverses[j] * inverses[j];
    }
}

fn portable(sums: [i32; 16], left: [i32; 16], right: [i32; 16]) -> [i32; 16] {
    let low = |word: i32| i32::from(word as i16);
    std::array::from_fn(|i| {
        sums[i] + low(left[i]) * low(right[i]) + (left[i] >> 16) * (right[i] >> 16)
    })
}

/// `V` is a vector of words, and `WIDTH` that of a panel. `step(sums, left, right)` adds to each sum
/// the two products of its pair.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
fn add_tiles<V: Pod, const WIDTH: usize, const COLS: usize>(
    chunk: &[i32],
    pairs: usize,
    square: &mut Square<'_>,
    splat: impl Fn(i32) -> V,
    step: impl Fn(V, V, V) -> V,
) {
    let panel = |col: usize| {
        let words = &chunk[col / WIDTH * WIDTH * PANEL_ROWS..][..(PAIRS + 2) * WIDTH];
        let inverses: [f64; WIDTH] = cast_slice(&words[PAIRS * WIDTH..]).as_chunks().0[0];
        // The rows that fill the last group are zero.
        (&words[..pairs.next_multiple_of(GROUP) * WIDTH], inverses)
    };
    // Two panels stay in the first-level cache while all their tiles are summed.
    for first in (0..square.cols).step_by(WIDTH) {
        let (right, right_inverses) = panel(square.left + first);
        let tops = (0..square.rows).step_by(WIDTH);
        for i in tops.take_while(|i| square.top + i <= square.left + first) {
            let (left, left_inverses) = panel(square.top + i);
            for offset in (0..WIDTH.min(square.cols - first)).step_by(COLS) {
                let panels = [left, right];
                let tile = products::<V, WIDTH, COLS>(panels, offset, &splat, &step);
                for c in 0..COLS {
                    let (terms, inverse): ([i32; WIDTH], _) =
                        (cast(tile[c]), right_inverses[offset + c]);
                    let place = (first + offset + c) * square.rows + i;
                    let sums = &mut square.sums[place..].as_chunks_mut::<WIDTH>().0[0];
                    for k in 0..WIDTH {
                        sums[k] += f64::from(terms[k]) * left_inverses[k] * inverse;
                    }
                }
            }
        }
    }
}

/// The sums for all columns of the left panel, and `COLS` of the right one from `offset`. They stay
/// in registers only because they leave by value.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
fn products<V: Pod, const WIDTH: usize, const COLS: usize>(
    [left, right]: [&[i32]; 2],
    offset: usize,
    splat: &impl Fn(i32) -> V,
    step: &impl Fn(V, V, V) -> V,
) -> [[V; VECTORS]; COLS] {
    assert!(offset <= WIDTH - COLS);
    let left = cast_slice::<_, V>(left).as_chunks::<VECTORS>().0.as_chunks::<GROUP>().0;
    let right = right.as_chunks::<WIDTH>().0.as_chunks::<GROUP>().0;
    let mut tile = [[V::zeroed(); VECTORS]; COLS];
    for (left, right) in left.iter().zip(right) {
        for pair in 0..GROUP {
            for c in 0..COLS {
                let value = splat(right[pair][offset + c]);
                for v in 0..VECTORS {
                    tile[c][v] = step(tile[c][v], left[pair][v], value);
                }
            }
        }
    }
    tile
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{
        _mm256_add_epi32, _mm256_madd_epi16, _mm256_set1_epi32, _mm512_dpwssd_epi32,
        _mm512_set1_epi32,
    };

    use super::{NARROW_PANEL, Square, WIDE_PANEL, add_tiles};

    #[target_feature(enable = "avx2,fma")]
    pub fn by_avx2(chunk: &[i32], pairs: usize, square: &mut Square<'_>) {
        let step = |sums, left, right| _mm256_add_epi32(sums, _mm256_madd_epi16(left, right));
        add_tiles::<_, NARROW_PANEL, 3>(chunk, pairs, square, |word| _mm256_set1_epi32(word), step);
    }

    #[target_feature(enable = "avx512f,avx512vnni")]
    pub fn by_avx512(chunk: &[i32], pairs: usize, square: &mut Square<'_>) {
        let step = |sums, left, right| _mm512_dpwssd_epi32(sums, left, right);
        add_tiles::<_, WIDE_PANEL, 8>(chunk, pairs, square, |word| _mm512_set1_epi32(word), step);
    }
}

#[cfg(test)]
mod tests {
    use super::super::{GramPrecision, gram};
    use crate::exec::level::at_every_level;
    use crate::linalg::vector::norm;
    use crate::matrix::Matrix;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, matrix, noise, upper};

    /// The same at every level, since the sums are exact.
    fn in_integers(a: &Matrix, b: &Matrix) -> Matrix {
        let mut found = Vec::new();
        at_every_level(|| {
            let (a, b) = (a.view().into(), b.view().into());
            found.push(gram(&Serial, &a, &b, GramPrecision::Integer).unwrap());
        });
        found.windows(2).for_each(|pair| assert_close(&pair[0], &pair[1], 0.0));
        found.remove(0)
    }

    #[test]
    fn small_whole_numbers_give_the_exact_matrix() {
        for (n, d) in [(301, 53), (3, 391)] {
            let entries = noise(n, d + 1, 0);
            let whole = |i, j| (super::EXACT_UP_TO * entries[(i, j)] / (1 + j) as f64).trunc();
            let (a, b) = (matrix(n, d, whole), matrix(n, 1, |i, _| whole(i, d)));
            let both = beside(&a, &b);
            assert_close(&in_integers(&a, &b), &upper(&inner(&both, &both)), 1e-15);
        }
    }

    #[test]
    fn the_measured_errors_bound_each_product() {
        let (n, d, entries) = (600, 40, noise(600, 40, 0));
        let a = matrix(n, d, |i, j| match j {
            0 => 1.0 - 2.0 * (i % 2) as f64,
            1 => -2.9 * f64::from(i == 300),
            2 if i == 7 => 1e9,
            3 if i < 256 => 1e-30 * entries[(i, j)],
            _ => entries[(i, j)].powi(1 + 2 * (j as i32 % 9)),
        });
        let (found, expected) = (in_integers(&a, &noise(n, 0, 0)), inner(&a, &a));
        let size = |j| norm(a.col(j));
        let error = |j| found[(d, j)].sqrt() + 1e-7 * size(j);
        for j in 0..d {
            assert!(error(j) < 2e-4 * size(j));
            for i in 0..=j {
                let most = error(i) * size(j) + size(i) * error(j) + error(i) * error(j);
                assert!((found[(i, j)] - expected[(i, j)]).abs() <= most);
            }
        }
    }

    #[test]
    fn an_entry_that_is_out_of_range_shows_on_the_diagonal() {
        for entry in [f64::NAN, f64::INFINITY, 1e30, 1e300] {
            let mut a = noise(300, 40, 0);
            a[(290, 7)] = entry;
            let (a, none) = (a.view().into(), noise(300, 0, 0));
            let found = gram(&Serial, &a, &none.view().into(), GramPrecision::Integer).unwrap();
            assert!(!found[(7, 7)].is_finite() && found[(8, 8)].is_finite());
        }
    }
}
