//! Householder QR with column pivoting, which reveals rank.
//!
//! Businger and Golub, *Linear least squares solutions by Householder transformations*.

use super::householder::{make_reflector, reflect};
use super::vector::{dot, dot_with};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::matrix::Matrix;

/// A matrix's columns in pivot order, with their first `rank` eliminated.
pub struct Pivoted {
    pub r: Matrix,
    /// The original number of each column.
    pub order: Vec<usize>,
    pub rank: usize,
}

/// Eliminates the longest remaining column of the first `d`, until none is longer than `floor`.
/// Any other columns are reflected with them.
pub fn pivoted_qr(runtime: &dyn Runtime, mut r: Matrix, d: usize, floor: f64) -> Result<Pivoted> {
    const GROUP: usize = 64;
    let (rows, cols) = r.shape();
    let mut order = Vec::from_iter(0..d);
    let mut squares = Vec::from_iter((0..cols).map(|j| dot(r.col(j), r.col(j))));
    let mut rank = 0;
    while rank < rows.min(d) {
        // Bring the longest remaining column to the front.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::simd::at_every_level;
    use crate::matrix::testing::{Serial, assert_close, inner, matrix, noise, times};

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
