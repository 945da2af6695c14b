//! Blocked Householder QR.
//!
//! A panel's reflectors are applied together by the UT transform (Joffrain, Low, Quintana-Ortí,
//! van de Geijn and Van Zee, *Accumulating Householder transformations, revisited*, 2006).
//!
//! faer's QR is not used because it skips any column whose remainder is below 16·rows·ε of its
//! norm. On a tall matrix that silently drops directions from about κ = 10¹⁰ on.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut};
use pulp::Simd;

use super::blas::{Half, for_column_panels, multiply_into, product, substitute};
use super::vector::{add_scaled_with, dot_with, norm};
use crate::error::Result;
use crate::exec::partition::{pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::matrix::Matrix;

/// Reduces [A b], where A has `d` columns, to [R c; 0 ρ]: `d + 1` rows, with ρ the norms of what is
/// left of each column of b. A matrix with fewer rows keeps its number.
pub fn triangularize(runtime: &dyn Runtime, mut matrix: Matrix, d: usize) -> Result<Matrix> {
    let (rows, steps) = (matrix.rows, d.min(matrix.rows));
    factor(runtime, &mut matrix.data, rows, 0, &mut vec![0.0; steps])?;

    let mut result = matrix.block(0..rows.min(d + 1), 0..matrix.cols)?;
    for (j, column) in result.columns_mut().enumerate() {
        if j < d {
            column[rows.min(j + 1)..].fill(0.0);
        } else if rows > d {
            column[d] = norm(&matrix.col(j)[d..]);
        }
    }
    Ok(result)
}

/// Q with orthonormal columns, and R with as many rows. The column norms are in the working range.
pub fn thin_qr(runtime: &dyn Runtime, mut matrix: Matrix) -> Result<(Matrix, Matrix)> {
    let (rows, steps) = (matrix.rows, matrix.cols.min(matrix.rows));
    let mut taus = vec![0.0; steps];
    factor(runtime, &mut matrix.data, rows, 0, &mut taus)?;
    let r = Matrix::from_fn(steps, matrix.cols, |i, j| if i <= j { matrix[(i, j)] } else { 0.0 })?;

    // Taken backwards, each panel leaves the columns before it as they are in the identity.
    let mut q = Matrix::zeros(rows, steps)?;
    (0..steps).for_each(|j| q[(j, j)] = 1.0);
    for panel in Vec::from_iter(pieces(0..steps, 32)).into_iter().rev() {
        let (top, first) = (panel.start, panel.start * rows);
        let reflectors = below(&mut matrix.data[first..panel.end * rows], rows, top);
        reflect_block(
            runtime,
            reflectors,
            &taus[panel],
            below(&mut q.data[first..], rows, top),
            Apply::Q,
        )?;
    }
    Ok((q, r))
}

/// Eliminates the first `taus.len()` of `columns`, of height `rows`, below their diagonal, which
/// starts at row `top`. The reflectors are left in their place and applied to the other columns.
pub fn factor(
    runtime: &dyn Runtime,
    columns: &mut [f64],
    rows: usize,
    top: usize,
    taus: &mut [f64],
) -> Result<()> {
    const IN_CACHE: usize = 1 << 14;
    let steps = taus.len();
    if steps == 0 {
        return Ok(());
    }

    // Few or short columns: one reflector at a time.
    if columns.len() <= IN_CACHE || (steps <= 4 && columns.len() <= 16 * rows) {
        dispatch!(|simd| for (step, tau) in taus.iter_mut().enumerate() {
            let (pivot, rest) = columns[step * rows..].split_at_mut(rows);
            *tau = make_reflector(simd, &mut pivot[top + step..]);
            for column in rest.chunks_exact_mut(rows) {
                reflect(simd, &pivot[top + step..], *tau, &mut column[top + step..]);
            }
        });
        return Ok(());
    }

    // Otherwise factor each panel by narrower ones, and apply it to the rest as a block.
    let width = match steps {
        641.. => 64,
        129.. => 32,
        17.. => 16,
        _ => 4,
    };
    for panel in pieces(0..steps, width) {
        runtime.check()?;
        let (reflectors, rest) = columns[panel.start * rows..].split_at_mut(panel.len() * rows);
        let (top, taus) = (top + panel.start, &mut taus[panel]);
        factor(runtime, reflectors, rows, top, taus)?;
        if !rest.is_empty() {
            reflect_block(
                runtime,
                below(reflectors, rows, top),
                taus,
                below(rest, rows, top),
                Apply::Transpose,
            )?;
        }
    }
    Ok(())
}

fn below(columns: &mut [f64], rows: usize, top: usize) -> MatMut<'_, f64> {
    let cols = columns.len() / rows;
    MatMut::from_column_major_slice_mut(columns, rows, cols).subrows_mut(top, rows - top)
}

