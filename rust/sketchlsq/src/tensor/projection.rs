//! Dense mode products, and the projection of b on a Kronecker product of orthonormal bases.

use std::ops::Range;

use faer::{Accum, MatMut, MatRef};

use crate::error::Result;
use crate::exec::memory::zeros;
use crate::exec::partition::{pieces, volume};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::linalg::blas::{multiply_into, prepare_thread, product};
use crate::linalg::vector::{dot, norm};
use crate::matrix::{Matrix, MatrixView, Operand};

/// A tile of b, whose rows are slices along the first axis.
const HEIGHT: usize = 128;
const WIDTH: usize = 512;
/// Entries of b up to which a second pass costs too little to skip.
const SMALL: usize = 1 << 22;

/// (M₁ ⊗ M₂ ⊗ …)·`x`. No matrix is empty.
pub fn multiply_axes(
    runtime: &dyn Runtime,
    matrices: &[MatRef<'_, f64>],
    x: &Matrix,
) -> Result<Matrix> {
    let data = rotated(runtime, matrices, x.transposed()?.data)?;
    Ok(Matrix { rows: matrices.iter().map(|matrix| matrix.nrows()).product(), cols: x.cols, data })
}

/// Multiplies the first axis by each matrix in turn, and moves it to the end.
fn rotated(
    runtime: &dyn Runtime,
    matrices: &[MatRef<'_, f64>],
    mut tensor: Vec<f64>,
) -> Result<Vec<f64>> {
    for matrix in matrices {
        let lines =
            MatRef::from_row_major_slice(&tensor, matrix.ncols(), tensor.len() / matrix.ncols());
        tensor = product(runtime, *matrix, lines)?.data;
    }
    Ok(tensor)
}

pub struct Projection {
    /// The coordinates of b.
    pub core: Matrix,
    /// The norm of what is left of each column. It is not finite if b is not.
    pub outside: Vec<f64>,
}

/// `b` is not empty, and is read in place.
pub fn project(
    runtime: &dyn Runtime,
    bases: &[MatRef<'_, f64>],
    b: MatrixView<'_>,
) -> Result<Projection> {
    let ((cells, k), first) = (b.shape(), bases[0]);
    let (rest, rank) = (cells / first.nrows(), first.ncols());
    let grid = Unfolded { b: b.into(), rest, step: (WIDTH / k).max(1) };

    // 1. The first axis is the costly one, and b's norms come with it.
    let mut partial = zeros(volume([rank, rest, k]))?;
    let wholes = grid.for_tiles(runtime, (&mut partial, rank), |rows, tile, sums| {
        let tile = MatRef::from_row_major_slice(tile, rows.len(), sums.ncols());
        multiply_into(sums, Accum::Add, first.get(rows, ..).transpose(), tile, 1.0);
    })?;
    let transposes = Vec::from_iter(bases[1..].iter().map(|basis| basis.transpose()));
    let data = rotated(runtime, &transposes, partial)?;
    let core = Matrix { rows: data.len() / k, cols: k, data };

    // 2. Pythagoras spares a second pass, if the difference keeps seven digits.
    let fractions = Vec::from_iter((0..k).map(|j| 1.0 - (norm(core.col(j)) / wholes[j]).powi(2)));
    if cells.saturating_mul(k) > SMALL && fractions.iter().all(|&fraction| fraction > 1e-8) {
        let outside = (0..k).map(|j| wholes[j] * fractions[j].sqrt()).collect();
        return Ok(Projection { core, outside });
    }
    let slices = Matrix { rows: core.rows / rank, cols: rank * k, data: core.copy()?.data };
    let mut lifted = multiply_axes(runtime, &bases[1..], &slices)?.transposed()?.data;
    let outside = grid.for_tiles(runtime, (&mut lifted, rank), |rows, tile, lifted| {
        let tile = MatMut::from_row_major_slice_mut(tile, rows.len(), lifted.ncols());
        multiply_into(tile, Accum::Add, first.get(rows, ..), lifted.as_ref(), -1.0);
    })?;
    Ok(Projection { core, outside })
}

/// b as a matrix with a row for each index of the first axis, in panels of `step` cells.
struct Unfolded<'a> {
    b: Operand<'a>,
    rest: usize,
    step: usize,
}

impl Unfolded<'_> {
    /// Calls `visit(rows, tile, the same columns of beside)`. Gives the norms of what that leaves
    /// of b.
    fn for_tiles(
        &self,
        runtime: &dyn Runtime,
        (beside, rank): (&mut [f64], usize),
        visit: impl Fn(Range<usize>, &mut [f64], MatMut<'_, f64>) + Sync,
    ) -> Result<Vec<f64>> {
        let (k, height) = (self.b.cols(), self.b.rows() / self.rest);
        let mut norms = Matrix::zeros(k, self.rest.div_ceil(self.step))?;
        let panels = pieces(0..self.rest, self.step).zip(beside.chunks_mut(rank * self.step * k));
        runtime.for_each(
            self.b.entry_count(),
            panels.zip(norms.columns_mut()),
            |((cells, beside), norms)| {
                prepare_thread()?;
                let width = cells.len() * k;
                let (mut scratch, mut column) = (Scratch::new(HEIGHT * width)?, Vec::new());
                for rows in pieces(0..height, HEIGHT) {
                    runtime.check()?;
                    let tile = &mut scratch[..rows.len() * width];
                    for (i, line) in rows.clone().zip(tile.chunks_mut(width)) {
                        let own = self
                            .b
                            .row_range(i * self.rest + cells.start..i * self.rest + cells.end);
                        if k == 1 { own.load_columns(line, width) } else { own.load_rows(line, k) }
                    }
                    visit(rows, tile, MatMut::from_column_major_slice_mut(beside, rank, width));
                    add_norms(norms, tile, &mut column);
                }
                Ok(())
            },
        )?;
        let norms = norms.transposed()?;
        Ok((0..k).map(|j| norm(norms.col(j))).collect())
    }
}

/// `tile` has an entry for each of the `norms` in turn.
fn add_norms(norms: &mut [f64], tile: &[f64], spare: &mut Vec<f64>) {
    let k = norms.len();
    spare.clear();
    spare.resize(k, 0.0);
    if k == 1 {
        spare[0] = dot(tile, tile);
    } else {
        for cell in tile.chunks(k) {
            spare.iter_mut().zip(cell).for_each(|(square, entry)| *square += entry * entry);
        }
    }
    for (j, (total, square)) in norms.iter_mut().zip(spare).enumerate() {
        let safely = || norm(&Vec::from_iter(tile[j..].iter().step_by(k).copied()));
        *total =
            total.hypot(if (1e-200..1e200).contains(square) { square.sqrt() } else { safely() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::householder::thin_qr;
    use crate::matrix::testing::{Serial, assert_close, inner, kron, matrix, noise, times};

    #[test]
    fn it_matches_the_explicit_basis() {
        let bases = [(HEIGHT + 3, 2), (60, 3), (5, 2)]
            .map(|(n, d)| thin_qr(&Serial, noise(n, d, 0)).unwrap().0);
        let whole = kron(&kron(&bases[0], &bases[1]), &bases[2]);
        for k in [1, 3] {
            let b = noise(whole.rows, k, 1);
            let found = project(&Serial, &bases.each_ref().map(Matrix::faer), b.view()).unwrap();
            assert_close(&found.core, &inner(&whole, &b), 1e-12);
            let fitted = times(&whole, &found.core);
            let left = matrix(b.rows, k, |i, j| b[(i, j)] - fitted[(i, j)]);
            assert!((0..k).all(|j| (norm(left.col(j)) / found.outside[j] - 1.0).abs() < 1e-13));
        }
    }
}
