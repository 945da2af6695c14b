//! Vector kernels, and the matrix–vector products built on them.

use pulp::Simd;

use crate::exec::simd::{Real, dispatch, lanes};
use crate::matrix::Matrix;

/// It has at least 16 partial sums at any vector width. Equal terms, as from a constant column,
/// round the same way each time, so the error grows with the length of each partial sum.
#[inline(always)]
pub fn dot_with<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    match lanes::<S, f64>() {
        1 => dot_in_vectors::<S, 16>(simd, a, b),
        2 => dot_in_vectors::<S, 8>(simd, a, b),
        _ => dot_in_vectors::<S, 4>(simd, a, b),
    }
}

/// With `N` vectors of partial sums, a power of two.
#[inline(always)]
fn dot_in_vectors<S: Simd, const N: usize>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_tail), (b, b_tail)) = (S::as_simd_f64s(a), S::as_simd_f64s(&b[..a.len()]));
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<N>(), b.as_chunks::<N>());
    let mut sums = [simd.splat_f64s(0.0); N];
    for (a, b) in a.iter().zip(b) {
        for k in 0..N {
            sums[k] = simd.mul_add_e_f64s(a[k], b[k], sums[k]);
        }
    }
    for (a, b) in a_rest.iter().zip(b_rest) {
        sums[0] = simd.mul_add_e_f64s(*a, *b, sums[0]);
    }
    for level in 1..=N.ilog2() {
        for k in 0..N >> level {
            sums[k] = simd.add_f64s(sums[2 * k], sums[2 * k + 1]);
        }
    }
    let mut total = simd.reduce_sum_f64s(sums[0]);
    for (a, b) in a_tail.iter().zip(b_tail) {
        total += a * b;
    }
    total
}

/// `y += alpha * x`, over the length of `x`.
#[inline(always)]
pub fn add_scaled_with<S: Simd, T: Real>(simd: S, y: &mut [T], alpha: T, x: &[T]) {
    let whole = x.len() - x.len() % lanes::<S, T>();
    let ((y, y_tail), (x, x_tail)) = (y[..x.len()].split_at_mut(whole), x.split_at(whole));
    let y: &mut [T::Vector<S>] = bytemuck::cast_slice_mut(y);
    let alphas = T::splat(simd, alpha);
    for (y, x) in y.iter_mut().zip(bytemuck::cast_slice(x)) {
        *y = T::fused(simd, alphas, *x, *y);
    }
    for (y, &x) in y_tail.iter_mut().zip(x_tail) {
        *y += alpha * x;
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    dispatch!(|simd| dot_with(simd, a, b))
}

pub fn add_scaled(y: &mut [f64], alpha: f64, x: &[f64]) {
    dispatch!(|simd| add_scaled_with(simd, y, alpha, x));
}

pub fn scale(x: &mut [f64], by: f64) {
    x.iter_mut().for_each(|value| *value *= by);
}

pub fn multiply<T: Real>(x: &mut [T], by: &[T]) {
    dispatch!(|_simd| x.iter_mut().zip(by).for_each(|(value, &by)| *value *= by));
}

pub fn divide(x: &mut [f64], by: &[f64]) {
    x.iter_mut().zip(by).for_each(|(value, by)| *value /= by);
}

/// The power of two that takes `magnitude` to between 1 and 2, as far as that is safe. It is 1 for
/// 0.
pub fn equilibrating_power(magnitude: f64) -> f64 {
    let exponent = if magnitude > 0.0 { libm::ilogb(magnitude) } else { 0 };
    libm::scalbn(1.0, -exponent.clamp(-1000, 1000))
}

/// Scales `x` to unit norm.
pub fn normalise(x: &mut [f64]) {
    scale(x, 1.0 / norm(x));
}

/// Gives the norms that the columns had, with 1 for a column of zeros.
pub fn scale_columns_to_unit_norm(matrix: &mut Matrix) -> Vec<f64> {
    let mut norms = vec![1.0; matrix.cols];
    for (column, found) in matrix.columns_mut().zip(&mut norms) {
        let column_norm = norm(column);
        if column_norm > 0.0 {
            scale(column, 1.0 / column_norm);
            *found = column_norm;
        }
    }
    norms
}

/// The Euclidean norm, safe from overflow and underflow of the squares.
pub fn norm(x: &[f64]) -> f64 {
    let squares = dot(x, x);
    if (1e-280..f64::INFINITY).contains(&squares) || squares.is_nan() {
        return squares.sqrt();
    }
    // `hypot` is slow, and columns of zeros are common.
    x.iter().filter(|value| **value != 0.0).fold(0.0, |norm: f64, value| norm.hypot(*value))
}

/// The norm of `x` with each entry multiplied by that of `by`.
pub fn scaled_norm(x: &[f64], by: &[f64]) -> f64 {
    // By pieces, so that a long vector needs no large allocation.
    const PIECE: usize = 1 << 13;
    let of_piece =
        |(x, by): (&[f64], &[f64])| norm(&Vec::from_iter(x.iter().zip(by).map(|(x, by)| x * by)));
    x.chunks(PIECE).zip(by.chunks(PIECE)).map(of_piece).reduce(f64::hypot).unwrap_or(0.0)
}

/// `matrix`·diag(`by`)·`x`.
pub fn scaled_times(matrix: &Matrix, by: &[f64], x: &[f64]) -> Vec<f64> {
    let mut v = Vec::from_iter(x.iter().zip(by).map(|(x, by)| x * by));
    times(matrix, &mut v);
    v
}

/// The largest of `values` ÷ the smallest that is not zero.
pub fn spread(values: &[f64]) -> f64 {
    let positive = values.iter().filter(|&&value| value > 0.0);
    let (least, most) =
        positive.fold((f64::MAX, 0.0), |(least, most), value| (value.min(least), value.max(most)));
    most / least
}

/// The leading upper triangle of a matrix, of order `x.len()`, acting on `x` in place.
#[derive(Clone, Copy)]
pub struct Upper<'a>(pub &'a Matrix);

