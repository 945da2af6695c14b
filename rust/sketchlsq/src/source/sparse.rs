//! Reads of a sparse A, in time proportional to its stored entries.

use std::ops::Range;

use super::cancellation::sparse_residual;
use crate::csr::Csr;
use crate::error::Result;
use crate::matrix::Matrix;
use crate::operand::Operand;
use crate::runtime::{Runtime, part, part_count, pieces};

/// Each part has its own sums, of this shape, so it should have work enough to pay for them.
pub(super) fn parts(work: usize, (rows, cols): (usize, usize)) -> usize {
    part_count(work, rows.saturating_mul(cols).saturating_mul(4).max(1 << 16))
}

/// Sums `visit(entries of a row, its entries of b, sums)` over all rows. Without `b` they are zero.
fn sum_rows(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    (b, k): (Option<&Operand<'_>>, usize),
    (work, shape): (usize, (usize, usize)),
    visit: impl Fn(&[(usize, f64)], &mut [f64], &mut Matrix) + Sync,
) -> Result<Matrix> {
    const BATCH: usize = 256;
    let parts = parts(work, shape);
    let leaf = |index| {
        let (mut sums, mut entries) = (Matrix::zeros(shape.0, shape.1)?, Vec::new());
        let mut rhs = Matrix::zeros(k, BATCH)?;
        for rows in pieces(part(a.rows, parts, index), BATCH) {
            runtime.check()?;
            match b {
                Some(b) => b.row_range(rows.clone()).load_rows(&mut rhs.data, k),
                None => rhs.data.fill(0.0),
            }
            for (offset, i) in rows.enumerate() {
                a.load_row(i, &mut entries);
                visit(&entries, rhs.col_mut(offset), &mut sums);
            }
        }
        Ok(sums)
    };
    runtime.reduce(work, parts, &leaf, &Matrix::plus)
}

pub(super) fn gram(runtime: &dyn Runtime, a: &Csr<'_>, b: &Operand<'_>) -> Result<Matrix> {
    let (d, k) = (a.cols(), b.cols());
    let work = a.entry_count().saturating_mul(1 + k + a.entry_count() / a.rows.max(1));
    // Each pair is added once, on either side of the diagonal, so order and repeats do not matter.
    let mut sums =
        sum_rows(runtime, a, (Some(b), k), (work, (d + 1, d + k)), |entries, rhs, sums| {
            for (position, &(j, value)) in entries.iter().enumerate() {
                let column = sums.col_mut(j);
                entries[..position].iter().for_each(|&(i, other)| column[i] += value * other);
                column[j] += 0.5 * value * value;
            }
            for (j, &target) in rhs.iter().enumerate() {
                let column = sums.col_mut(d + j);
                entries.iter().for_each(|&(i, value)| column[i] += value * target);
                column[d] += target * target;
            }
        })?;
    for j in 0..d {
        for i in 0..=j {
            sums[(i, j)] += sums[(j, i)];
        }
    }
    Ok(sums)
}

pub(super) fn gradient(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    b: Option<&Operand<'_>>,
    x: &Matrix,
    careful: bool,
) -> Result<Matrix> {
    let (d, k) = x.shape();
    let work = (a.entry_count() + a.rows).saturating_mul(2 * k);
    sum_rows(runtime, a, (b, k), (work, (d + 1, k)), |entries, rhs, sums| {
        for (j, &target) in rhs.iter().enumerate() {
            let (x, column) = (x.col(j), sums.col_mut(j));
            let residual = if careful {
                sparse_residual(target, entries, x)
            } else {
                entries.iter().fold(target, |rest, &(i, value)| rest - value * x[i])
            };
            entries.iter().for_each(|&(i, value)| column[i] += value * residual);
            column[d] += residual * residual;
        }
    })
}

/// Raises `largest` to each column's largest magnitude, or finds the first non-finite entry.
pub(super) fn scan(a: &Csr<'_>, rows: Range<usize>, largest: &mut [f64]) -> Option<(usize, usize)> {
    let (mut entries, mut row) = (Vec::new(), vec![0.0; largest.len()]);
    for i in rows {
        a.load_row(i, &mut entries);
        // Repeated entries add up, and may cancel.
        entries.iter().for_each(|&(j, value)| row[j] += value);
        for &(j, _) in &entries {
            let value: f64 = std::mem::take(&mut row[j]);
            if !value.is_finite() {
                return Some((i, j));
            }
            largest[j] = largest[j].max(value.abs());
        }
    }
    None
}
