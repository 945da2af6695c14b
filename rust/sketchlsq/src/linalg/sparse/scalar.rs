//! The two precisions in which a Gram matrix is formed and factored.
//!
//! A double-double is an unevaluated sum of two `f64`, with about 106 bits (Dekker, *A
//! floating-point technique for extending the available precision*, 1971). Cholesky of AᵀA in that
//! precision resolves the same singular values as Householder QR of A does in `f64`, and has the
//! same sparsity.

use bytemuck::Pod;
use faer::{Accum, MatMut, MatRef};

use crate::exec::simd::dispatch;
use crate::linalg::blas::multiply_into;

/// The leading part, and then the rest.
pub type DoubleDouble = [f64; 2];

/// Call its methods inside `dispatch!`. Elsewhere a fused multiply-add is a slow call.
pub trait Scalar: Pod + Send + Sync {
    /// The σᵢ/σ₁ of A down to which Cholesky of AᵀA tells a direction from rounding error.
    const RESOLUTION: f64;

    fn of(value: f64) -> Self;
    fn rounded(self) -> f64;
    fn negated(self) -> Self;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    /// 1/√`self`.
    fn inverse_root(self) -> Self;

    /// `self` + `a`·`b`.
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        self.plus(a.times(b))
    }

    /// `out` ← `left`·`right`ᵀ. All are stored by rows, and those of the operands have this
    /// `width`.
    fn outer(left: &[Self], right: &[Self], width: usize, out: &mut [Self]) {
        let count = right.len() / width;
        dispatch!(|_simd| for (a, out) in left.chunks_exact(width).zip(out.chunks_mut(count)) {
            // Several sums at once hide the latency of each.
            for (rows, out) in right.chunks(4 * width).zip(out.chunks_mut(4)) {
                let mut sums = [Self::of(0.0); 4];
                let rows = [0, 1, 2, 3].map(|k| &rows[k.min(out.len() - 1) * width..][..width]);
                for (c, &a) in a.iter().enumerate() {
                    for k in 0..4 {
                        sums[k] = sums[k].add_product(a, rows[k][c]);
                    }
                }
                out.copy_from_slice(&sums[..out.len()]);
            }
        });
    }
}

impl Scalar for f64 {
    const RESOLUTION: f64 = 1e-6;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
    #[inline(always)]
    fn rounded(self) -> f64 {
        self
    }
    #[inline(always)]
    fn negated(self) -> Self {
        -self
    }
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self * other
    }
    #[inline(always)]
    fn inverse_root(self) -> Self {
        self.sqrt().recip()
    }

    fn outer(left: &[f64], right: &[f64], width: usize, out: &mut [f64]) {
        let by_rows = |data| MatRef::from_row_major_slice(data, <[f64]>::len(data) / width, width);
        let (left, right) = (by_rows(left), by_rows(right));
        let out = MatMut::from_column_major_slice_mut(out, right.nrows(), left.nrows());
        multiply_into(out, Accum::Replace, right, left.transpose(), 1.0);
    }
}

impl Scalar for DoubleDouble {
    const RESOLUTION: f64 = 32.0 * f64::EPSILON;

    #[inline(always)]
    fn of(value: f64) -> Self {
        [value, 0.0]
    }
    #[inline(always)]
    fn rounded(self) -> f64 {
        self[0] + self[1]
    }
    #[inline(always)]
    fn negated(self) -> Self {
        [-self[0], -self[1]]
    }
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        let (sum, error) =
            crate::linalg::compensated::plus((self[0], self[1] + other[1]), other[0]);
        let leading = sum + error;
        [leading, error - (leading - sum)]
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        let product = self[0] * other[0];
        [product, self[0].mul_add(other[0], -product) + (self[0] * other[1] + self[1] * other[0])]
    }
    #[inline(always)]
    fn inverse_root(self) -> Self {
        // One Newton step: y + y·(1 − a·y²)/2.
        let y = Self::of(self.rounded().sqrt().recip());
        let defect = Self::of(1.0).add_product(self.negated().times(y), y);
        y.plus(Self::of(y[0] * defect.rounded() / 2.0))
    }
}

/// `y` += `alpha`·`x`.
#[inline(always)]
pub fn add_multiple<T: Scalar>(y: &mut [T], alpha: T, x: &[T]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y = y.add_product(alpha, x);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn double_doubles_keep_thirty_digits() {
        let (big, three) = (DoubleDouble::of(2_f64.powi(50) + 1.0), DoubleDouble::of(3.0));
        let rest = DoubleDouble::of(-2_f64.powi(100) - 2_f64.powi(51)).add_product(big, big);
        assert_eq!(rest.rounded(), 1.0);
        let y = three.inverse_root();
        assert!(DoubleDouble::of(-1.0).add_product(three.times(y), y).rounded().abs() < 1e-31);
    }
}
