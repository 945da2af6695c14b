//! Aᵀ(b − A·x) and ‖b − A·x‖² in one read of a dense A.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, Par};

use super::cancellation::is_heavy;
use super::fused;
use super::request::Residual;
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::compensated::{subtract_dots, subtract_lines};
use crate::linalg::vector::{dot, scale};
use crate::matrix::{Matrix, Operand, with_entries};

/// Entries of a tile that is read twice, from the second-level cache.
const TILE: usize = 1 << 15;
/// Up to this many right-hand sides, a fused kernel for each beats a matrix product.
const FEW: usize = 4;

pub(super) fn gradient(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    x: &Matrix,
    residual: Residual,
) -> Result<Matrix> {
    let work = a.rows().saturating_mul((a.cols() + 1) * x.cols.div_ceil(FEW));
    let parts = part_count(work, 1 << 17).min(part_count(a.rows(), 256));
    let leaf = |index| {
        let rows = part(a.rows(), parts, index);
        let (a, b) = (a.row_range(rows.clone()), b.row_range(rows));
        match residual {
            Residual::Homogeneous => sum_rows(runtime, &a, None, x),
            Residual::Compensated if x.cols <= FEW && is_heavy(&a, &b, x)? => {
                sum_rows_compensated(runtime, &a, &b, x)
            }
            _ => sum_rows(runtime, &a, Some(b), x),
        }
    };
    runtime.reduce(work / 2, parts, &leaf, &Matrix::plus)
}

fn sum_rows_compensated(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: &Operand<'_>,
    x: &Matrix,
) -> Result<Matrix> {
    let (d, k) = x.shape();
    let least = if a.view.is_row_major() { 32 } else { 256 };
    let height = (TILE / d).clamp(least, 2048).next_multiple_of(8).min(a.rows());
    // The kernels subtract, so this holds −Aᵀr until the end.
    let mut sums = Matrix::zeros(d + 1, k)?;
    let (mut tile, mut residuals) = (Scratch::new(height * d)?, Scratch::new(height * k)?);
    for rows in pieces(0..a.rows(), height) {
        runtime.check()?;
        let len = rows.len();
        let by_rows = a.row_range(rows.clone()).load(&mut tile).row_stride() != 1;
        b.row_range(rows).load_columns(&mut residuals, len);
        let tile = &tile[..len * d];
        for (j, (r, sums)) in residuals.chunks_mut(len).zip(sums.columns_mut()).enumerate() {
            if by_rows {
                subtract_dots(r, tile, x.col(j));
                subtract_lines(&mut sums[..d], tile, r);
            } else {
                subtract_lines(r, tile, x.col(j));
                subtract_dots(&mut sums[..d], tile, r);
            }
            sums[d] += dot(r, r);
        }
    }
    sums.columns_mut().for_each(|column| scale(&mut column[..d], -1.0));
    Ok(sums)
}

fn sum_rows(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: Option<Operand<'_>>,
    x: &Matrix,
) -> Result<Matrix> {
    let (d, k) = x.shape();

    // One right-hand side reads A where it lies. Otherwise A goes through a tile in cache.
    let in_place = a.plain().filter(|view| k == 1 && with_entries!(view, |a| fused::supports(a)));
    let height = if in_place.is_some() { (1 << 22) / d.max(256) } else { TILE / (d + k).max(1) };
    let height = height.max(if k > FEW { 128 } else { 32 }).min(a.rows()).max(1);
    let mut sums = Matrix::zeros(d + 1, k)?;
    let mut residuals = Scratch::new(height * k)?;
    let mut tile = Scratch::new(if in_place.is_some() { 0 } else { height * d })?;
    let by_rows = match in_place {
        Some(view) => with_entries!(view, |a| fused::has_long_rows(a)),
        None => false,
    };
    let mut work = fused::Workspace::new(d, height, by_rows)?;

    for rows in pieces(0..a.rows(), height) {
        runtime.check()?;
        let (len, residuals) = (rows.len(), &mut residuals[..rows.len() * k]);
        match b {
            Some(b) => b.row_range(rows.clone()).load_columns(residuals, len),
            None => residuals.fill(0.0),
        }

        // r ← r − A·x, and g ← g + Aᵀr.
        if let Some(view) = in_place {
            with_entries!(view.row_range(rows), |a| work.add(
                a,
                &x.data,
                residuals,
                &mut sums.data
            ));
        } else {
            let a = a.row_range(rows).load(&mut tile);
            if k <= FEW && fused::supports(a) {
                for (j, residual) in residuals.chunks_mut(len).enumerate() {
                    work.add(a, x.col(j), residual, sums.col_mut(j));
                }
            } else {
                let mut r = MatMut::from_column_major_slice_mut(residuals, len, k);
                matmul(r.as_mut(), Accum::Add, a, x.faer(), -1.0, Par::Seq);
                matmul(
                    sums.faer_mut().subrows_mut(0, d),
                    Accum::Add,
                    a.transpose(),
                    r,
                    1.0,
                    Par::Seq,
                );
            }
        }
        residuals.chunks(len).enumerate().for_each(|(j, r)| sums[(d, j)] += dot(r, r));
    }
    Ok(sums)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing as naive;
    use crate::matrix::testing::{Serial, assert_close, matrix, minus, noise};

    #[test]
    fn every_path_matches_the_explicit_gradient() {
        // b is small beside the terms of A·x, so compensated sums are really used.
        for k in [1, FEW, FEW + 1] {
            let (a, x) = (noise(300, 9, 0), noise(9, k, 2));
            let b = matrix(300, k, |i, j| 1e-3 * a[(i, j)]);
            for residual in [Residual::Plain, Residual::Compensated, Residual::Homogeneous] {
                let found =
                    super::gradient(&Serial, &a.view().into(), &b.view().into(), &x, residual);
                let b = if residual == Residual::Homogeneous { minus(&b, &b) } else { b.clone() };
                assert_close(&found.unwrap(), &naive::gradient(&a, &b, &x), 1e-14);
            }
        }
    }
}
