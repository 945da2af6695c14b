//! Matrix–vector products that are summed as if in doubled precision, and then rounded.
//!
//! This is Dot2 of Ogita, Rump and Oishi, *Accurate sum and dot product*: beside each sum runs a
//! second one, of everything that the first rounds away.

use pulp::{Scalar, Simd};

use crate::exec::partition::pieces;
use crate::exec::simd::{as_lanes, dispatch};

/// `y` ← `y` − M·`x`, where `lines` holds the columns of M.
pub fn subtract_lines(y: &mut [f64], lines: &[f64], x: &[f64]) {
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
pub fn subtract_dots(y: &mut [f64], lines: &[f64], x: &[f64]) {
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

/// `target` less the sum of the products of `pairs`.
pub fn subtract_products(target: f64, pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (sum, error) = pairs.fold((target, 0.0), |rest, (a, x)| less_product(Scalar, rest, a, x));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::noise;

    #[test]
    fn sums_that_cancel_are_exact() {
        // Integers whose products need 60 bits. The target is the sum, rounded.
        let integers =
            |seed| Vec::from_iter(noise(37, 1, seed).data.iter().map(|v| (v * 1e9).round()));
        let (a, x) = (integers(0), integers(1));
        let sum: i128 = a.iter().zip(&x).map(|(&a, &x)| a as i128 * x as i128).sum();
        let (target, left) = (sum as f64, (sum as f64 as i128 - sum) as f64);
        assert_ne!(left, 0.0);

        assert_eq!(subtract_products(target, a.iter().copied().zip(x.iter().copied())), left);
        at_every_level(|| {
            let (mut by_rows, mut by_columns) = ([target; 11], [target; 11]);
            subtract_dots(&mut by_rows, &a.repeat(11), &x);
            subtract_lines(&mut by_columns, &Vec::from_iter(a.iter().flat_map(|&a| [a; 11])), &x);
            assert_eq!((by_rows, by_columns), ([left; 11], [left; 11]));
        });
    }
}
