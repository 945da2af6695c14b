//! Householder QR of several tiny matrices at once, one in each lane of a vector.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use std::ops::{Add, Div, Mul, Sub};

use super::power::{STEPS, patternless};
use crate::exec::simd::Real;
use crate::matrix::{MatrixView, with_entries};

pub const LANES: usize = 8;

/// One entry of each matrix. Call its methods inside `dispatch!`.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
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
    #[inline(always)]
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane]);
        }
        self
    }
}

#[inline(always)]
pub fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = Lanes::default();
    for (&a, &b) in a.iter().zip(b) {
        sum = sum + a * b;
    }
    sum
}

#[inline(always)]
pub fn norm(x: &[Lanes]) -> Lanes {
    dot(x, x).map(f64::sqrt)
}

/// The matrices, stored by columns.
pub struct Interleaved {
    pub entries: Vec<Lanes>,
    pub rows: usize,
}

impl Interleaved {
    /// Puts `view` into one lane, with its first entry at (`top`, `left`).
    #[inline(always)]
    pub fn load(&mut self, lane: usize, (top, left): (usize, usize), view: MatrixView<'_>) {
        with_entries!(view, |matrix| for j in 0..matrix.ncols() {
            let column = &mut self.entries[(left + j) * self.rows..][top..self.rows];
            column
                .iter_mut()
                .zip(matrix.col(j).iter())
                .for_each(|(to, from)| to.0[lane] = from.widen());
        });
    }

    #[inline(always)]
    pub fn col(&self, j: usize) -> &[Lanes] {
        &self.entries[j * self.rows..][..self.rows]
    }

    /// Leaves R in the first `d` columns, and Qᵀb in the rest. A deficient lane gets NaN or a tiny pivot.
    #[inline(always)]
    pub fn factor(&mut self, d: usize) {
        for step in 0..d {
            let (pivot, rest) = self.entries[step * self.rows..].split_at_mut(self.rows);
            let v = &mut pivot[step..];
            let mut length = norm(v);
            for lane in 0..LANES {
                length.0[lane] = length.0[lane].copysign(v[0].0[lane]);
            }
            v[0] = v[0] + length;
            let tau = (length * v[0]).map(f64::recip);
            for column in rest.chunks_exact_mut(self.rows) {
                let along = tau * dot(v, &column[step..]);
                for (entry, &v) in column[step..].iter_mut().zip(&*v) {
                    *entry = *entry - along * v;
                }
            }
            v[0] = Lanes::default() - length;
        }
    }

    /// `x` ← R·`x`.
    #[inline(always)]
    pub fn times(&self, x: &mut [Lanes]) {
        for j in 0..x.len() {
            let (column, value) = (self.col(j), x[j]);
            for i in 0..j {
                x[i] = x[i] + value * column[i];
            }
            x[j] = value * column[j];
        }
    }

    /// `x` ← R⁻¹·`x`.
    #[inline(always)]
    pub fn solve(&self, x: &mut [Lanes]) {
        for j in (0..x.len()).rev() {
            let column = self.col(j);
            x[j] = x[j] / column[j];
            for i in 0..j {
                x[i] = x[i] - x[j] * column[i];
            }
        }
    }

    /// As `power::condition_estimate`.
    #[inline(always)]
    pub fn condition(&self, v: &mut [Lanes]) -> Lanes {
        let mut condition = Lanes([1.0; LANES]);
        for is_inverse in [false, true] {
            v.iter_mut().enumerate().for_each(|(i, entry)| *entry = Lanes([patternless(i); LANES]));
            let mut estimate = norm(v);
            for step in 0..STEPS {
                let by = estimate.map(f64::recip);
                for entry in v.iter_mut() {
                    *entry = *entry * by;
                }
                match (is_inverse, step % 2) {
                    (false, 0) => self.times(v),
                    (true, 0) => self.solve(v),
                    (false, _) => {
                        for j in (0..v.len()).rev() {
                            v[j] = dot(&self.col(j)[..=j], v);
                        }
                    }
                    (true, _) => {
                        for j in 0..v.len() {
                            v[j] = (v[j] - dot(&self.col(j)[..j], v)) / self.col(j)[j];
                        }
                    }
                }
                estimate = norm(v);
            }
            condition = condition * estimate;
        }
        condition
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::householder::triangularize;
    use crate::linalg::power::condition_estimate;
    use crate::linalg::vector::Upper;
    use crate::matrix::testing::{Serial, assert_close, matrix, noise};

    #[test]
    fn each_lane_matches_its_own_factorisation() {
        let mut all = Interleaved { entries: vec![Lanes::default(); 9 * 4], rows: 9 };
        (0..LANES).for_each(|lane| all.load(lane, (0, 0), noise(9, 4, lane as u64).view()));
        all.factor(3);
        let conditions = all.condition(&mut [Lanes::default(); 3]);
        for lane in 0..LANES {
            let r = triangularize(&Serial, noise(9, 4, lane as u64), 3).unwrap();
            let found = matrix(3, 4, |i, j| if i <= j { all.col(j)[i].0[lane] } else { 0.0 });
            assert_close(&found, &r.block(0..3, 0..4).unwrap(), 1e-14);
            assert!(
                (conditions.0[lane] - condition_estimate(Upper(&r), &mut vec![0.0; 3])).abs()
                    < 1e-12
            );
        }
    }
}
