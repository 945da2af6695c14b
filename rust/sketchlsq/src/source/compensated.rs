//! The gradient Aᵀ(b − A·x) in doubled precision.
//!
//! Both products cancel. The terms of A·x may dwarf b, as with a year beside a constant, which
//! costs x a factor κ. And at the solution the terms of Aᵀr sum to zero, so that their rounding
//! costs it κ²·‖r‖. Refinement on this gradient avoids both (Björck, *Iterative refinement of
//! linear least squares solutions*, 1967). Rounding r itself is harmless: it amounts to a tiny
//! change of b.
//!
//! The weights are applied to r and not to A, whose entries they would round.
//!
//! An answer has 2d + 1 rows: the sums, ‖r‖², and the errors of the sums.

use super::sparse::parts;
use super::weights::support;
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::compensated::{less, plus, subtract_dots, subtract_lines};
use crate::linalg::vector::{add_scaled, dot, multiply, scale};
use crate::matrix::{BATCH, Batch, BatchKernel, Csr, Matrix, Operand};

/// Entries of a tile that is read twice, from the second-level cache.
const TILE: usize = 1 << 15;

/// The answer for two blocks of rows together.
pub fn merge_compensated(mut total: Matrix, other: Matrix) -> Result<Matrix> {
    let d = total.rows / 2;
    for (j, total) in total.columns_mut().enumerate() {
        let (other, (sums, square, errors)) = (other.col(j), split(total));
        for i in 0..d {
            (sums[i], errors[i]) = plus((sums[i], errors[i] + other[d + 1 + i]), other[i]);
        }
        *square += other[d];
    }
    Ok(total)
}

fn split(column: &mut [f64]) -> (&mut [f64], &mut f64, &mut [f64]) {
    let (sums, rest) = column.split_at_mut(column.len() / 2);
    let (square, errors) = rest.split_at_mut(1);
    (sums, &mut square[0], errors)
}

pub(super) fn dense(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    x: &Matrix,
) -> Result<Matrix> {
    let work = volume([a.rows(), a.cols() + 1, x.cols]);
    let parts = part_count(work, 1 << 16).min(part_count(a.rows(), 256));
    let leaf = |index| {
        let rows = part(a.rows(), parts, index);
        sum_tiles(runtime, &a.row_range(rows.clone()), &b.row_range(rows), x)
    };
    runtime.reduce(work, parts, &leaf, &merge_compensated)
}

fn sum_tiles(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    x: &Matrix,
) -> Result<Matrix> {
    let (d, k) = x.shape();
    // Each dot product ends in a slow sum across lanes, which short rows cannot repay.
    let by_rows = a.view.is_row_major() && d >= 96;
    let least = if by_rows { 32 } else { 128 };
    let height = (TILE / d.max(1)).clamp(least, 512).next_multiple_of(8).min(a.rows()).max(1);
    let mut answer = Matrix::zeros(2 * d + 1, k)?;
    let (mut tile, mut residuals) = (Scratch::new(height * d)?, Scratch::new(height * k)?);
    let mut row_errors = Scratch::new(height)?;

    for rows in pieces(0..a.rows(), height) {
        runtime.check()?;

        // Load the rows unweighted, but still hide those of weight zero.
        let (len, a, b) = (rows.len(), a.row_range(rows.clone()), b.row_range(rows));
        let shown = a.roots.filter(|roots| roots.contains(&0.0)).map(support).transpose()?;
        let roots = shown.as_deref();
        let stored = Operand { roots, ..a }.as_rows().filter(|_| by_rows);
        if stored.is_some() {
            // Read where they lie, their fetching overlaps the arithmetic.
        } else if by_rows {
            Operand { roots, ..a }.load_rows(&mut tile, d);
        } else {
            Operand { roots, ..a }.load_columns(&mut tile, len);
        }
        Operand { roots, ..b }.load_columns(&mut residuals, len);
        let (tile, row_errors) = (stored.unwrap_or(&tile[..len * d]), &mut row_errors[..len]);
        type Kernel = fn(&mut [f64], &mut [f64], &[f64], &[f64]);
        let (forward, backward): (Kernel, Kernel) =
            if by_rows { (subtract_dots, subtract_lines) } else { (subtract_lines, subtract_dots) };

        for (j, (r, column)) in residuals.chunks_mut(len).zip(answer.columns_mut()).enumerate() {
            // r = b − A·x.
            row_errors.fill(0.0);
            forward(r, row_errors, tile, x.col(j));

            // The kernels subtract, so they are given −w·r.
            let (sums, square, errors) = split(column);
            add_scaled(r, 1.0, row_errors);
            a.roots.inspect(|roots| multiply(r, roots));
            *square += dot(r, r);
            a.roots.inspect(|roots| multiply(r, roots));
            scale(r, -1.0);
            backward(sums, errors, tile, r);
        }
    }
    Ok(answer)
}

