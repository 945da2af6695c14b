//! The kernels for r ← r − A·x and g ← g + Aᵀr together.
//!
//! The second product needs the first, so done in turn, memory would idle through half of the work.
//! Both kernels run the first product on new rows in the same loop as the second on the last ones.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use faer::MatRef;
use pulp::Simd;

use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch, lanes, load_as, prefetch};
use crate::linalg::vector::{add_scaled, dot};

/// Lanes of the widest vector.
const WIDEST: usize = 8;
/// Rows, or columns, streamed side by side.
const STREAMS: usize = 4;
/// Entries of a band of rows, which stays in the second-level cache.
const BAND: usize = 1 << 15;
const PREFETCH_BYTES: usize = 2048;

pub(super) fn supports<T>(a: MatRef<'_, T>) -> bool {
    a.ncols() > 0 && (has_long_rows(a) || a.row_stride() == 1)
}

pub(super) fn has_long_rows<T>(a: MatRef<'_, T>) -> bool {
    a.col_stride() == 1 && a.ncols() >= WIDEST
}

pub(super) struct Workspace {
    /// Copies of x and g for the row kernel, or one vector of sums a column for the column kernel.
    vectors: Scratch<f64>,
    /// The column kernel's last band. Reading it again from A would thrash the cache when the
    /// column stride is a power of two.
    band: Scratch<f64>,
    band_rows: usize,
}

impl Workspace {
    /// For matrices of `d` columns and at most `rows` rows, stored by rows or not.
    pub fn new(d: usize, rows: usize, row_major: bool) -> Result<Self> {
        let band_rows = (BAND / d.max(1)).clamp(64, 512).min(rows).next_multiple_of(WIDEST);
        let band = Scratch::new(if row_major { 0 } else { band_rows * d })?;
        Ok(Self { vectors: Scratch::new(WIDEST * (d + 4))?, band, band_rows })
    }

    /// `a` must be one that [`supports`] accepts.
    pub fn add<T: Real>(&mut self, a: MatRef<'_, T>, x: &[f64], r: &mut [f64], g: &mut [f64]) {
        assert!(supports(a) && x.len() == a.ncols() && r.len() == a.nrows());
        let done = if has_long_rows(a) {
            dispatch!(|simd| by_rows(simd, a, x, r, g, &mut self.vectors))
        } else {
            dispatch!(|simd| by_columns(simd, a, x, r, g, self))
        };
        for i in done..a.nrows() {
            let row = &mut self.vectors[..x.len()];
            row.iter_mut().zip(a.row(i).iter()).for_each(|(to, from)| *to = from.widen());
            r[i] -= dot(row, x);
            add_scaled(g, r[i], row);
        }
    }
}

/// Returns how many rows it has dealt with.
#[inline(always)]
fn by_rows<S: Simd, T: Real>(
    simd: S,
    a: MatRef<'_, T>,
    x: &[f64],
    r: &mut [f64],
    g: &mut [f64],
    vectors: &mut [f64],
) -> usize {
    let (d, lanes, groups) = (x.len(), lanes::<S, f64>(), a.nrows() / STREAMS);
    if groups == 0 {
        return 0;
    }

    // The last vector of a row ends with the row. Where it overlaps the one before, x is zero.
    let (padded, body) = (d.next_multiple_of(lanes), (d - 1) / lanes * lanes);
    let (xs, gs) = vectors[..2 * padded].split_at_mut(padded);
    xs.fill(0.0);
    gs.fill(0.0);
    xs[..body].copy_from_slice(&x[..body]);
    xs[body + padded - d..].copy_from_slice(&x[body..]);
    let (x_vectors, g_vectors) = (S::as_simd_f64s(xs).0, S::as_mut_simd_f64s(gs).0);

    let stride = a.row_stride();
    let ahead = (PREFETCH_BYTES.div_ceil(STREAMS * d * size_of::<T>()) * STREAMS) as isize * stride;
    let (mut old, mut weights) = (a.as_ptr(), [simd.splat_f64s(0.0); STREAMS]);
    for group in 0..=groups {
        // The extra round only finishes the last group.
        let first = group.min(groups - 1) * STREAMS;
        let new = a.as_ptr().wrapping_offset(first as isize * stride);

        // The dot products of the new rows, and the update of g by the old ones.
        let mut dots = [simd.splat_f64s(0.0); STREAMS];
        for (v, (x, g)) in x_vectors.iter().zip(g_vectors.iter_mut()).enumerate() {
            let mut sum = *g;
            for s in 0..STREAMS {
                let offset = s as isize * stride + (v * lanes).min(d - lanes) as isize;
                prefetch(new.wrapping_offset(offset + ahead));
                // SAFETY: `new` and `old` start whole groups of rows, and the vector ends by column
                // d.
                let (fresh, last) = unsafe {
                    (
                        load_as::<S, T, f64>(new.offset(offset)),
                        load_as::<S, T, f64>(old.offset(offset)),
                    )
                };
                dots[s] = simd.mul_add_e_f64s(fresh, *x, dots[s]);
                sum = simd.mul_add_e_f64s(last, weights[s], sum);
            }
            *g = sum;
        }

        // The new residuals weigh their rows in the next round.
        if group < groups {
            for s in 0..STREAMS {
                r[first + s] -= simd.reduce_sum_f64s(dots[s]);
                weights[s] = simd.splat_f64s(r[first + s]);
            }
        }
        old = new;
    }

    let sums = gs[..body].iter().chain(&gs[body + padded - d..]);
    g.iter_mut().zip(sums).for_each(|(g, sum)| *g += sum);
    groups * STREAMS
}

