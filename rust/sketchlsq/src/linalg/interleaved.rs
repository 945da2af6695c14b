//! Householder QR of several small matrices at once, one in each lane of a vector.
//!
//! Call whatever takes a `Simd` inside `dispatch!`. No lane's result depends on the others, nor on
//! rows of zeros that are added below it.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use faer::MatRef;
use pulp::Simd;

use super::compensated::less_product;
use super::power::{STEPS, patternless};
use crate::exec::simd::{dispatch, prefetch};
use crate::matrix::{Element, MatrixView, with_entries};

pub const LANES: usize = 8;

/// One entry of each matrix.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

macro_rules! by_lane {
    ($($operator:ident $method:ident),+) => {$(
        impl $operator for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..LANES {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }
    )+};
}
by_lane!(Add add, Sub sub, Mul mul, Div div);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane], other.0[lane]);
        }
        self
    }

    /// `self` + `a`·`b`.
    #[inline(always)]
    pub fn plus_product<S: Simd>(mut self, simd: S, a: Self, b: Self) -> Self {
        let (a, b) = (S::as_simd_f64s(&a.0).0, S::as_simd_f64s(&b.0).0);
        for (v, sum) in S::as_mut_simd_f64s(&mut self.0).0.iter_mut().enumerate() {
            *sum = simd.mul_add_e_f64s(a[v], b[v], *sum);
        }
        self
    }
}

