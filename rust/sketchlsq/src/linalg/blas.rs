//! Matrix products and triangular solves: faer's kernels, shared out by panels of columns.

use std::cell::Cell;

use faer::linalg::{matmul::matmul, triangular_solve};
use faer::reborrow::ReborrowMut;
use faer::{Accum, MatMut, MatRef, Par};

use super::vector::dot_with;
use crate::error::Result;
use crate::exec::partition::volume;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::exec::{limits, memory};
use crate::matrix::Matrix;

/// Columns given to one task. In a matrix of fewer than eight such panels, they are half as wide.
const PANEL: usize = 96;

/// The order of the smallest product for which faer sets itself up.
const SETUP_ORDER: usize = 17;

/// Call this before faer multiplies on a thread. Its first product there takes a buffer of twice the
/// machine's cache, and would abort if it could not.
pub fn prepare_thread() -> Result<()> {
    thread_local!(static IS_READY: Cell<bool> = const { Cell::new(false) });
    if !IS_READY.get() {
        let zeros = || Matrix::zeros(SETUP_ORDER, SETUP_ORDER);
        let (a, mut product) = (zeros()?, zeros()?);
        let bytes = if limits::is_address_space_limited() { limits::cache_bytes() } else { 0 };
        memory::with_room(bytes.saturating_mul(2), || {
            matmul(product.faer_mut(), Accum::Replace, a.faer(), a.faer(), 1.0, Par::Seq);
        })?;
        IS_READY.set(true);
    }
    Ok(())
}

/// `out` ← `alpha`·`a`·`b`, or `out` plus that, on this thread.
///
/// faer chooses its own vector instructions, which `SKETCHLSQ_SIMD` cannot cap. Their width changes
/// its sums only where it multiplies by a vector through dot products, so that case is ours.
pub fn multiply_into(
    out: MatMut<'_, f64>,
    accum: Accum,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
    alpha: f64,
) {
    let is_by_dots = out.nrows().min(out.ncols()) == 1 && a.ncols() > 0;
    match (a.try_as_row_major(), b.try_as_col_major()) {
        (Some(a), Some(b)) if is_by_dots => {
            let mut out = out;
            dispatch!(|simd| for j in 0..out.ncols() {
                for i in 0..out.nrows() {
                    let term = alpha * dot_with(simd, a.row(i).as_slice(), b.col(j).as_slice());
                    out[(i, j)] = if accum == Accum::Add { out[(i, j)] + term } else { term };
                }
            });
        }
        _ => matmul(out, accum, a, b, alpha, Par::Seq),
    }
}

/// Which half of a square matrix is the triangle.
#[derive(Clone, Copy, PartialEq)]
pub enum Half {
    Lower,
    Upper,
}

/// `rhs` ← T⁻¹·`rhs` on this thread, where T is that `half` of `matrix`.
///
/// For one column and a T that is stored by rows, faer would use the dot products that
/// [`multiply_into`] avoids.
pub fn substitute(matrix: MatRef<'_, f64>, half: Half, mut rhs: MatMut<'_, f64>) {
    if let (1, Some(by_rows), Some(column)) =
        (rhs.ncols(), matrix.try_as_row_major(), rhs.rb_mut().try_as_col_major_mut())
    {
        let (order, x) = (column.nrows(), column.col_mut(0).as_slice_mut());
        dispatch!(|simd| for step in 0..order {
            let i = if half == Half::Lower { step } else { order - 1 - step };
            let known = if half == Half::Lower { 0..i } else { i + 1..order };
            let row = by_rows.row(i).as_slice();
            x[i] = (x[i] - dot_with(simd, &row[known.clone()], &x[known])) / row[i];
        });
    } else if half == Half::Lower {
        triangular_solve::solve_lower_triangular_in_place(matrix, rhs, Par::Seq);
    } else {
        triangular_solve::solve_upper_triangular_in_place(matrix, rhs, Par::Seq);
    }
}