/// Turns `x` into its diagonal entry and the tail of v, where I − τ·v·vᵀ clears it and v₀ = 1.
/// Returns τ.
#[inline(always)]
pub(super) fn make_reflector<S: Simd>(simd: S, x: &mut [f64]) -> f64 {
    let squares = dot_with(simd, x, x);
    if squares < 1e-280 {
        // Negligible beside any data in the working range, and too small to normalise accurately.
        x.fill(0.0);
        return 2.0;
    }
    let (head, diagonal) = (x[0], -squares.sqrt().copysign(x[0]));
    let inverse = 1.0 / (head - diagonal);
    for value in x.iter_mut() {
        *value *= inverse;
    }
    x[0] = diagonal;
    (diagonal - head) / diagonal
}

#[inline(always)]
pub(super) fn reflect<S: Simd>(simd: S, reflector: &[f64], tau: f64, x: &mut [f64]) {
    let step = -tau * (x[0] + dot_with(simd, &reflector[1..], &x[1..]));
    x[0] += step;
    add_scaled_with(simd, &mut x[1..], step, &reflector[1..]);
}

#[derive(Clone, Copy)]
enum Apply {
    Q,
    Transpose,
}

/// Qᵀ is I − V·L⁻¹·Vᵀ, where L is the strict lower triangle of VᵀV with 1/τ on its diagonal.
fn reflect_block(
    runtime: &dyn Runtime,
    mut v: MatMut<'_, f64>,
    taus: &[f64],
    target: MatMut<'_, f64>,
    apply: Apply,
) -> Result<()> {
    // V has a unit diagonal where R is stored, so set that part of R aside.
    let width = taus.len();
    let triangle = v.rb().subrows(0, width).to_owned();
    for j in 0..width {
        (0..=j).for_each(|i| v[(i, j)] = f64::from(i == j));
    }

    let reflectors = v.rb();
    let mut lower = product(runtime, reflectors.transpose(), reflectors)?;
    taus.iter().enumerate().for_each(|(j, tau)| lower[(j, j)] = 1.0 / tau);

    // C ← C − V·(L⁻¹·(VᵀC)).
    for_column_panels(
        runtime,
        volume([width, target.nrows(), target.ncols()]),
        target,
        |_, mut panel| {
            let mut weights = faer::Mat::zeros(width, panel.ncols());
            // Bands of rows keep both operands of each product in cache.
            let bands = || pieces(0..reflectors.nrows(), 512).map(|band| (band.start, band.len()));
            for (top, len) in bands() {
                let (v, c) = (reflectors.subrows(top, len), panel.rb().subrows(top, len));
                multiply_into(weights.as_mut(), Accum::Add, v.transpose(), c, 1.0);
            }
            match apply {
                Apply::Q => substitute(lower.faer().transpose(), Half::Upper, weights.as_mut()),
                Apply::Transpose => substitute(lower.faer(), Half::Lower, weights.as_mut()),
            }
            for (top, len) in bands() {
                let (v, c) = (reflectors.subrows(top, len), panel.rb_mut().subrows_mut(top, len));
                multiply_into(c, Accum::Add, v, weights.as_ref(), -1.0);
            }
        },
    )?;

    v.subrows_mut(0, width).copy_from(triangle);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, noise, upper};

    #[test]
    fn the_triangle_has_the_gram_matrix_of_the_rows() {
        for (n, d) in [(3, 5), (40, 7), (500, 40), (140, 130)] {
            let both = noise(n, d + 1, 0);
            let r = triangularize(&Serial, both.clone(), d).unwrap();
            assert_eq!((r.rows, &r), (n.min(d + 1), &upper(&r)));
            assert_close(&inner(&r, &r), &inner(&both, &both), 1e-14);
        }
    }

    #[test]
    fn q_is_orthonormal_and_restores_the_matrix() {
        use crate::matrix::testing::times;
        for (n, d) in [(400, 70), (3, 5)] {
            let a = noise(n, d, 0);
            let (q, r) = thin_qr(&Serial, a.clone()).unwrap();
            assert_close(&inner(&q, &q), &Matrix::identity(n.min(d)).unwrap(), 1e-14);
            assert_close(&times(&q, &r), &a, 1e-14);
        }
    }
}
