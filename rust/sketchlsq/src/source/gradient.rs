//! Aᵀ(b − A·x) and ‖b − A·x‖² in one read of a dense A.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, Par};

use super::cancellation::{is_heavy, subtract_dots, subtract_lines};
use super::fused;
use crate::error::Result;
use crate::linalg::vector::{dot, scale};
use crate::matrix::Matrix;
use crate::operand::Operand;
use crate::runtime::{Runtime, part, part_count, pieces};
use crate::scratch::Scratch;

use crate::view::with_entries;

/// Entries of a tile that is read twice, from the second-level cache.
const TILE: usize = 1 << 15;
/// Up to this many right-hand sides, a fused kernel for each beats a matrix product.
const FEW: usize = 4;

pub(super) fn gradient(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: Option<&Operand<'_>>,
    x: &Matrix,
    careful: bool,
) -> Result<Matrix> {
    let work = a.rows().saturating_mul((a.cols() + 1) * x.cols.div_ceil(FEW));
    let parts = part_count(work, 1 << 17).min(part_count(a.rows(), 256));
    let leaf = |index| {
        let rows = part(a.rows(), parts, index);
        let (a, b) = (a.row_range(rows.clone()), b.map(|b| b.row_range(rows)));
        match b {
            Some(b) if careful && cancels(&a, &b, x)? => sum_rows_with_care(runtime, &a, &b, x),
            _ => sum_rows(runtime, &a, b, x),
        }
    };
    runtime.reduce(work / 2, parts, &leaf, &Matrix::plus)
}

fn cancels(a: &Operand<'_>, b: &Operand<'_>, x: &Matrix) -> Result<bool> {
    for j in (0..x.cols).filter(|_| x.cols <= FEW) {
        if is_heavy(a, &b.col_range(j..j + 1), x.col(j))? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn sum_rows_with_care(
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