impl Upper<'_> {
    pub fn times(self, x: &mut [f64]) {
        dispatch!(|simd| for j in 0..x.len() {
            let (column, value) = (self.0.col(j), x[j]);
            add_scaled_with(simd, x, value, &column[..j]);
            x[j] = value * column[j];
        });
    }

    pub fn transpose_times(self, x: &mut [f64]) {
        dispatch!(|simd| for j in (0..x.len()).rev() {
            x[j] = dot_with(simd, &self.0.col(j)[..=j], x);
        });
    }

    pub fn solve(self, x: &mut [f64]) {
        dispatch!(|simd| for j in (0..x.len()).rev() {
            let column = self.0.col(j);
            let value = x[j] / column[j];
            x[j] = value;
            add_scaled_with(simd, x, -value, &column[..j]);
        });
    }

    pub fn solve_transposed(self, x: &mut [f64]) {
        dispatch!(|simd| for j in 0..x.len() {
            let column = self.0.col(j);
            x[j] = (x[j] - dot_with(simd, &column[..j], x)) / column[j];
        });
    }
}

/// `x` ← `matrix`·`x`.
pub fn times(matrix: &Matrix, x: &mut Vec<f64>) {
    // The result is built after x, in its own allocation.
    x.resize(matrix.cols + matrix.rows, 0.0);
    let (given, result) = x.split_at_mut(matrix.cols);
    dispatch!(|simd| for (j, &value) in given.iter().enumerate() {
        add_scaled_with(simd, result, value, matrix.col(j));
    });
    x.drain(..matrix.cols);
}

/// `x` ← `matrix`ᵀ·`x`.
pub fn transpose_times(matrix: &Matrix, x: &mut Vec<f64>) {
    x.resize(matrix.rows + matrix.cols, 0.0);
    let (given, result) = x.split_at_mut(matrix.rows);
    dispatch!(|simd| for (j, value) in result.iter_mut().enumerate() {
        *value = dot_with(simd, given, matrix.col(j));
    });
    x.drain(..matrix.rows);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing as naive;
    use crate::matrix::testing::{assert_close, inner, matrix, noise, upper};

    #[test]
    fn products_and_solves_match_the_explicit_matrix() {
        let entries = noise(45, 45, 0);
        let r = upper(&matrix(45, 45, |i, j| entries[(i, j)] + 9.0 * f64::from(i == j)));
        let x = noise(45, 1, 1);
        at_every_level(|| {
            let mut y = x.clone();
            Upper(&r).times(&mut y.data);
            assert_close(&y, &naive::times(&r, &x), 1e-14);
            Upper(&r).solve(&mut y.data);
            Upper(&r).transpose_times(&mut y.data);
            assert_close(&y, &inner(&r, &x), 1e-14);
            Upper(&r).solve_transposed(&mut y.data);
            super::times(&entries, &mut y.data);
            transpose_times(&entries, &mut y.data);
            assert_close(&y, &inner(&entries, &naive::times(&entries, &x)), 1e-13);
        });
    }

    #[test]
    fn norms_survive_extreme_scales() {
        for size in [1e-200, 1.0, 1e200] {
            assert!((norm(&[3.0 * size, 4.0 * size]) / size - 5.0).abs() < 1e-14);
        }
    }
}
