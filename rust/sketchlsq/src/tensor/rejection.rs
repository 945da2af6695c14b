//! Draws a row q of an orthonormal basis with probability (q·e)², for each of many unit vectors e.
//!
//! A row is proposed by its leverage ‖q‖², and accepted with probability (q·e)² ÷ ‖q‖². One
//! proposal in d is accepted, whatever e is. So a draw costs about d², and needs no tree of Gram
//! matrices.

use crate::error::{Error, Result, require};
use crate::exec::memory::zeros;
use crate::exec::partition::volume;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::dot;
use crate::matrix::Matrix;
use crate::random::{Purpose, Stream};

/// This many times the expected proposals all fail with a probability below e⁻²⁰⁰.
const MARGIN: usize = 200;

/// `rows` is the transposed basis. A column of `directions` is one e, or for a complex basis in its
/// real form the two vectors that give the parts of q·e.
pub fn draw_rows(
    runtime: &dyn Runtime,
    rows: &Matrix,
    directions: &Matrix,
    (seed, factor): (u64, usize),
) -> Result<Vec<usize>> {
    let (d, n) = rows.shape();
    require!(d * n > 0 && directions.rows.is_multiple_of(d), "directions", "do not fit the basis");
    let (mut edges, mut total) = (zeros::<f64>(n)?, 0.0);
    for (i, edge) in edges.iter_mut().enumerate() {
        total += dot(rows.col(i), rows.col(i));
        *edge = total;
    }

    let (stream, mut drawn) =
        (Stream::new(seed, Purpose::Leverage, factor), zeros(directions.cols)?);
    let draw = |number: usize| {
        // Each draw has a stretch of the stream to itself.
        let mut draws = stream.at((number as u128) << 32);
        (0..MARGIN * d).find_map(|_| {
            let target = draws.uniform() * total;
            let i = edges.partition_point(|&edge| edge <= target).min(n - 1);
            let q = rows.col(i);
            let square: f64 = directions.col(number).chunks(d).map(|e| dot(q, e).powi(2)).sum();
            (draws.uniform() * dot(q, q) < square).then_some(i)
        })
    };
    let work = volume([directions.cols, d, d]);
    runtime.for_each(work, drawn.chunks_mut(64).enumerate(), |(chunk, drawn)| {
        for (offset, index) in drawn.iter_mut().enumerate() {
            *index = draw(64 * chunk + offset).ok_or(Error::Numerical("no row could be drawn"))?;
        }
        Ok(())
    })?;
    Ok(drawn)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, matrix};

    #[test]
    fn rows_come_with_their_squared_products() {
        let basis = [[0.6, 0.0], [0.8, 0.0], [0.0, 1.0], [0.0, 0.0]];
        let (rows, directions) =
            (matrix(2, 4, |j, i| basis[i][j]), matrix(2, 10_000, |j, _| [0.8, 0.6][j]));
        let drawn = draw_rows(&Serial, &rows, &directions, (1, 0)).unwrap();
        for (i, expected) in [0.2304, 0.4096, 0.36, 0.0].into_iter().enumerate() {
            let frequency = drawn.iter().filter(|&&index| index == i).count() as f64 / 1e4;
            assert!((frequency - expected).abs() <= 0.05 * expected);
        }
    }
}
