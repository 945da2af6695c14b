//! QR of a changing subset of the columns of a small matrix (Golub and Van Loan, *Matrix
//! Computations*, 2013, section 6.5).
//!
//! Qᵀ is applied to all the columns and is not kept. The first p rows of the chosen columns are
//! then triangular, and the other rows of any column are its part orthogonal to the chosen ones.

use crate::error::Result;
use crate::exec::partition::volume;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::householder;
use crate::linalg::vector::{add_scaled, add_scaled_with, dot_with, norm};
use crate::matrix::Matrix;

/// Columns in one task, and that are rotated side by side.
const TASK: usize = 64;
const SIDE_BY_SIDE: usize = 8;

pub struct UpdatedQr {
    /// Qᵀ times the matrix.
    pub columns: Matrix,
    /// In the order of the triangle.
    pub chosen: Vec<usize>,
}

impl UpdatedQr {
    /// The `chosen` columns must be independent.
    pub fn new(runtime: &dyn Runtime, mut matrix: Matrix, chosen: Vec<usize>) -> Result<Self> {
        if !chosen.is_empty() {
            // They ascend, so each swap leaves the later ones in place.
            let (m, swaps) = (matrix.rows, chosen.iter().enumerate().filter(|(k, j)| k != *j));
            let swap = |data: &mut [f64], (k, &j): (usize, &usize)| {
                let (left, right) = data.split_at_mut(j * m);
                left[k * m..][..m].swap_with_slice(&mut right[..m]);
            };
            swaps.clone().for_each(|pair| swap(&mut matrix.data, pair));
            householder::factor(runtime, &mut matrix.data, m, 0, &mut vec![0.0; chosen.len()])?;
            (0..chosen.len()).for_each(|k| matrix.col_mut(k)[k + 1..].fill(0.0));
            swaps.rev().for_each(|pair| swap(&mut matrix.data, pair));
        }
        Ok(Self { columns: matrix, chosen })
    }

    /// The part of column `j` that is orthogonal to the chosen ones.
    pub fn orthogonal_part(&self, j: usize) -> &[f64] {
        &self.columns.col(j)[self.chosen.len()..]
    }

    /// The coefficients of the chosen columns that best fit the vector whose Qᵀ is `target`.
    pub fn fit(&self, target: &[f64]) -> Vec<f64> {
        let mut x = target[..self.chosen.len()].to_vec();
        for (k, &j) in self.chosen.iter().enumerate().rev() {
            let (column, value) = (self.columns.col(j), x[k] / self.columns[(k, j)]);
            add_scaled(&mut x[..k], -value, &column[..k]);
            x[k] = value;
        }
        x
    }

    /// Chooses column `j`, whose orthogonal part is not zero, by one Householder reflection.
    pub fn insert(&mut self, runtime: &dyn Runtime, j: usize) -> Result<()> {
        let (p, mut v) = (self.chosen.len(), self.orthogonal_part(j).to_vec());
        let pivot = -norm(&v).copysign(v[0]);
        v[0] -= pivot;
        let factor = (pivot * v[0]).recip();
        let (m, work) = (self.columns.rows, volume([v.len(), self.columns.cols - p]));
        let mut others = self.columns_other_than(p);
        runtime.for_each(work, others.chunks_mut(TASK), |columns| {
            dispatch!(|simd| for column in columns {
                let by = factor * dot_with(simd, &v, &column[p..]);
                add_scaled_with(simd, &mut column[p..], by, &v);
            });
            Ok(())
        })?;
        self.columns.col_mut(j)[p..m].fill(0.0);
        self.columns[(p, j)] = pivot;
        self.chosen.push(j);
        Ok(())
    }

    /// Drops the chosen column at `place`. Givens rotations make the later ones triangular again.
    pub fn remove(&mut self, runtime: &dyn Runtime, place: usize) -> Result<()> {
        self.chosen.remove(place);
        let mut rotations = Vec::new();
        for (k, &j) in self.chosen.iter().enumerate().skip(place) {
            let column = self.columns.col_mut(j);
            rotate(&mut [&mut *column], place, &rotations);
            let radius = column[k].hypot(column[k + 1]);
            rotations.push((column[k] / radius, column[k + 1] / radius));
            (column[k], column[k + 1]) = (radius, 0.0);
        }
        let mut others = self.columns_other_than(self.chosen.len());
        runtime.for_each(
            volume([2, rotations.len(), others.len()]),
            others.chunks_mut(TASK),
            |all| {
                all.chunks_mut(SIDE_BY_SIDE).for_each(|columns| rotate(columns, place, &rotations));
                Ok(())
            },
        )
    }

    /// All but the first `count` chosen columns.
    fn columns_other_than(&mut self, count: usize) -> Vec<&mut [f64]> {
        let mut is_wanted = vec![true; self.columns.cols];
        self.chosen[..count].iter().for_each(|&j| is_wanted[j] = false);
        self.columns.columns_mut().zip(is_wanted).filter(|it| it.1).map(|it| it.0).collect()
    }
}

/// Rotation k, a cosine and a sine, acts on rows `first` + k and the next.
fn rotate(columns: &mut [&mut [f64]], first: usize, rotations: &[(f64, f64)]) {
    for (i, &(cos, sin)) in (first..).zip(rotations) {
        for column in columns.iter_mut() {
            let (upper, lower) = (column[i], column[i + 1]);
            (column[i], column[i + 1]) = (cos * upper + sin * lower, cos * lower - sin * upper);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, noise};

    #[test]
    fn updates_keep_inner_products_and_the_triangle() {
        let a = noise(9, 12, 0);
        let mut qr = UpdatedQr::new(&Serial, a.clone(), vec![1, 2, 7, 8]).unwrap();
        qr.insert(&Serial, 0).unwrap();
        qr.remove(&Serial, 1).unwrap();
        qr.insert(&Serial, 11).unwrap();
        assert_eq!(qr.chosen, [1, 7, 8, 0, 11]);
        assert_close(&inner(&qr.columns, &qr.columns), &inner(&a, &a), 1e-14);
        for (k, &j) in qr.chosen.iter().enumerate() {
            assert!(qr.columns.col(j)[k + 1..].iter().all(|&entry| entry == 0.0));
            assert!((qr.fit(qr.columns.col(j))[k] - 1.0).abs() < 1e-14);
        }
    }
}
