//! The gradient for a Khatri–Rao design, in one pass over b.
//!
//! Aᵀb is the *matricised tensor times Khatri–Rao product*, MTTKRP, as in Kolda and Bader, *Tensor
//! decompositions and applications* (2009). b is read in place, a matrix at a time. One factor acts
//! on that by a matrix product, and the others only scale the small result.

use faer::reborrow::{IntoConst, ReborrowMut};
use faer::{Accum, MatMut, MatRef};

use crate::error::{Result, require};
use crate::exec::partition::{part, part_count, pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::dispatch;
use crate::linalg::blas::{multiply_into, prepare_thread};
use crate::linalg::vector::{dot_with, multiply};
use crate::matrix::{Entries, Matrix, MatrixView, Operand};

/// The sides of a tile, which stays in the second-level cache.
const HEIGHT: usize = 256;
const WIDTH: usize = 128;

/// The tensor b, with its axes in any order.
pub struct Slabs<'a> {
    /// For each axis its factor, transposed. None marks the axis of right-hand sides, which is not
    /// the last but one.
    pub factors: &'a [Option<Matrix>],
    /// The length of each axis.
    pub dims: &'a [usize],
    /// The matrix in the last two axes, at a place in the others.
    pub get: &'a (dyn Fn(usize) -> MatrixView<'a> + Sync),
}

/// Aᵀr above a row of ‖r‖², where r = b − A·x. Without `x`, r is b.
pub fn gradient(runtime: &dyn Runtime, b: &Slabs<'_>, x: Option<&Matrix>) -> Result<Matrix> {
    let (tall, k) = b.checked(x)?;
    let (d, axes) = (tall.rows, b.dims.len());
    let (slabs, width) = (b.dims[..axes - 2].iter().product::<usize>(), b.dims[axes - 1]);
    let bands = width.div_ceil(WIDTH);
    let work = volume([slabs, tall.cols, width]);
    let parts = part_count(work, 1 << 16).min(part_count(slabs * bands, 1));

    let leaf = |index| {
        prepare_thread()?;
        let (mut sums, mut tile) = (Matrix::zeros(d + 1, k)?, Scratch::new(HEIGHT * WIDTH)?);
        let (mut scaled, mut products) = (Matrix::zeros(d, WIDTH)?, Matrix::zeros(d, WIDTH)?);
        let mut weights = Matrix::zeros(d, WIDTH)?;
        for number in part(slabs * bands, parts, index) {
            let (slab, cols) = (number / bands, part(width, bands, number % bands));
            let (view, count) = ((b.get)(slab).col_range(cols.clone()), cols.len());

            // 1. The other factors' rows, multiplied together, for each column of the slab.
            let owners = b.weigh(slab, cols, &mut weights);
            if let Some(x) = x {
                scaled.data.copy_from_slice(&weights.data);
                scaled.columns_mut().zip(&owners).for_each(|(to, &j)| multiply(to, x.col(j)));
            }

            // 2. The residual, its squares, and its product with the tall factor.
            let mut squares = [0.0; WIDTH];
            for rows in pieces(0..tall.cols, HEIGHT) {
                runtime.check()?;
                let factor = tall.faer().subcols(rows.start, rows.len());
                let fit = x.map(|_| (factor, scaled.faer().subcols(0, count)));
                let r = residual(view.row_range(rows.clone()), fit, &mut tile);
                add_squares(r, &mut squares);
                let how = if rows.start == 0 { Accum::Replace } else { Accum::Add };
                multiply_into(products.faer_mut().subcols_mut(0, count), how, factor, r, 1.0);
            }

            // 3. Add each column to its right-hand side.
            dispatch!(|_simd| for (c, &j) in owners.iter().enumerate() {
                let (sums, terms) = (sums.col_mut(j), products.col(c).iter().zip(weights.col(c)));
                sums.iter_mut().zip(terms).for_each(|(sum, (p, w))| *sum += p * w);
                sums[d] += squares[c];
            });
        }
        Ok(sums)
    };
    runtime.reduce(work, parts, &leaf, &Matrix::plus)
}

