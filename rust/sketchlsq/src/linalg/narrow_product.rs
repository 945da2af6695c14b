//! The product of any matrix with one whose rows fill at most three vectors.
//!
//! Each entry of the first is broadcast from where it lies. A general matrix product would first
//! pack it, which here costs as much as the arithmetic.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use faer::MatRef;
use pulp::Simd;

use crate::exec::lookahead::Lookahead;
use crate::exec::partition::pieces;
use crate::exec::simd::{Real, dispatch, lanes};

/// Columns of `a` from one step of the look-ahead to the next.
const RUN: usize = 24;

/// `out` ← `a`·`right` + `keep`·`out`. Both of those have rows of `width` entries, `stride` apart,
/// and both numbers are whole vectors.
pub fn add_product<T: Real>(
    a: MatRef<'_, T>,
    keep: f64,
    right: &[f64],
    out: &mut [f64],
    (width, stride): (usize, usize),
    ahead: &mut Lookahead,
) {
    dispatch!(|simd| {
        Product { simd, a, keep, right, stride, ahead: *ahead }.run(width, out, ahead);
    });
}

struct Product<'a, S, T> {
    simd: S,
    a: MatRef<'a, T>,
    keep: f64,
    right: &'a [f64],
    stride: usize,
    ahead: Lookahead,
}

impl<S: Simd, T: Real> Product<'_, S, T> {
    #[inline(always)]
    fn run(mut self, width: usize, out: &mut [f64], ahead: &mut Lookahead) {
        // The sums leave a few of AVX2's registers free, without which the compiler spills them.
        match width / lanes::<S, f64>() {
            1 => self.tiles::<6, 1>(out),
            2 => self.tiles::<4, 2>(out),
            _ => self.tiles::<3, 3>(out),
        }
        *ahead = self.ahead;
    }

    #[inline(always)]
    fn tiles<const ROWS: usize, const V: usize>(&mut self, out: &mut [f64]) {
        let (rows, whole) = (self.a.nrows(), self.a.nrows() / ROWS * ROWS);
        for top in (0..whole).step_by(ROWS) {
            self.tile::<ROWS, V>(top, out);
        }
        for top in whole..rows {
            self.tile::<1, V>(top, out);
        }
    }

    /// Sums `ROWS` rows of `V` vectors in registers.
    #[inline(always)]
    fn tile<const ROWS: usize, const V: usize>(&mut self, top: usize, out: &mut [f64]) {
        let (simd, a, width) = (self.simd, self.a.subrows(top, ROWS), V * lanes::<S, f64>());
        assert!(a.ncols() == 0 || (a.ncols() - 1) * self.stride + width <= self.right.len());
        let (mut column, mut right) = (a.as_ptr(), self.right.as_ptr());
        let mut sums = [[simd.splat_f64s(0.0); V]; ROWS];
        for run in pieces(0..a.ncols(), RUN) {
            self.ahead.step();
            for _ in run {
                // SAFETY: the assertion covers the last row of `right`.
                let vectors = unsafe { right.cast::<[S::f64s; V]>().read_unaligned() };
                for i in 0..ROWS {
                    // SAFETY: `column` starts one of `a`, which has `ROWS` rows.
                    let entry = unsafe { *column.offset(i as isize * a.row_stride()) }.widen();
                    for v in 0..V {
                        sums[i][v] =
                            simd.mul_add_e_f64s(simd.splat_f64s(entry), vectors[v], sums[i][v]);
                    }
                }
                (column, right) =
                    (column.wrapping_offset(a.col_stride()), right.wrapping_add(self.stride));
            }
        }
        for i in 0..ROWS {
            let out = S::as_mut_simd_f64s(&mut out[(top + i) * self.stride..][..width]).0;
            for v in 0..V {
                out[v] = simd.mul_add_e_f64s(simd.splat_f64s(self.keep), out[v], sums[i][v]);
            }
        }
    }
}
