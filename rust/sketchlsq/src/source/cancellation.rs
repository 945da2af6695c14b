//! Sums in doubled precision, for rows whose terms aᵢⱼ·xⱼ dwarf the entry of b that they fit.
//!
//! A year or a timestamp beside a constant does that. Plain sums then keep refinement backward
//! stable, but leave x a digit or two behind QR, whose first reflection centres the data.

use pulp::{Scalar, Simd};

use crate::error::Result;
use crate::linalg::vector::norm;
use crate::operand::Operand;
use crate::runtime::{part, pieces};
use crate::simd::{as_lanes, dispatch};

/// How many times larger than b the terms must be for the slower sums to pay.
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

/// `y` ← `y` − M·`x`, where `lines` holds the columns of M.
pub(super) fn subtract_lines(y: &mut [f64], lines: &[f64], x: &[f64]) {
    const BAND: usize = 256;
    let len = y.len();
    dispatch!(|simd| for band in pieces(0..len, BAND) {
        let (sums, errors) = (&mut y[band.clone()], &mut [0.0; BAND][..band.len()]);
        for (line, &x) in lines.chunks(len).zip(x) {
            subtract_line(simd, sums, errors, &line[band.clone()], x);
        }
        sums.iter_mut().zip(errors).for_each(|(sum, error)| *sum += *error);
    });
}

#[inline(always)]
fn subtract_line<S: Simd>(simd: S, sums: &mut [f64], errors: &mut [f64], line: &[f64], x: f64) {
    let (sums, errors) = (S::as_mut_simd_f64s(sums), S::as_mut_simd_f64s(errors));
    let line = S::as_simd_f64s(line);
    for ((sum, error), &a) in sums.0.iter_mut().zip(errors.0).zip(line.0) {
        (*sum, *error) = less_product(simd, (*sum, *error), a, simd.splat_f64s(x));
    }
    for ((sum, error), &a) in sums.1.iter_mut().zip(errors.1).zip(line.1) {
        (*sum, *error) = less_product(Scalar, (*sum, *error), a, x);
    }
}

/// `y` ← `y` − M·`x`, where `lines` holds the rows of M.
pub(super) fn subtract_dots(y: &mut [f64], lines: &[f64], x: &[f64]) {
    dispatch!(|simd| for (y, line) in y.iter_mut().zip(lines.chunks(x.len())) {
        *y = less_dot(simd, *y, line, x);
    });
}

#[inline(always)]
fn less_dot<S: Simd>(simd: S, target: f64, a: &[f64], x: &[f64]) -> f64 {
    let (a, x) = (S::as_simd_f64s(a), S::as_simd_f64s(x));
    let mut lanes = (simd.splat_f64s(0.0), simd.splat_f64s(0.0));
    for (&a, &x) in a.0.iter().zip(x.0) {
        lanes = less_product(simd, lanes, a, x);
    }
    let mut total = (target, simd.reduce_sum_f64s(lanes.1));
    for &mut sum in as_lanes::<f64, _>(&mut lanes.0) {
        total = less_product(Scalar, total, sum, -1.0);
    }
    for (&a, &x) in a.1.iter().zip(x.1) {
        total = less_product(Scalar, total, a, x);
    }
    total.0 + total.1
}

/// `target` less a sparse row times `x`.
pub(super) fn sparse_residual(target: f64, entries: &[(usize, f64)], x: &[f64]) -> f64 {
    let (plain, squares) = entries.iter().fold((target, 0.0), |(rest, squares), &(j, a)| {
        let term = a * x[j];
        (rest - term, squares + term * term)
    });
    if squares <= (EXCESS * target).powi(2) {
        return plain;
    }
    let (sum, error) =
        entries.iter().fold((target, 0.0), |rest, &(j, a)| less_product(Scalar, rest, a, x[j]));
    sum + error
}

/// Subtracts `a`·`x` from a sum, and gathers what the product and the sum each round away.
#[inline(always)]
fn less_product<S: Simd>(
    simd: S,
    (sum, error): (S::f64s, S::f64s),
    a: S::f64s,
    x: S::f64s,
) -> (S::f64s, S::f64s) {
    let product = simd.mul_f64s(a, x);
    let rest = simd.sub_f64s(sum, product);
    let taken = simd.sub_f64s(sum, rest);
    let from_sum = simd.sub_f64s(sum, simd.add_f64s(rest, taken));
    // The fused operation takes the exact product, so this covers its rounding too.
    let from_product = simd.mul_add_f64s(simd.neg_f64s(a), x, taken);
    (rest, simd.add_f64s(error, simd.add_f64s(from_sum, from_product)))
}