impl Slabs<'_> {
    /// The factor of the slabs' rows, and the number of right-hand sides.
    fn checked(&self, x: Option<&Matrix>) -> Result<(&Matrix, usize)> {
        let axes = || self.factors.iter().zip(self.dims);
        let free = Vec::from_iter(axes().filter(|axis| axis.0.is_none()).map(|axis| *axis.1));
        let tall = self.factors.iter().nth_back(1).and_then(Option::as_ref);
        let d = tall.map_or(0, |tall| tall.rows);
        let fits = self.factors.len() == self.dims.len()
            && axes().all(|(f, &n)| n > 0 && f.as_ref().is_none_or(|f| f.shape() == (d, n)))
            && free.len() == 1
            && x.is_none_or(|x| x.shape() == (d, free[0]));
        require!(d > 0 && fits, "factors", "do not fit the axes of b");
        Ok((tall.unwrap_or_else(|| unreachable!("d is positive")), free[0]))
    }

    /// Fills a column of `weights` for each of `cols`, and gives the right-hand side of each.
    fn weigh(
        &self,
        mut slab: usize,
        cols: std::ops::Range<usize>,
        weights: &mut Matrix,
    ) -> Vec<usize> {
        let (axes, mut shared, mut owner) = (self.dims.len(), vec![1.0; weights.rows], 0);
        for (factor, len) in self.factors.iter().zip(self.dims).take(axes - 2).rev() {
            match factor {
                Some(factor) => multiply(&mut shared, factor.col(slab % len)),
                None => owner = slab % len,
            }
            slab /= len;
        }
        let last = self.factors[axes - 1].as_ref();
        for (column, c) in weights.columns_mut().zip(cols.clone()) {
            column.copy_from_slice(&shared);
            last.inspect(|factor| multiply(column, factor.col(c)));
        }
        cols.map(|c| if last.is_some() { owner } else { c }).collect()
    }
}

/// `b` less the product `fit.0`ᵀ·`fit.1`. Its rows or its columns are contiguous.
fn residual<'t>(
    b: MatrixView<'t>,
    fit: Option<(MatRef<'_, f64>, MatRef<'_, f64>)>,
    tile: &'t mut [f64],
) -> MatRef<'t, f64> {
    if let (Entries::F64(b), None) = (b.0, fit)
        && (b.row_stride() == 1 || b.col_stride() == 1)
    {
        return b;
    }
    let (rows, cols) = b.shape();
    let is_by_columns = Operand::from(b).load(tile).row_stride() == 1;
    let tile = &mut tile[..rows * cols];
    let mut r = if is_by_columns {
        MatMut::from_column_major_slice_mut(tile, rows, cols)
    } else {
        MatMut::from_row_major_slice_mut(tile, rows, cols)
    };
    if let Some((factor, scaled)) = fit {
        multiply_into(r.rb_mut(), Accum::Add, factor.transpose(), scaled, -1.0);
    }
    r.into_const()
}

fn add_squares(r: MatRef<'_, f64>, squares: &mut [f64]) {
    dispatch!(|simd| if let Some(r) = r.try_as_col_major() {
        for (square, column) in squares.iter_mut().zip(r.col_iter()) {
            *square += dot_with(simd, column.as_slice(), column.as_slice());
        }
    } else if let Some(r) = r.try_as_row_major() {
        for row in r.row_iter() {
            squares.iter_mut().zip(row.as_slice()).for_each(|(sum, entry)| *sum += entry * entry);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{self, Serial, assert_close, matrix, noise, transpose};

    #[test]
    fn either_order_of_axes_gives_the_explicit_gradient() {
        let (first, second, x, b) =
            (noise(5, 3, 0), noise(300, 3, 1), noise(3, 2, 2), noise(1500, 2, 3));
        let a = matrix(1500, 3, |i, j| first[(i / 300, j)] * second[(i % 300, j)]);
        let (first, second) = (Some(transpose(&first)), Some(transpose(&second)));

        let by_fibres = |i: usize| b.view().row_range(300 * i..300 * (i + 1));
        let by_sides = |j: usize| MatrixView::column_major(b.col(j), 300, 5).unwrap();
        let factors = [[first.clone(), second.clone(), None], [None, second, first]];
        for slabs in [
            Slabs { factors: &factors[0], dims: &[5, 300, 2], get: &by_fibres },
            Slabs { factors: &factors[1], dims: &[2, 300, 5], get: &by_sides },
        ] {
            let found = gradient(&Serial, &slabs, Some(&x)).unwrap();
            assert_close(&found, &testing::gradient(&a, &b, &x), 1e-14);
            let at_zero = testing::gradient(&a, &b, &matrix(3, 2, |_, _| 0.0));
            assert_close(&gradient(&Serial, &slabs, None).unwrap(), &at_zero, 1e-14);
        }
    }
}
