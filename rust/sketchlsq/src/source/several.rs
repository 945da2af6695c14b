//! R ← R − A·X and G ← G + AᵀR for a few right-hand sides, reading a row-major A where it lies.

use faer::MatRef;

use crate::error::Result;
use crate::exec::lookahead::Lookahead;
use crate::exec::memory::CACHE_LINE;
use crate::exec::partition::pieces;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, double_lanes};
use crate::linalg::narrow_product::add_product;
use crate::matrix::Matrix;

/// Rows that both products use while they are in cache.
const BAND: usize = 24;

/// Whether this kernel is the fastest for `d` columns and `k` right-hand sides.
pub(super) fn suits(d: usize, k: usize) -> bool {
    d >= 32 && (2..=3 * double_lanes()).contains(&k)
}

pub(super) struct Workspace {
    /// Entries in a row of each buffer: k, padded to whole vectors.
    width: usize,
    /// −X, G and a band of R, by rows.
    minus_x: Scratch<f64>,
    g: Scratch<f64>,
    r: Scratch<f64>,
}

impl Workspace {
    pub fn new(x: &Matrix) -> Result<Self> {
        let width = x.cols.next_multiple_of(double_lanes());
        let (mut minus_x, g) = (Scratch::new(x.rows * width)?, Scratch::new(x.rows * width)?);
        for (i, row) in minus_x.chunks_mut(width).enumerate() {
            (0..x.cols).for_each(|j| row[j] = -x[(i, j)]);
        }
        Ok(Self { width, minus_x, g, r: Scratch::new(BAND * width)? })
    }

    /// `r` is column-major, and G is the first d rows of `sums`.
    pub fn add<T: Real>(&mut self, a: MatRef<'_, T>, r: &mut [f64], sums: &mut Matrix) {
        let ((n, d), width) = (a.shape(), self.width);
        // The two products take a step for each 6 × `BAND` entries, or more often.
        let pace = (6 * BAND * size_of::<T>()).div_ceil(2 * CACHE_LINE) + 1;
        let run = if a.col_stride() == 1 { d } else { 0 };
        let mut ahead = Lookahead::new(a.as_ptr(), run, a.row_stride(), pace)
            .with_lead(BAND * d * size_of::<T>());
        self.g.fill(0.0);
        for rows in pieces(0..n, BAND) {
            let band = a.subrows(rows.start, rows.len());
            ahead.consume(rows.len() * d * size_of::<T>());
            self.r.fill(0.0);
            add_product(band, 1.0, &self.minus_x, &mut self.r, (width, width), &mut ahead);
            for (row, i) in self.r.chunks_mut(width).zip(rows) {
                for (entry, column) in row.iter_mut().zip(r.chunks_mut(n)) {
                    column[i] += *entry;
                    *entry = column[i];
                }
            }
            add_product(band.transpose(), 1.0, &self.r, &mut self.g, (width, width), &mut ahead);
        }
        for (j, column) in sums.columns_mut().enumerate() {
            column.iter_mut().zip(self.g.chunks(width)).for_each(|(sum, row)| *sum += row[j]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{assert_close, inner, matrix, minus, noise, times, transpose};

    #[test]
    fn one_to_three_vectors_match_two_separate_products() {
        at_every_level(|| {
            for k in (1..=3)
                .map(|vectors| vectors * double_lanes() - vectors / 2 % 2 * double_lanes() / 2)
            {
                let (a, b, x) = (noise(59, 13, 0), noise(59, k, 1), noise(13, k, 2));
                let (by_rows, residual) = (transpose(&a), minus(&b, &times(&a, &x)));
                let (mut r, mut g) = (b.clone(), matrix(13, k, |_, _| 0.0));
                Workspace::new(&x).unwrap().add(by_rows.faer().transpose(), &mut r.data, &mut g);
                assert_close(&r, &residual, 1e-14);
                assert_close(&g, &inner(&a, &residual), 1e-14);
            }
        });
    }
}