/// Returns how many rows it has dealt with.
#[inline(always)]
fn by_columns<S: Simd, T: Real>(
    simd: S,
    a: MatRef<'_, T>,
    x: &[f64],
    r: &mut [f64],
    g: &mut [f64],
    work: &mut Workspace,
) -> usize {
    let (d, lanes) = (x.len(), lanes::<S, f64>());
    let (height, total) = (work.band_rows / lanes, a.nrows() / lanes);
    let sums = S::as_mut_simd_f64s(&mut work.vectors[..d * lanes]).0;
    let band = S::as_mut_simd_f64s(&mut work.band).0;
    let r = S::as_mut_simd_f64s(r).0;
    sums.fill(simd.splat_f64s(0.0));
    let ahead = (2 * PREFETCH_BYTES).div_ceil(STREAMS * work.band_rows * size_of::<T>()) * STREAMS;

    // The empty band at the end only finishes the one before.
    let mut last = 0..0;
    for rows in pieces(0..total, height).chain(std::iter::once(total..total)) {
        let (finished, new) = r[..rows.end].split_at_mut(rows.start);
        let mut step =
            Band { a, x, first: rows.start * lanes, new, old: &finished[last], height, ahead };
        for j in (0..d - d % STREAMS).step_by(STREAMS) {
            step.columns::<STREAMS>(simd, j, band, sums);
        }
        for j in d - d % STREAMS..d {
            step.columns::<1>(simd, j, band, sums);
        }
        last = rows;
    }
    for (g, sum) in g.iter_mut().zip(sums) {
        *g += simd.reduce_sum_f64s(*sum);
    }
    total * lanes
}

/// A band of rows on its way in, and the finished residuals of the band that it replaces.
struct Band<'a, S: Simd, T> {
    a: MatRef<'a, T>,
    x: &'a [f64],
    first: usize,
    new: &'a mut [S::f64s],
    old: &'a [S::f64s],
    height: usize,
    ahead: usize,
}

impl<S: Simd, T: Real> Band<'_, S, T> {
    #[inline(always)]
    fn columns<const C: usize>(
        &mut self,
        simd: S,
        j: usize,
        band: &mut [S::f64s],
        sums: &mut [S::f64s],
    ) {
        let (lanes, stride, d) = (lanes::<S, f64>(), self.a.col_stride(), self.x.len());
        let held = band[j * self.height..][..C * self.height].as_chunks_mut::<C>().0;
        let column =
            |j: usize| self.a.as_ptr().wrapping_offset(j as isize * stride + self.first as isize);
        let (source, wraps) = (column(j), (j + self.ahead) / d);
        let next = column((j + self.ahead) % d).wrapping_add(wraps * self.height * lanes);
        let (mut totals, mut factors) = ([simd.splat_f64s(0.0); C], [simd.splat_f64s(0.0); C]);
        for c in 0..C {
            factors[c] = simd.splat_f64s(-self.x[j + c]);
        }
        for (v, held) in held.iter_mut().enumerate() {
            if let Some(&old) = self.old.get(v) {
                for c in 0..C {
                    totals[c] = simd.mul_add_e_f64s(held[c], old, totals[c]);
                }
            }
            if let Some(new) = self.new.get_mut(v) {
                let mut residual = *new;
                for c in 0..C {
                    let offset = c as isize * stride + (v * lanes) as isize;
                    prefetch(next.wrapping_offset(offset));
                    // SAFETY: column j + c exists, and `new` covers whole vectors of A's rows.
                    held[c] = unsafe { load_as::<S, T, f64>(source.offset(offset)) };
                    residual = simd.mul_add_e_f64s(held[c], factors[c], residual);
                }
                *new = residual;
            }
        }
        for c in 0..C {
            sums[j + c] = simd.add_f64s(sums[j + c], totals[c]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{assert_close, inner, matrix, minus, noise, times, transpose};

    #[test]
    fn both_kernels_match_two_separate_products() {
        let (a, b, x) = (noise(1103, 13, 0), noise(1103, 1, 1), noise(13, 1, 2));
        let (by_rows, residual) = (transpose(&a), minus(&b, &times(&a, &x)));
        for view in [a.faer(), by_rows.faer().transpose()] {
            at_every_level(|| {
                let (mut r, mut g) = (b.clone(), matrix(13, 1, |_, _| 0.0));
                let mut work = Workspace::new(13, 1103, has_long_rows(view)).unwrap();
                work.add(view, &x.data, &mut r.data, &mut g.data);
                assert_close(&r, &residual, 1e-14);
                assert_close(&g, &inner(&a, &residual), 1e-14);
            });
        }
    }
}
