//! What statistics needs of each row of a block: its residual, its leverage, and its part in a sum.

use faer::{Accum, MatMut};

use super::block::Block;
use super::request::Design;
use crate::error::{Error, Result, require};
use crate::exec::memory::zeros;
use crate::exec::partition::{part, part_count, pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::dispatch;
use crate::linalg::blas::{multiply_into, prepare_thread};
use crate::linalg::operand_product::product;
use crate::linalg::substitution::{PackedTriangle, STRIP};
use crate::linalg::vector::{add_scaled, add_scaled_with, dot};
use crate::matrix::{Csr, Matrix, Operand};

/// Rows in a tile, and in a task.
const TILE: usize = 2 * STRIP;
const TASK: usize = 16 * TILE;

impl Block<'_> {
    /// b − A·`x`, weighted.
    pub fn residuals(&self, runtime: &dyn Runtime, x: &Matrix) -> Result<Matrix> {
        require!(x.shape() == (self.a.shape().1, self.b.cols()), "x", "does not fit the problem");
        if let (Design::Dense(a), 1) = (&self.a, x.cols) {
            let mut data = zeros(a.rows())?;
            let tasks = pieces(0..a.rows(), 16 * TASK).zip(data.chunks_mut(16 * TASK));
            runtime.for_each(a.entry_count(), tasks, |(rows, r)| {
                self.b.row_range(rows.clone()).load_columns(r, rows.len());
                add_scaled(r, -1.0, &product(runtime, &a.row_range(rows), x)?.data);
                Ok(())
            })?;
            return Ok(Matrix { data, rows: a.rows(), cols: 1 });
        }
        let mut r = self.b.to_matrix()?;
        match &self.a {
            Design::Dense(a) => add_scaled(&mut r.data, -1.0, &product(runtime, a, x)?.data),
            Design::Sparse(a) => a.add_product(runtime, &mut r, -1.0, x)?,
        }
        Ok(r)
    }

    /// The squared norm of each row of A·`x`.
    pub fn squares_after_product(&self, runtime: &dyn Runtime, x: &Matrix) -> Result<Vec<f64>> {
        require!(x.rows == self.a.shape().1, "x", "does not fit the problem");
        match &self.a {
            Design::Dense(a) => dense_squares(runtime, a, x.cols, |rows, squares| {
                let mut tile = Scratch::new(4 * TILE * a.cols())?;
                let mut w = Scratch::new(4 * TILE * x.cols)?;
                for (start, squares) in (0..).step_by(4 * TILE).zip(squares.chunks_mut(4 * TILE)) {
                    let (height, w) = (squares.len(), &mut w[..squares.len() * x.cols]);
                    let tile = rows.row_range(start..start + height).load(&mut tile);
                    let image = MatMut::from_column_major_slice_mut(w, height, x.cols);
                    multiply_into(image, Accum::Replace, tile, x.faer(), 1.0);
                    add_squares(squares, w, height);
                }
                Ok(())
            }),
            Design::Sparse(a) => sparse_squares(runtime, a, &x.transposed()?),
        }
    }

    /// The same for A·`r`⁻¹, in half the time. A is dense.
    pub fn squares_after_solve(&self, runtime: &dyn Runtime, r: &Matrix) -> Result<Vec<f64>> {
        let d = self.a.shape().1;
        let (Design::Dense(a), true) = (&self.a, r.shape() == (d, d)) else {
            return Err(Error::Numerical("the triangle does not fit the rows"));
        };
        let triangle = PackedTriangle::new(r)?;
        dense_squares(runtime, a, d, |rows, squares| {
            let mut tile = Scratch::new(TILE * triangle.width)?;
            for (start, squares) in (0..).step_by(TILE).zip(squares.chunks_mut(TILE)) {
                rows.row_range(start..start + squares.len()).load_columns(&mut tile, TILE);
                triangle.solve(&mut tile, TILE);
                add_squares(squares, &tile[..TILE * d], TILE);
            }
            Ok(())
        })
    }

    /// Column g is the sum of `multipliers[i]` times row i, over the rows with `groups[i]` = g.
    /// Rows of other groups than the first `count` are left out.
    pub fn group_sums(
        &self,
        runtime: &dyn Runtime,
        multipliers: &[f64],
        (groups, count): (&[usize], usize),
    ) -> Result<Matrix> {
        let (n, d) = self.a.shape();
        require!(multipliers.len() == n && groups.len() == n, "groups", "do not fit the rows");
        // Each part has sums of its own, which should be small beside its rows.
        let parts = part_count(n, count.saturating_mul(2).max(4 * TASK));
        let leaf = |index| {
            let (rows, mut sums) = (part(n, parts, index), Matrix::zeros(d, count)?);
            match &self.a {
                // Short rows cannot repay a vector loop.
                Design::Dense(a) if d < 8 => {
                    let mut tile = Scratch::<f64>::new(TASK * d)?;
                    for rows in pieces(rows, TASK) {
                        runtime.check()?;
                        a.row_range(rows.clone()).load_columns(&mut tile, TASK);
                        for (at, i) in rows.enumerate().filter(|it| groups[it.1] < count) {
                            for (j, sum) in sums.col_mut(groups[i]).iter_mut().enumerate() {
                                *sum += multipliers[i] * tile[j * TASK + at];
                            }
                        }
                    }
                }
                Design::Dense(a) => {
                    let mut tile = Scratch::new(TILE * d)?;
                    for rows in pieces(rows, TILE) {
                        runtime.check()?;
                        a.row_range(rows.clone()).load_rows(&mut tile, d);
                        dispatch!(|simd| for (i, row) in rows.zip(tile.chunks(d.max(1))) {
                            if groups[i] < count {
                                add_scaled_with(simd, sums.col_mut(groups[i]), multipliers[i], row);
                            }
                        });
                    }
                }
                Design::Sparse(a) => a.for_rows(runtime, rows, |i, entries| {
                    for &(j, value) in entries.iter().filter(|_| groups[i] < count) {
                        sums[(j, groups[i])] += multipliers[i] * value;
                    }
                })?,
            }
            Ok(sums)
        };
        runtime.reduce(volume([n, d]), parts, &leaf, &Matrix::plus)
    }
}