pub(super) fn sparse(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    b: &Operand<'_>,
    x: &Matrix,
) -> Result<Matrix> {
    let (d, k) = x.shape();
    let work = (a.entry_count() + a.rows).saturating_mul(4 * k);
    let parts = parts(work, (2 * d + 1, 2 * k));
    let leaf = |index| {
        let mut answer = Matrix::zeros(2 * d + 1, k)?;
        for (j, column) in answer.columns_mut().enumerate() {
            let b = Operand { roots: None, ..b.col_range(j..j + 1) };
            a.for_batches(
                runtime,
                part(a.rows, parts, index),
                &mut SparseKernel { a, b, x: x.col(j), column },
            )?;
        }
        Ok(answer)
    };
    runtime.reduce(work, parts, &leaf, &merge_compensated)
}

struct SparseKernel<'a> {
    a: &'a Csr<'a>,
    b: Operand<'a>,
    x: &'a [f64],
    column: &'a mut [f64],
}

impl BatchKernel for SparseKernel<'_> {
    #[inline(always)]
    fn run<I: Copy + Into<i64>, T: Copy + Into<f64>>(
        &mut self,
        batch: Batch<'_, I, T>,
    ) -> Option<()> {
        let (x, scales, count) = (self.x, self.a.scales, batch.roots.len());
        let scaled =
            |j: usize, value: f64| Some(value * scales.map_or(Some(&1.0), |all| all.get(j))?);
        let one = if self.a.ones { scaled(x.len() - 1, 1.0)? } else { 0.0 };
        let (sums, square, errors) = split(self.column);
        let mut residuals = [0.0; BATCH];
        self.b.row_range(batch.first..batch.first + count).load_columns(&mut residuals, count);

        let (intercept, mut squares, mut total) =
            (x.last().copied().unwrap_or(0.0), 0.0, (0.0, 0.0));
        for (i, (r, &root)) in residuals.iter_mut().zip(batch.roots).enumerate() {
            let mut left = if one == 0.0 { (*r, 0.0) } else { less((*r, 0.0), one, intercept) };
            for (j, value) in batch.row(i)? {
                left = less(left, scaled(j, value)?, *x.get(j)?);
            }
            let weighted = if root == 0.0 { 0.0 } else { (left.0 + left.1) * root };
            (*r, squares) = (weighted * root, squares + weighted * weighted);
            total = plus(total, *r);
        }
        *square += squares;

        for (i, &r) in residuals[..count].iter().enumerate() {
            for (j, value) in batch.row(i)? {
                (sums[j], errors[j]) =
                    less((*sums.get(j)?, *errors.get(j)?), scaled(j, value)?, -r);
            }
        }
        if let (true, Some(sum), Some(error)) = (self.a.ones, sums.last_mut(), errors.last_mut()) {
            (*sum, *error) = plus((*sum, *error + one * total.1), one * total.0);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::MatrixView;
    use crate::matrix::testing::{Serial, matrix, noise, transpose, with_csr};

    #[test]
    fn integer_gradients_are_exact_though_their_sums_are_not() {
        let integers =
            |m: Matrix, size: f64| matrix(m.rows, m.cols, |i, j| (m[(i, j)] * size).round());
        let (n, d) = (1100, 99);
        let (a, x) = (integers(noise(n, d, 0), 1e7), integers(noise(d, 1, 1), 1e3));
        let (b, roots) =
            (integers(noise(n, 1, 2), 1e3), Vec::from_iter((0..n).map(|i| (i % 3) as f64)));
        let r = |i| b[(i, 0)] - (0..d).map(|j| a[(i, j)] * x[(j, 0)]).sum::<f64>();
        let term = |i: usize, j| (r(i) * roots[i] * roots[i]) as i128 * a[(i, j)] as i128;
        let expected = Vec::from_iter((0..d).map(|j| (0..n).map(|i| term(i, j)).sum::<i128>()));
        let check = |found: Result<Matrix>| {
            let found = found.unwrap().data;
            assert_eq!(
                Vec::from_iter((0..d).map(|j| found[j] as i128 + found[d + 1 + j] as i128)),
                expected
            );
        };

        let (rhs, by_rows) = (Operand { roots: Some(&roots), ..b.view().into() }, transpose(&a));
        for view in [a.view(), MatrixView::row_major(&by_rows.data, n, d).unwrap()] {
            at_every_level(|| check(dense(&Serial, &Operand { view, ..rhs }, &rhs, &x)));
        }
        with_csr(&a, |csr| {
            let mut csr = csr;
            csr.roots = Some(&roots);
            check(sparse(&Serial, &csr, &rhs, &x));
        });
    }
}
