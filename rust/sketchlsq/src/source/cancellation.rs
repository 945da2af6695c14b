//! Finds rows whose terms aᵢⱼ·xⱼ dwarf the entry of b that they fit.
//!
//! A year or a timestamp beside a constant does that. Plain sums then keep refinement backward
//! stable, but leave x a digit or two behind QR, whose first reflection centres the data.

use crate::error::Result;
use crate::exec::partition::part;
use crate::linalg::vector::norm;
use crate::matrix::{Matrix, Operand};

/// How many times larger than b the terms must be for compensated sums to pay.
const EXCESS: f64 = 16.0;
const SAMPLED_ROWS: usize = 8;

/// Whether a few rows show heavy cancellation in `a`·`x`, for any column of `x`.
pub(super) fn is_heavy(a: &Operand<'_>, b: &Operand<'_>, x: &Matrix) -> Result<bool> {
    let ((d, k), count) = (x.shape(), SAMPLED_ROWS.min(a.rows()));
    let (mut row, mut terms) = (Matrix::zeros(d + k, 1)?.data, Matrix::zeros(d, 1)?.data);
    let mut excesses = vec![0.0; k];
    for i in (0..count).map(|index| part(a.rows(), count, index).start) {
        a.row_range(i..i + 1).load_rows(&mut row, d);
        b.row_range(i..i + 1).load_rows(&mut row[d..], k);
        for (j, excess) in excesses.iter_mut().enumerate() {
            terms.iter_mut().zip(&row).zip(x.col(j)).for_each(|((term, a), x)| *term = a * x);
            *excess += norm(&terms) - EXCESS * row[d + j].abs();
        }
    }
    Ok(excesses.iter().any(|&excess| excess > 0.0))
}

/// The same for one row, from the sum of its squared terms.
pub(super) fn is_heavy_row(squares: f64, target: f64) -> bool {
    squares > (EXCESS * target).powi(2)
}
