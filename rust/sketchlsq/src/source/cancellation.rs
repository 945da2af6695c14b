//! Sums in doubled precision, for rows whose terms aᵢⱼ·xⱼ dwarf the entry of b that they fit.
//!
//! A year or a timestamp beside a constant does that. A plain residual then keeps refinement
//! backward stable, but leaves x a digit or two behind QR, whose first reflection centres the data.

use crate::error::Result;
use crate::linalg::vector::norm;
use crate::operand::Operand;
use crate::runtime::{part, pieces};
use crate::simd::dispatch;

/// How many times larger than b the terms must be for the slower sum to pay.
const EXCESS: f64 = 16.0;
const SAMPLED_ROWS: usize = 8;

/// Whether a few rows show heavy cancellation in `a`·`x`. `b` has one column.
pub(super) fn is_heavy(a: &Operand<'_>, b: &Operand<'_>, x: &[f64]) -> Result<bool> {
    let (count, mut terms, mut targets) = (SAMPLED_ROWS.min(a.rows()), 0.0_f64, 0.0_f64);
    let mut row = crate::memory::zeros::<f64>(x.len().max(1))?;
    for i in (0..count).map(|index| part(a.rows(), count, index).start) {
        b.row_range(i..i + 1).load_rows(&mut row, 1);
        targets += row[0].abs();
        a.row_range(i..i + 1).load_rows(&mut row, x.len());
        row.iter_mut().zip(x).for_each(|(entry, x)| *entry *= x);
        terms += norm(&row[..x.len()]);
    }
    Ok(terms > EXCESS * targets)
}

/// `r` ← `r` − A·`x`, for the column-major A in `columns`.
pub(super) fn subtract_dense(r: &mut [f64], columns: &[f64], x: &[f64]) {
    const BAND: usize = 256;
    let height = r.len();
    dispatch!(|_simd| for rows in pieces(0..height, BAND) {
        let (sums, mut errors) = (&mut r[rows.clone()], [0.0; BAND]);
        for (column, &x) in columns.chunks(height).zip(x) {
            for ((sum, error), &a) in sums.iter_mut().zip(&mut errors).zip(&column[rows.clone()]) {
                (*sum, *error) = less_product((*sum, *error), a, x);
            }
        }
        sums.iter_mut().zip(errors).for_each(|(sum, error)| *sum += error);
    });
}

/// A dot product whose partial sums may be far larger than the result.
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    const LANES: usize = 16;
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    dispatch!(|_simd| {
        let (mut sums, mut errors) = ([0.0; LANES], [0.0; LANES]);
        for (a, b) in a.iter().zip(b) {
            for k in 0..LANES {
                (sums[k], errors[k]) = less_product((sums[k], errors[k]), a[k], b[k]);
            }
        }
        let mut total = (0.0, errors.iter().sum());
        for sum in sums {
            total = less_product(total, sum, -1.0);
        }
        for (&a, &b) in a_tail.iter().zip(b_tail) {
            total = less_product(total, a, b);
        }
        -(total.0 + total.1)
    })
}

/// `target` less a sparse row times `x`.
pub(super) fn sparse_residual(target: f64, entries: &[(usize, f64)], x: &[f64]) -> f64 {
    let (plain, squares) = entries.iter().fold((target, 0.0), |(rest, squares), &(j, a)| {
        let term = a * x[j];
        (rest - term, squares + term * term)
    });
    if target == 0.0 || squares <= (EXCESS * target).powi(2) {
        return plain;
    }
    let (sum, error) =
        entries.iter().fold((target, 0.0), |rest, &(j, a)| less_product(rest, a, x[j]));
    sum + error
}

/// Subtracts `a`·`x` from a sum, and gathers what the product and the sum each round away.
#[inline(always)]
fn less_product((sum, error): (f64, f64), a: f64, x: f64) -> (f64, f64) {
    let product = a * x;
    let rest = sum - product;
    let taken = sum - rest;
    let lost = (sum - (rest + taken)) + (taken - product) - a.mul_add(x, -product);
    (rest, error + lost)
}