/// Writes entry (i, j) of all the `views` to `entries[i + j * stride]`, if they have one format,
/// shape and layout. Says whether they have.
pub fn interleave(views: [&MatrixView<'_>; LANES], entries: &mut [Lanes], stride: usize) -> bool {
    fn of<T: Element>(
        first: MatRef<'_, T>,
        views: [&MatrixView<'_>; LANES],
        entries: &mut [Lanes],
        stride: usize,
    ) -> bool {
        let layout = |a: MatRef<'_, T>| (a.shape(), a.row_stride(), a.col_stride());
        let mut bases = [first.as_ptr(); LANES];
        for (base, view) in bases.iter_mut().zip(views) {
            match T::of_view(*view).filter(|&own| layout(own) == layout(first)) {
                Some(own) => *base = own.as_ptr(),
                None => return false,
            }
        }
        // The next vector of problems usually follows at the same distance.
        let ahead = bases[1].addr().wrapping_sub(bases[0].addr()).wrapping_mul(LANES) as isize;
        let mut count = 0;
        dispatch!(|_simd| for i in 0..first.nrows() {
            for j in 0..first.ncols() {
                let offset = i as isize * first.row_stride() + j as isize * first.col_stride();
                prefetch(bases[count % LANES].wrapping_offset(offset).wrapping_byte_offset(ahead));
                let mut lanes = Lanes::ZERO;
                for lane in 0..LANES {
                    // SAFETY: every view has entry (i, j) at this offset.
                    lanes.0[lane] = unsafe { *bases[lane].offset(offset) }.widen();
                }
                (entries[i + j * stride], count) = (lanes, count + 1);
            }
        });
        true
    }
    with_entries!(views[0], |first| of(first, views, entries, stride))
}

/// (sum + error) − `a`·`b`, as if in doubled precision.
#[inline(always)]
pub fn less_exact_product<S: Simd>(
    simd: S,
    (mut sum, mut error): (Lanes, Lanes),
    a: Lanes,
    b: Lanes,
) -> (Lanes, Lanes) {
    let (a, b) = (S::as_simd_f64s(&a.0).0, S::as_simd_f64s(&b.0).0);
    let (sums, errors) = (S::as_mut_simd_f64s(&mut sum.0).0, S::as_mut_simd_f64s(&mut error.0).0);
    for v in 0..a.len() {
        (sums[v], errors[v]) = less_product(simd, (sums[v], errors[v]), a[v], b[v]);
    }
    (sum, error)
}

#[inline(always)]
pub fn dot<S: Simd>(simd: S, a: &[Lanes], b: &[Lanes]) -> Lanes {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [Lanes::ZERO; 4];
    for (a, b) in a.iter().zip(b) {
        for k in 0..4 {
            sums[k] = sums[k].plus_product(simd, a[k], b[k]);
        }
    }
    for k in 0..3 {
        if let (Some(&a), Some(&b)) = (a_rest.get(k), b_rest.get(k)) {
            sums[k] = sums[k].plus_product(simd, a, b);
        }
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

#[inline(always)]
pub fn norm<S: Simd>(simd: S, x: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for &entry in x {
        sum = sum.plus_product(simd, entry, entry);
    }
    sum.map(f64::sqrt)
}

/// Leaves R in the first `d` columns of `entries`, which have this many `rows`, and Qᵀb in the
/// rest. A deficient lane gets NaN or a tiny pivot.
#[inline(always)]
pub fn factor<S: Simd>(simd: S, entries: &mut [Lanes], rows: usize, d: usize) {
    for step in 0..d {
        let (pivot, rest) = entries[step * rows..].split_at_mut(rows);
        let v = &mut pivot[step..];
        let signed_norm = dot(simd, v, v).map(f64::sqrt).zip(v[0], f64::copysign);
        v[0] = v[0] + signed_norm;
        let minus_tau = (signed_norm * v[0]).map(|product| -1.0 / product);
        for column in rest.chunks_exact_mut(rows) {
            let along = minus_tau * dot(simd, v, &column[step..]);
            for (entry, &v) in column[step..].iter_mut().zip(&*v) {
                *entry = entry.plus_product(simd, along, v);
            }
        }
        v[0] = Lanes::ZERO - signed_norm;
    }
}

/// Upper triangles of order d, stored by columns, that act on vectors in place.
pub struct Triangles {
    entries: Vec<Lanes>,
    /// The reciprocals of the diagonal.
    inverses: Vec<Lanes>,
}

impl Triangles {
    pub fn new(d: usize) -> Self {
        Self { entries: vec![Lanes::ZERO; d * d], inverses: vec![Lanes::ZERO; d] }
    }

    /// Takes `entry(i, j)` for i ≤ j.
    #[inline(always)]
    pub fn fill(&mut self, entry: impl Fn(usize, usize) -> Lanes) {
        let d = self.inverses.len();
        for j in 0..d {
            for i in 0..=j {
                self.entries[j * d + i] = entry(i, j);
            }
            self.inverses[j] = self.entries[j * d + j].map(f64::recip);
        }
    }

    /// Down to the diagonal.
    #[inline(always)]
    pub fn col(&self, j: usize) -> &[Lanes] {
        &self.entries[j * self.inverses.len()..][..=j]
    }

    #[inline(always)]
    pub fn times<S: Simd>(&self, simd: S, x: &mut [Lanes]) {
        for j in 0..x.len() {
            let (column, value) = (self.col(j), x[j]);
            for i in 0..j {
                x[i] = x[i].plus_product(simd, value, column[i]);
            }
            x[j] = value * column[j];
        }
    }

    #[inline(always)]
    fn transpose_times<S: Simd>(&self, simd: S, x: &mut [Lanes]) {
        for j in (0..x.len()).rev() {
            let mut sum = Lanes::ZERO;
            for (&entry, &value) in self.col(j).iter().zip(&*x) {
                sum = sum.plus_product(simd, entry, value);
            }
            x[j] = sum;
        }
    }

    #[inline(always)]
    pub fn solve<S: Simd>(&self, simd: S, x: &mut [Lanes]) {
        for j in (0..x.len()).rev() {
            x[j] = x[j] * self.inverses[j];
            let (column, minus) = (self.col(j), Lanes::ZERO - x[j]);
            for i in 0..j {
                x[i] = x[i].plus_product(simd, minus, column[i]);
            }
        }
    }

    #[inline(always)]
    pub fn solve_transposed<S: Simd>(&self, simd: S, x: &mut [Lanes]) {
        for j in 0..x.len() {
            let mut sum = Lanes::ZERO;
            for (&entry, &value) in self.col(j).iter().zip(&x[..j]) {
                sum = sum.plus_product(simd, entry, value);
            }
            x[j] = (x[j] - sum) * self.inverses[j];
        }
    }

    /// As `power::condition_estimate`. `v` is working space.
    #[inline(always)]
    pub fn condition<S: Simd>(&self, simd: S, v: &mut [Lanes], w: &mut [Lanes]) -> Lanes {
        for i in 0..v.len() {
            (v[i], w[i]) = (Lanes([patternless(i); LANES]), Lanes([patternless(i); LANES]));
        }
        // The two iterations are independent, and so hide each other's latency.
        let mut estimates = (norm(simd, v), norm(simd, w));
        for step in 0..STEPS {
            let by = (estimates.0.map(f64::recip), estimates.1.map(f64::recip));
            for i in 0..v.len() {
                (v[i], w[i]) = (v[i] * by.0, w[i] * by.1);
            }
            if step % 2 == 0 {
                self.times(simd, v);
                self.solve(simd, w);
            } else {
                self.transpose_times(simd, v);
                self.solve_transposed(simd, w);
            }
            estimates = (norm(simd, v), norm(simd, w));
        }
        estimates.0 * estimates.1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::linalg::householder::triangularize;
    use crate::linalg::power::condition_estimate;
    use crate::linalg::vector::Upper;
    use crate::matrix::testing::{Serial, assert_close, matrix, noise};

    #[test]
    fn each_lane_matches_its_own_factorisation() {
        let each: [_; LANES] = std::array::from_fn(|lane| noise(9, 4, lane as u64));
        at_every_level(|| {
            let mut all =
                Vec::from_iter((0..36).map(|at| Lanes(each.each_ref().map(|a| a.data[at]))));
            let mut triangles = Triangles::new(3);
            let conditions = dispatch!(|simd| {
                factor(simd, &mut all, 9, 3);
                triangles.fill(|i, j| all[j * 9 + i]);
                triangles.condition(simd, &mut [Lanes::ZERO; 3], &mut [Lanes::ZERO; 3])
            });
            for (lane, a) in each.iter().enumerate() {
                let r = triangularize(&Serial, a.clone(), 3).unwrap();
                let found = matrix(3, 4, |i, j| if i <= j { all[j * 9 + i].0[lane] } else { 0.0 });
                assert_close(&found, &r.block(0..3, 0..4).unwrap(), 1e-14);
                let expected = condition_estimate(Upper(&r), &mut vec![0.0; 3]);
                assert!((conditions.0[lane] - expected).abs() < 1e-12);
            }
        });
    }
}
