//! Aᵀ(b − A·x) and ‖b − A·x‖² in one pass over a dense A.

use faer::{Accum, MatMut};

use super::{fused, several};
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::blas::{multiply_into, prepare_thread};
use crate::linalg::vector::dot;
use crate::matrix::{Matrix, Operand, with_entries};

/// Entries of a tile that is read twice, from the second-level cache.
const TILE: usize = 1 << 15;
/// Rows that are summed one after another. Like terms round alike, so the error grows with this.
pub(super) const RUN: usize = 256;
/// Up to this many right-hand sides, a fused kernel for each beats a matrix product.
const FEW: usize = 4;

/// Without `b`, it is taken as zero.
pub(super) fn gradient(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    b: Option<&Operand<'_>>,
    x: &Matrix,
) -> Result<Matrix> {
    let work = volume([a.rows(), a.cols() + 1, x.cols.div_ceil(FEW)]);
    let parts = part_count(work, 1 << 17).min(part_count(a.rows(), 256));
    let leaf = |index| {
        let rows = part(a.rows(), parts, index);
        sum_rows(runtime, &a.row_range(rows.clone()), b.map(|b| b.row_range(rows)), x)
    };
    runtime.reduce(work / 2, parts, &leaf, &Matrix::plus)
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
    let by_rows = in_place.is_some_and(|view| with_entries!(view, |a| fused::has_long_rows(a)));
    let is_several = several::suits(d, k) && a.view.is_row_major();
    let mut several = is_several.then(|| several::Workspace::new(x)).transpose()?;
    let unpacked = a.plain().filter(|_| is_several);
    let height = match in_place {
        None if unpacked.is_some() => 2 * RUN,
        Some(_) if by_rows => RUN,
        Some(_) => (1 << 22) / d.max(256),
        None => TILE / (d + k).max(1),
    };
    let height = height.max(if k > FEW { 128 } else { 32 }).min(a.rows()).max(1);
    let mut sums = Matrix::zeros(d + 1, k)?;
    let mut residuals = Scratch::new(height * k)?;
    let mut tile = Scratch::new(if in_place.or(unpacked).is_some() { 0 } else { height * d })?;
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
        } else if let Some(several) = &mut several {
            match unpacked {
                Some(view) => {
                    with_entries!(view.row_range(rows), |a| several.add(a, residuals, &mut sums))
                }
                None => several.add(a.row_range(rows).load(&mut tile), residuals, &mut sums),
            }
        } else {
            let a = a.row_range(rows).load(&mut tile);
            if k <= FEW && fused::supports(a) {
                for (j, residual) in residuals.chunks_mut(len).enumerate() {
                    work.add(a, x.col(j), residual, sums.col_mut(j));
                }
            } else {
                prepare_thread()?;
                let mut r = MatMut::from_column_major_slice_mut(residuals, len, k);
                multiply_into(r.as_mut(), Accum::Add, a, x.faer(), -1.0);
                multiply_into(
                    sums.faer_mut().subrows_mut(0, d),
                    Accum::Add,
                    a.transpose(),
                    r.as_ref(),
                    1.0,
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
    use crate::matrix::testing::{Serial, assert_close, minus, noise};

    #[test]
    fn every_path_matches_the_explicit_gradient() {
        for k in [1, FEW, FEW + 1] {
            let (a, b, x) = (noise(300, 9, 0), noise(300, k, 1), noise(9, k, 2));
            let found = |b| gradient(&Serial, &a.view().into(), b, &x).unwrap();
            let rhs = b.view().into();
            assert_close(&found(Some(&rhs)), &naive::gradient(&a, &b, &x), 1e-14);
            assert_close(&found(None), &naive::gradient(&a, &minus(&b, &b), &x), 1e-14);
        }
    }
}
