//! Householder QR with column pivoting, which reveals rank.
//!
//! Businger and Golub, *Linear least squares solutions by Householder transformations* (1965).
//! Their method cannot be blocked. But pivoted Cholesky of the Gram matrix picks the same columns
//! for as long as it has digits left, so a large matrix takes its pivots from there, a few orders
//! of magnitude at a time.

use super::cholesky::pivot_order;
use super::gram::gram;
use super::householder::{factor, make_reflector, reflect};
use super::vector::{Upper, dot, dot_with, norm};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::matrix::{Matrix, MatrixView, Operand, Precision};

/// Entries up to which the matrix stays in cache, and blocking gains nothing.
const UNBLOCKED: usize = 1 << 16;
/// The fraction of its largest entry down to which a Gram matrix is trusted to pick pivots.
const TRUSTED: f64 = 1e-10;

/// A matrix's columns in pivot order, with their first `rank` eliminated.
pub struct Pivoted {
    pub r: Matrix,
    /// The original number of each column.
    pub order: Vec<usize>,
    pub rank: usize,
}

impl Pivoted {
    /// An estimate of the singular value that goes with pivot `k`.
    pub(crate) fn sigma(&self, k: usize) -> f64 {
        // A pivot is ‖A·z‖ for a z with one entry 1, so divide by ‖z‖, which is seldom above √d.
        let mut coefficients = self.r.col(k)[..k].to_vec();
        Upper(&self.r).solve(&mut coefficients);
        let most = 4.0 * (self.order.len() as f64).sqrt();
        self.r[(k, k)].abs() / norm(&coefficients).hypot(1.0).min(most)
    }

    /// The leading pivots whose singular values are above `level`.
    pub(crate) fn rank_above(&self, level: f64) -> usize {
        let mut rank = self.rank;
        while rank > 1 && self.sigma(rank - 1) <= level {
            rank -= 1;
        }
        rank
    }
}

/// Eliminates the remaining column of largest norm among the first `d`, until no norm is above
/// `floor`. Any other columns are reflected with them.
pub fn pivoted_qr(runtime: &dyn Runtime, mut r: Matrix, d: usize, floor: f64) -> Result<Pivoted> {
    const GROUP: usize = 64;
    let (rows, cols) = r.shape();
    let mut order = Vec::from_iter(0..d);

    let mut rank = 0;
    while (rows - rank) * (d - rank) > UNBLOCKED && d <= 2 * rows {
        match eliminate_block(runtime, &mut r, &mut order, rank, floor)? {
            0 => break,
            count => rank += count,
        }
    }

    let remainder = |j| dot(&r.col(j)[rank..], &r.col(j)[rank..]);
    let mut squares = Vec::from_iter((0..cols).map(remainder));
    while rank < rows.min(d) {
        // Bring the remaining column of largest norm to the front.
        let best =
            (rank..d).fold(rank, |best, j| if squares[j] > squares[best] { j } else { best });
        if squares[best].sqrt() <= floor {
            break;
        }
        order.swap(rank, best);
        squares.swap(rank, best);
        (0..rows).for_each(|i| r.data.swap(rank * rows + i, best * rows + i));

        // Clear it below the diagonal, and reflect the others.
        let (pivot, rest) = r.data[rank * rows..].split_at_mut(rows);
        let tau = dispatch!(|simd| make_reflector(simd, &mut pivot[rank..]));
        let work = (rows - rank) * (cols - rank);
        let groups = rest.chunks_mut(rows * GROUP).zip(squares[rank + 1..].chunks_mut(GROUP));
        runtime.for_each(work, groups, |(columns, squares)| {
            // Norms are recomputed while the column is in cache: downdating them loses small ones.
            dispatch!(|simd| for (column, square) in columns.chunks_mut(rows).zip(squares) {
                reflect(simd, &pivot[rank..], tau, &mut column[rank..]);
                *square = dot_with(simd, &column[rank + 1..], &column[rank + 1..]);
            });
            Ok(())
        })?;
        pivot[rank + 1..].fill(0.0);
        rank += 1;
    }
    Ok(Pivoted { r, order, rank })
}

/// Eliminates the next columns that the Gram matrix can pick, and returns their number.
fn eliminate_block(
    runtime: &dyn Runtime,
    r: &mut Matrix,
    order: &mut [usize],
    done: usize,
    floor: f64,
) -> Result<usize> {
    let (rows, d) = (r.rows, order.len());
    let rest = Operand::from(MatrixView::of(r.faer().get(done.., done..d)));
    let gram = gram(runtime, &rest, &rest.col_range(0..0), Precision::Double)?;
    let largest = (0..d - done).map(|j| gram[(j, j)]).fold(0.0, f64::max);
    let mut pivots = pivot_order(runtime, gram, (TRUSTED * largest).max(4.0 * floor * floor))?;
    pivots.truncate(rows - done);

    let chosen = Vec::from_iter(pivots.iter().map(|(j, _)| order[done + j]));
    for (place, column) in (done..).zip(&chosen) {
        let from = order.iter().position(|each| each == column).unwrap_or(place);
        order.swap(place, from);
        (0..rows).for_each(|i| r.data.swap(place * rows + i, from * rows + i));
    }
    factor(runtime, &mut r.data[done * rows..], rows, done, &mut vec![0.0; chosen.len()])?;
    (done..done + chosen.len()).for_each(|j| r.col_mut(j)[j + 1..].fill(0.0));
    Ok(chosen.len())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times};

    #[test]
    fn blocks_find_the_rank_of_graded_columns_in_order() {
        let (left, right) = (noise(330, 300, 0), noise(300, 320, 1));
        let graded = matrix(330, 300, |i, j| left[(i, j)] * 0.95_f64.powi(j as i32));
        let a = times(&graded, &right);
        let Pivoted { r, order, rank } =
            pivoted_qr(&Serial, a.copy().unwrap(), 320, 1e-11).unwrap();
        let permuted = matrix(330, 320, |i, j| a[(i, order[j])]);
        assert_eq!(rank, 300);
        assert!((1..rank).all(|j| r[(j, j)].abs() <= 1.001 * r[(j - 1, j - 1)].abs()));
        assert_close(&inner(&r, &r), &inner(&permuted, &permuted), 1e-14);
    }

    #[test]
    fn it_finds_the_rank_of_a_product() {
        let a = times(&noise(20, 6, 0), &noise(6, 11, 1));
        at_every_level(|| {
            let Pivoted { r, order, rank } = pivoted_qr(&Serial, a.clone(), 11, 1e-12).unwrap();
            let permuted = matrix(20, 11, |i, j| a[(i, order[j])]);
            assert_eq!(rank, 6);
            assert!((1..rank).all(|j| r[(j, j)].abs() <= r[(j - 1, j - 1)].abs()));
            assert_close(&inner(&r, &r), &inner(&permuted, &permuted), 1e-14);
        });
    }
}
