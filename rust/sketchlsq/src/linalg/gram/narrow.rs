//! The Gram matrix by dot products, for so few columns that a packed panel would be mostly padding.

use pulp::Simd;

use super::rows::{DEPTH, Rows};
use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::simd::{dispatch, lanes};
use crate::matrix::Matrix;

pub fn sum_dots(runtime: &dyn Runtime, all: Rows<'_>) -> Result<Matrix> {
    let (d, cols) = all.widths();
    let (mut result, mut tile) = (Matrix::zeros(d + 1, cols)?, all.tile(DEPTH)?);
    for rows in pieces(0..all.a.rows(), DEPTH) {
        runtime.check()?;
        all.range(rows).load(&mut tile, DEPTH);
        dispatch!(|simd| for j in (0..cols).step_by(4) {
            for i in (0..=j).step_by(4) {
                let dots = dots(simd, &tile[i * DEPTH..], &tile[j * DEPTH..]);
                for col in j..cols.min(j + 4) {
                    for row in (i..i + 4).filter(|&row| row == col || row < col.min(d)) {
                        result[(row.min(d), col)] += dots[row - i][col - j];
                    }
                }
            }
        });
    }
    Ok(result)
}

/// The dot products of four columns with four others.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]
fn dots<S: Simd>(simd: S, left: &[f64], right: &[f64]) -> [[f64; 4]; 4] {
    let (left, right) =
        (S::as_simd_f64s(&left[..4 * DEPTH]).0, S::as_simd_f64s(&right[..4 * DEPTH]).0);
    let (len, mut sums) = (DEPTH / lanes::<S, f64>(), [[simd.splat_f64s(0.0); 4]; 4]);
    for v in 0..len {
        for i in 0..4 {
            for j in 0..4 {
                sums[i][j] = simd.mul_add_e_f64s(left[i * len + v], right[j * len + v], sums[i][j]);
            }
        }
    }
    let mut totals = [[0.0; 4]; 4];
    for i in 0..4 {
        for j in 0..4 {
            totals[i][j] = simd.reduce_sum_f64s(sums[i][j]);
        }
    }
    totals
}
