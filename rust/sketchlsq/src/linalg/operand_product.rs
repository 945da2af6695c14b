//! A·X for a large operand of any shape, a tile at a time.

use faer::Accum;

use super::blas::{multiply_into, prepare_thread};
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::matrix::{Matrix, Operand};

/// A tile's length along the direction that A is stored in, and across it.
const ALONG: usize = 1024;
const ACROSS: usize = 32;

pub fn product(runtime: &dyn Runtime, a: &Operand<'_>, x: &Matrix) -> Result<Matrix> {
    // The longer side is shared out. Parts of the rows stack, and parts of the columns add.
    let (n, d, is_tall) = (a.rows(), a.cols(), a.rows() >= a.cols());
    let parts = part_count(n.max(d), 4 * ALONG);
    let (height, width) = if a.view.is_row_major() { (ACROSS, ALONG) } else { (ALONG, ACROSS) };
    let leaf = |index| {
        let (rows, cols) =
            if is_tall { (part(n, parts, index), 0..d) } else { (0..n, part(d, parts, index)) };
        let (a, mut sums) = (a.row_range(rows.clone()), Matrix::zeros(rows.len(), x.cols)?);
        let mut tile = Scratch::new(height.min(n) * width.min(d))?;
        prepare_thread()?;
        for rows in pieces(0..a.rows(), height) {
            runtime.check()?;
            for cols in pieces(cols.clone(), width) {
                let tile = a.row_range(rows.clone()).col_range(cols.clone()).load(&mut tile);
                let sums = sums.faer_mut().get_mut(rows.clone(), ..);
                multiply_into(sums, Accum::Add, tile, x.faer().get(cols, ..), 1.0);
            }
        }
        Ok(sums)
    };
    let merge = |first: Matrix, second: Matrix| {
        if is_tall { first.stacked(&second) } else { first.plus(second) }
    };
    runtime.reduce(a.entry_count(), parts, &leaf, &merge)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, inner, noise, times};

    #[test]
    fn tall_and_wide_operands_match_the_explicit_product() {
        let (a, x, y) = (noise(9000, 40, 0), noise(40, 2, 1), noise(9000, 2, 2));
        let tall = Operand::from(a.view());
        assert_close(&product(&Serial, &tall, &x).unwrap(), &times(&a, &x), 1e-14);
        assert_close(&product(&Serial, &tall.transposed(), &y).unwrap(), &inner(&a, &y), 1e-13);
    }
}