/// Runs `task(first column, columns)` on panels of `matrix`. `work` counts multiplications.
pub(super) fn for_column_panels(
    runtime: &dyn Runtime,
    work: usize,
    mut matrix: MatMut<'_, f64>,
    task: impl Fn(usize, MatMut<'_, f64>) + Sync,
) -> Result<()> {
    let (mut panels, most) =
        (Vec::new(), if matrix.ncols() < 8 * PANEL { PANEL / 2 } else { PANEL });
    while matrix.ncols() > 0 {
        let width = most.min(matrix.ncols());
        let (panel, rest) = matrix.split_at_col_mut(width);
        panels.push((panels.len() * most, panel));
        matrix = rest;
    }
    runtime.for_each(work / 16, panels, |(first, panel)| {
        prepare_thread()?;
        task(first, panel);
        Ok(())
    })
}

/// `a`·`b`.
pub fn product(runtime: &dyn Runtime, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Result<Matrix> {
    let mut result = Matrix::zeros(a.nrows(), b.ncols())?;
    for_column_panels(
        runtime,
        volume([result.data.len(), a.ncols()]),
        result.faer_mut(),
        |first, panel| {
            let columns = b.subcols(first, panel.ncols());
            multiply_into(panel, Accum::Replace, a, columns, 1.0);
        },
    )?;
    Ok(result)
}

/// `rhs` ← R⁻¹·`rhs`, for the upper triangle R of `r`.
pub fn solve(runtime: &dyn Runtime, r: MatRef<'_, f64>, rhs: MatMut<'_, f64>) -> Result<()> {
    for_column_panels(runtime, volume([r.nrows(), r.nrows(), rhs.ncols()]), rhs, |_, panel| {
        substitute(r, Half::Upper, panel);
    })
}

/// `rhs` ← R⁻ᵀ·`rhs`, for the upper triangle R of `r`.
pub fn solve_transposed(
    runtime: &dyn Runtime,
    r: MatRef<'_, f64>,
    rhs: MatMut<'_, f64>,
) -> Result<()> {
    for_column_panels(runtime, volume([r.nrows(), r.nrows(), rhs.ncols()]), rhs, |_, panel| {
        substitute(r.transpose(), Half::Lower, panel);
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{
        Serial, assert_close, inner, matrix, noise, times, transpose, upper,
    };

    #[test]
    fn products_with_a_vector_on_either_side_match_the_explicit_sums() {
        for (rows, cols) in [(1, 5), (5, 1), (1, 1), (5, 5)] {
            let (a, b, start) = (noise(37, rows, 0), noise(37, cols, 1), noise(rows, cols, 2));
            let sums = inner(&a, &b);
            for (accum, kept) in [(Accum::Add, 1.0), (Accum::Replace, 0.0)] {
                let expected = matrix(rows, cols, |i, j| kept * start[(i, j)] - 2.0 * sums[(i, j)]);
                at_every_level(|| {
                    let mut out = start.clone();
                    multiply_into(out.faer_mut(), accum, a.faer().transpose(), b.faer(), -2.0);
                    assert_close(&out, &expected, 1e-13);
                });
            }
        }
    }

    #[test]
    fn one_column_is_solved_by_either_half_of_a_matrix_stored_by_rows() {
        let entries = noise(37, 37, 0);
        let r = upper(&matrix(37, 37, |i, j| entries[(i, j)] + 9.0 * f64::from(i == j)));
        let (lower, x) = (transpose(&r), noise(37, 1, 1));
        for (half, stored, triangle) in [(Half::Lower, &r, &lower), (Half::Upper, &lower, &r)] {
            at_every_level(|| {
                let mut y = times(triangle, &x);
                substitute(stored.faer().transpose(), half, y.faer_mut());
                assert_close(&y, &x, 1e-14);
            });
        }
    }

    #[test]
    fn solves_undo_products_across_panels() {
        let entries = noise(9, 9, 0);
        let r = upper(&matrix(9, 9, |i, j| entries[(i, j)] + 4.0 * f64::from(i == j)));
        let x = noise(9, 2 * PANEL + 3, 1);
        let (mut y, mut z) = (product(&Serial, r.faer(), x.faer()).unwrap(), inner(&r, &x));
        assert_close(&y, &times(&r, &x), 1e-14);

        solve(&Serial, r.faer(), y.faer_mut()).unwrap();
        solve_transposed(&Serial, r.faer(), z.faer_mut()).unwrap();
        assert_close(&y, &x, 1e-14);
        assert_close(&z, &x, 1e-14);
    }
}
