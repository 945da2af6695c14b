//! Matrix–vector products that are summed as if in doubled precision.
//!
//! This is Dot2 of Ogita, Rump and Oishi, *Accurate sum and dot product* (2005): beside each sum
//! runs a second one, of everything that the first rounds away.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

use pulp::{Scalar, Simd};

use crate::exec::simd::{as_lanes, dispatch};

/// Lines that are taken together, to share loads and to overlap their chains of additions.
const TOGETHER: usize = 4;

/// (`sums` + `errors`) −= M·`x`, where `lines` holds the columns of M.
pub fn subtract_lines(sums: &mut [f64], errors: &mut [f64], lines: &[f64], x: &[f64]) {
    let len = sums.len();
    let (groups, rest) = x.as_chunks::<TOGETHER>();
    dispatch!(|simd| {
        for (number, x) in groups.iter().enumerate() {
            less_lines(simd, sums, errors, &lines[number * TOGETHER * len..], x);
        }
        for (number, &x) in rest.iter().enumerate() {
            less_lines(
                simd,
                sums,
                errors,
                &lines[(groups.len() * TOGETHER + number) * len..],
                &[x],
            );
        }
    });
}

#[inline(always)]
fn less_lines<S: Simd, const N: usize>(
    simd: S,
    sums: &mut [f64],
    errors: &mut [f64],
    lines: &[f64],
    x: &[f64; N],
) {
    let len = sums.len();
    let (sums, errors) = (S::as_mut_simd_f64s(sums), S::as_mut_simd_f64s(errors));
    let lines: [_; N] = std::array::from_fn(|k| S::as_simd_f64s(&lines[k * len..][..len]));
    for (v, (sum, error)) in sums.0.iter_mut().zip(errors.0).enumerate() {
        let mut total = (*sum, *error);
        for k in 0..N {
            total = less_product(simd, total, lines[k].0[v], simd.splat_f64s(x[k]));
        }
        (*sum, *error) = total;
    }
    for (i, (sum, error)) in sums.1.iter_mut().zip(errors.1).enumerate() {
        for k in 0..N {
            (*sum, *error) = less((*sum, *error), lines[k].1[i], x[k]);
        }
    }
}

/// (`sums` + `errors`) −= M·`x`, where `lines` holds the rows of M.
pub fn subtract_dots(sums: &mut [f64], errors: &mut [f64], lines: &[f64], x: &[f64]) {
    let (len, grouped) = (x.len(), sums.len() / TOGETHER * TOGETHER);
    dispatch!(|simd| {
        for i in (0..grouped).step_by(TOGETHER) {
            less_dots::<_, TOGETHER>(simd, &mut sums[i..], &mut errors[i..], &lines[i * len..], x);
        }
        for i in grouped..sums.len() {
            less_dots::<_, 1>(simd, &mut sums[i..], &mut errors[i..], &lines[i * len..], x);
        }
    });
}

#[inline(always)]
fn less_dots<S: Simd, const N: usize>(
    simd: S,
    sums: &mut [f64],
    errors: &mut [f64],
    lines: &[f64],
    x: &[f64],
) {
    let len = x.len();
    let lines: [_; N] = std::array::from_fn(|k| S::as_simd_f64s(&lines[k * len..][..len]));
    let (x, x_tail) = S::as_simd_f64s(x);
    let mut lanes = [(simd.splat_f64s(0.0), simd.splat_f64s(0.0)); N];
    for (v, &x) in x.iter().enumerate() {
        for k in 0..N {
            lanes[k] = less_product(simd, lanes[k], lines[k].0[v], x);
        }
    }

    for k in 0..N {
        let mut total = (sums[k], errors[k] + simd.reduce_sum_f64s(lanes[k].1));
        for &mut sum in as_lanes::<f64, _>(&mut lanes[k].0) {
            total = plus(total, sum);
        }
        for (&a, &x) in lines[k].1.iter().zip(x_tail) {
            total = less(total, a, x);
        }
        (sums[k], errors[k]) = total;
    }
}

/// A sum and its error, less `a`·`x`. Outside `dispatch!` the fused operation in it is a slow call.
#[inline(always)]
pub fn less(total: (f64, f64), a: f64, x: f64) -> (f64, f64) {
    less_product(Scalar, total, a, x)
}

/// A sum and its error, plus `term`, by Knuth's TwoSum.
#[inline(always)]
pub fn plus((sum, error): (f64, f64), term: f64) -> (f64, f64) {
    let total = sum + term;
    let added = total - sum;
    (total, error + ((sum - (total - added)) + (term - added)))
}

/// Subtracts `a`·`x` from a sum, and gathers what the product and the sum each round away.
#[inline(always)]
pub(super) fn less_product<S: Simd>(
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
    use crate::exec::level::at_every_level;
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

        let (sum, error) =
            a.iter().zip(&x).fold((target, 0.0), |total, (&a, &x)| less(total, a, x));
        assert_eq!(sum + error, left);
        let (rows, columns) = (a.repeat(11), Vec::from_iter(a.iter().flat_map(|&a| [a; 11])));
        at_every_level(|| {
            let (mut sums, mut errors) = ([target; 22], [0.0; 22]);
            subtract_dots(&mut sums[..11], &mut errors[..11], &rows, &x);
            subtract_lines(&mut sums[11..], &mut errors[11..], &columns, &x);
            assert!(sums.iter().zip(errors).all(|(sum, error)| sum + error == left));
        });
    }
}