/// Shares out `fill(some rows, their squares)`, which costs `depth` multiplications an entry.
fn dense_squares(
    runtime: &dyn Runtime,
    a: &Operand<'_>,
    depth: usize,
    fill: impl Fn(Operand<'_>, &mut [f64]) -> Result<()> + Sync,
) -> Result<Vec<f64>> {
    let mut squares = zeros(a.rows())?;
    let tasks = pieces(0..a.rows(), TASK).zip(squares.chunks_mut(TASK));
    runtime.for_each(volume([a.entry_count(), 1 + depth / 16]), tasks, |(rows, squares)| {
        prepare_thread()?;
        fill(a.row_range(rows), squares)
    })?;
    Ok(squares)
}

/// `tile` is stored by columns of this `height`.
fn add_squares(squares: &mut [f64], tile: &[f64], height: usize) {
    dispatch!(|_simd| for column in tile.chunks(height) {
        squares.iter_mut().zip(column).for_each(|(square, entry)| *square += entry * entry);
    });
}

fn sparse_squares(runtime: &dyn Runtime, a: &Csr<'_>, transposed: &Matrix) -> Result<Vec<f64>> {
    let mut squares = zeros(a.rows)?;
    let tasks = pieces(0..a.rows, TASK).zip(squares.chunks_mut(TASK));
    runtime.for_each(volume([a.entry_count(), transposed.rows]), tasks, |(rows, squares)| {
        let mut w = zeros(transposed.rows)?;
        a.for_rows(runtime, rows.clone(), |i, entries| {
            w.fill(0.0);
            entries.iter().for_each(|&(j, value)| add_scaled(&mut w, value, transposed.col(j)));
            squares[i - rows.start] = dot(&w, &w);
        })
    })?;
    Ok(squares)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{
        Serial, assert_close, inner, matrix, noise, times, upper, with_csr,
    };

    #[test]
    fn dense_and_sparse_rows_match_the_explicit_products() {
        let (n, entries) = (TASK + 70, noise(9, 9, 0));
        let r = upper(&matrix(9, 9, |i, j| entries[(i, j)] + 4.0 * f64::from(i == j)));
        let (w, b) = (noise(n, 9, 1), noise(n, 1, 2));
        let a = times(&w, &r);
        let squares = |m: &Matrix| matrix(n, 1, |i, _| (0..9).map(|j| m[(i, j)].powi(2)).sum());
        let column = |data: Result<Vec<f64>>| Matrix { data: data.unwrap(), rows: n, cols: 1 };
        let groups = Vec::from_iter((0..n).map(|i| i % 3));
        let members = matrix(n, 2, |i, g| f64::from(groups[i] == g) * b[(i, 0)]);

        let check = |design: Design<'_>| {
            let block = Block::new(design, b.view(), None, false, 0).unwrap();
            let found = column(block.squares_after_product(&Serial, &r));
            assert_close(&found, &squares(&times(&a, &r)), 1e-14);
            let sums = block.group_sums(&Serial, &b.data, (&groups, 2)).unwrap();
            assert_close(&sums, &inner(&a, &members), 1e-13);
        };
        check(a.view().into());
        with_csr(&a, |csr| check(Design::Sparse(csr)));
        let solved = Block::of(a.view().into()).squares_after_solve(&Serial, &r);
        assert_close(&column(solved), &squares(&w), 1e-14);
    }
}
