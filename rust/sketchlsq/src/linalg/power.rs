//! Estimates of the 2-norm and the condition number, by the power method on MᵀM.
//!
//! Higham, *Accuracy and Stability of Numerical Algorithms* (2002), chapter 15.

use super::vector::{Upper, norm, scale};

/// Products with M or Mᵀ. A rough estimate is all that any caller needs.
pub const STEPS: usize = 6;

/// Entry `i` of a fixed vector with no pattern that data is likely to share.
pub fn patternless(i: usize) -> f64 {
    let mixed = (i as u64 + 1).pow(2).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed >> 11) as f64 / (1_u64 << 53) as f64 - 0.45
}

/// Entry (i, j) of a fixed matrix that is as good as uniform on (−1, 1), by SplitMix64's mixer.
pub fn scrambled(i: usize, j: usize) -> f64 {
    let mut bits =
        ((j as u64) << 40 | i as u64).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    (bits ^ bits >> 31) as i64 as f64 / i64::MAX as f64
}

/// Estimates ‖M‖₂ from below, usually within a third, by power iteration in `v`.
/// `forward` turns a vector into M times it, and `backward` into Mᵀ times it.
pub fn norm_estimate(
    v: &mut Vec<f64>,
    mut forward: impl FnMut(&mut Vec<f64>),
    mut backward: impl FnMut(&mut Vec<f64>),
) -> f64 {
    v.iter_mut().enumerate().for_each(|(i, entry)| *entry = patternless(i));

    let mut estimate = norm(v);
    for step in 0..STEPS {
        if estimate == 0.0 || !estimate.is_finite() {
            break;
        }
        scale(v, 1.0 / estimate);
        if step % 2 == 0 {
            forward(v)
        } else {
            backward(v)
        }
        estimate = norm(v);
    }
    if estimate.is_nan() { f64::INFINITY } else { estimate }
}

/// Estimates κ₂ of the leading triangle of order `v.len()`. `v` is working space.
pub fn condition_estimate(r: Upper<'_>, v: &mut Vec<f64>) -> f64 {
    norm_estimate(v, |v| r.times(v), |v| r.transpose_times(v))
        * norm_estimate(v, |v| r.solve(v), |v| r.solve_transposed(v))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::matrix;

    #[test]
    fn a_known_condition_number_is_found_from_below() {
        let r = matrix(12, 12, |i, j| f64::from(i == j) * 0.5_f64.powi(i as i32));
        let found = condition_estimate(Upper(&r), &mut vec![0.0; 12]);
        assert!((1024.0..=2048.0).contains(&found), "{found}");
    }
}
