//! The leave-one-out errors of several linear smoothers that share their singular vectors.
//!
//! Leaving out row i turns its residual rᵢ into rᵢ ÷ (1 − hᵢ), where hᵢ is its leverage (Allen,
//! *The relationship between variable selection and data augmentation and a method for
//! prediction*, 1974).

use faer::{Accum, MatMut, MatRef};

use super::block::Block;
use super::request::Design;
use crate::error::{Result, require};
use crate::exec::partition::{part, part_count, pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::dispatch;
use crate::linalg::blas::{multiply_into, prepare_thread};
use crate::linalg::vector::add_scaled;
use crate::matrix::Matrix;

/// The rows that are worked on at once.
const TILE: usize = 192;

/// Smoother l fits U·diag(column l of `filters`)·Uᵀ·b, where U = A·`projection` is orthonormal.
pub struct Smoothers {
    /// d × rank.
    pub projection: Matrix,
    /// rank × the number of smoothers.
    pub filters: Matrix,
    /// Uᵀb.
    pub coordinates: Matrix,
    /// What the residuals of each column of b are divided by, so that no square overflows.
    pub units: Vec<f64>,
    /// The 1 − hᵢ below which that difference has too few digits.
    pub least_slack: f64,
}

/// What one pass finds.
pub struct HeldOut {
    /// The weighted sums of squares, with a row for each smoother and a column for each of b's.
    pub squares: Matrix,
    /// The rows that those leave out, since some 1 − hᵢ is below the least slack.
    pub skipped: Vec<usize>,
}

impl Block<'_> {
    /// It holds one tile of rows for each thread.
    pub fn leave_one_out(&self, runtime: &dyn Runtime, smoothers: &Smoothers) -> Result<HeldOut> {
        let Smoothers { projection, filters, coordinates, units, least_slack } = smoothers;
        let ((n, d), k, (rank, count)) = (self.a.shape(), self.b.cols(), filters.shape());
        let fits = projection.shape() == (d, rank) && coordinates.shape() == (rank, k);
        require!(fits && units.len() == k, "smoothers", "do not fit the problem");
        let transposed = projection.transposed()?;

        let parts = part_count(n, 4 * TILE);
        let leaf = |index| {
            prepare_thread()?;
            let (mut squares, mut skipped) = (Matrix::zeros(count, k)?, Vec::new());
            let (mut tile, mut b) = (Scratch::new(TILE * d)?, Scratch::<f64>::new(TILE * k)?);
            let (mut u, mut terms) = (Scratch::new(TILE * rank)?, Scratch::new(TILE * rank)?);
            let (mut shares, mut fitted) =
                (Scratch::new(TILE * count)?, Scratch::new(TILE * count)?);
            for rows in pieces(part(n, parts, index), TILE) {
                runtime.check()?;
                let height = rows.len();

                // 1. These rows of U.
                let u = &mut u[..height * rank];
                match &self.a {
                    Design::Dense(a) => {
                        let image = MatMut::from_column_major_slice_mut(u, height, rank);
                        let tile = a.row_range(rows.clone()).load(&mut tile);
                        multiply_into(image, Accum::Replace, tile, projection.faer(), 1.0);
                    }
                    Design::Sparse(a) => a.for_rows(runtime, rows.clone(), |i, entries| {
                        let row = &mut terms[..rank];
                        row.fill(0.0);
                        entries.iter().for_each(|&(j, it)| add_scaled(row, it, transposed.col(j)));
                        (0..rank).for_each(|j| u[j * height + i - rows.start] = row[j]);
                    })?,
                }

                // 2. 1 ÷ (1 − h), and zero for a row that is skipped.
                let (terms, shares) = (&mut terms[..u.len()], &mut shares[..height * count]);
                dispatch!(|_simd| terms.iter_mut().zip(&*u).for_each(|(term, u)| *term = u * u));
                filter(terms, filters, height, shares);
                for i in 0..height {
                    let is_kept = (0..count).all(|l| 1.0 - shares[l * height + i] >= *least_slack);
                    for share in shares[i..].iter_mut().step_by(height) {
                        *share = if is_kept { 1.0 / (1.0 - *share) } else { 0.0 };
                    }
                    if !is_kept {
                        skipped.push(rows.start + i);
                    }
                }

                // 3. The residuals.
                self.b.row_range(rows).load_columns(&mut b, height);
                for (j, b) in b.chunks(height).take(k).enumerate() {
                    let columns = terms.chunks_mut(height).zip(u.chunks(height));
                    dispatch!(|_simd| for ((terms, u), by) in columns.zip(coordinates.col(j)) {
                        terms.iter_mut().zip(u).for_each(|(term, u)| *term = by * u);
                    });
                    filter(terms, filters, height, &mut fitted[..height * count]);
                    for l in 0..count {
                        let own = fitted[l * height..].iter().zip(&shares[l * height..]).zip(b);
                        let errors = own.map(|((fit, share), b)| (b - fit) * share / units[j]);
                        squares[(l, j)] += errors.map(|error| error * error).sum::<f64>();
                    }
                }
            }
            Ok(HeldOut { squares, skipped })
        };
        let merge = |top: HeldOut, bottom: HeldOut| {
            let skipped = [top.skipped, bottom.skipped].concat();
            Ok(HeldOut { squares: top.squares.plus(bottom.squares)?, skipped })
        };
        runtime.reduce(volume([n, d, 1 + rank / 16]), parts, &leaf, &merge)
    }
}

/// `sums` ← `terms`·`filters`, both stored by columns of this `height`.
fn filter(terms: &[f64], filters: &Matrix, height: usize, sums: &mut [f64]) {
    let terms = MatRef::from_column_major_slice(terms, height, filters.rows);
    let sums = MatMut::from_column_major_slice_mut(sums, height, filters.cols);
    multiply_into(sums, Accum::Replace, terms, filters.faer(), 1.0);
}
