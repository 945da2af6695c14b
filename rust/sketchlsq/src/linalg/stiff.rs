//! Householder QR for rows whose norms differ by many orders of magnitude.
//!
//! With both rows and columns pivoted (Powell and Reid, *On applying Householder transformations to
//! linear least squares problems*, 1969), the error in each row is small beside that row itself
//! (Cox and Higham, 1998). Ordinary QR makes it small only beside the largest, which loses the
//! light rows.
//!
//! Heavy rows that are deficient and inconsistent are an exception. A reflection mixes their
//! residual into the light rows, and what would undo that is lost when they cancel. So they are
//! first reduced on their own.

use super::pivoted::{Pivoted, pivoted_qr};
use super::vector::{add_scaled, dot, equilibrating_power, norm, scale};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;

/// A row that has shrunk to this fraction of its first magnitude holds nothing but its own rounding
/// errors. Left in, those of a heavy row would outweigh the light rows.
const CANCELLED: f64 = 256.0 * f64::EPSILON;

/// The same for an entry beside the largest of its column. Clearing such entries is a backward error
/// no larger than that of ordinary QR, however the columns are scaled.
const NEGLIGIBLE_IN_COLUMN: f64 = 16.0 * f64::EPSILON;

/// Rows this far below others are light beside them. Where only they determine a direction, what is
/// left of the heavy rows is the square of this, and has lost that many digits.
const LIGHT: f64 = 1e-3;

/// A pivot, over its column's norm, that is too large to be the error of a dependence.
const PLAIN_PIVOT: f64 = 1e-8;

/// Eliminates the first `d` columns of `r`, which have like norms but for the rows' weights.
///
/// A column in far smaller units than the others could be cleared as if it had cancelled. So the
/// caller must measure the residual.
pub fn stiff_qr(runtime: &dyn Runtime, r: Matrix, d: usize) -> Result<Pivoted> {
    eliminate(runtime, r, &vec![f64::INFINITY; d], f64::INFINITY)
}

/// Eliminates the first `limits.len()` columns. No entry of column j above `limits[j]` is cleared.
/// The rows of at least the magnitude `reduced_down_to` have already been reduced on their own.
fn eliminate(
    runtime: &dyn Runtime,
    mut rows: Matrix,
    limits: &[f64],
    mut reduced_down_to: f64,
) -> Result<Pivoted> {
    loop {
        let threshold = match try_to_eliminate(runtime, rows.copy()?, limits, reduced_down_to)? {
            Elimination::Done(pivoted) => return Ok(pivoted),
            Elimination::HeavyRowsCancel { threshold } => threshold,
        };
        let magnitudes = row_magnitudes(&rows, 0..limits.len());
        let heavy = Vec::from_iter((0..rows.rows).filter(|&i| magnitudes[i] >= threshold));
        let own = Matrix::from_fn(heavy.len(), rows.cols, |i, j| rows[(heavy[i], j)])?;
        let Pivoted { r, order, .. } = eliminate(runtime, own, limits, reduced_down_to)?;
        for (j, place) in order.into_iter().chain(limits.len()..r.cols).enumerate() {
            heavy.iter().zip(r.col(j)).for_each(|(&i, &entry)| rows[(i, place)] = entry);
        }
        reduced_down_to = threshold;
    }
}

enum Elimination {
    Done(Pivoted),
    /// The rows of at least this magnitude are deficient, and lighter ones are not yet eliminated.
    HeavyRowsCancel {
        threshold: f64,
    },
}

/// One run of the elimination. It stops if heavy rows cancel that have not yet been reduced.
fn try_to_eliminate(
    runtime: &dyn Runtime,
    mut r: Matrix,
    limits: &[f64],
    reduced_down_to: f64,
) -> Result<Elimination> {
    let (rows, d) = (r.rows, limits.len());
    let mut order = Vec::from_iter(0..d);
    let mut first_magnitudes = row_magnitudes(&r, 0..d);
    let mut rank = 0;
    while rank < rows.min(d) {
        runtime.check()?;

        // Stop if heavy rows have little left, while light ones still have a direction to give.
        let magnitudes = row_magnitudes(&r, rank..d);
        let has_shrunk = |i: usize, by: f64| magnitudes[i] <= by * first_magnitudes[i];
        let spent = (rank..rows).filter(|&i| has_shrunk(i, LIGHT * LIGHT));
        let unreduced = spent.map(|i| first_magnitudes[i]).filter(|&it| it < reduced_down_to);
        let threshold = LIGHT * unreduced.fold(0.0, f64::max);
        let is_light = |i: usize| first_magnitudes[i] < threshold && !has_shrunk(i, CANCELLED);
        if r.cols > d && (rank..rows).any(is_light) {
            return Ok(Elimination::HeavyRowsCancel { threshold });
        }

        // Clear the rows that have cancelled.
        for i in (rank..rows).filter(|&i| magnitudes[i] > 0.0 && has_shrunk(i, CANCELLED)) {
            for j in rank..d {
                if r[(i, j)].abs() <= limits[order[j]] {
                    r[(i, j)] = 0.0;
                }
            }
        }

        // Pivot on the largest entry of the column of largest norm.
        let (best, pivot_norm) = largest(rank..d, |j| norm(&r.col(j)[rank..]));
        if pivot_norm == 0.0 {
            break;
        }
        order.swap(rank, best);
        (0..rows).for_each(|i| r.data.swap(rank * rows + i, best * rows + i));
        let (top, _) = largest(rank..rows, |i| r[(i, rank)].abs());
        first_magnitudes.swap(rank, top);
        r.columns_mut().for_each(|column| column.swap(rank, top));

        // Reflect.
        let (pivot, rest) = r.data[rank * rows..].split_at_mut(rows);
        let v = &mut pivot[rank..];
        let (head, diagonal) = (v[0], -pivot_norm.copysign(v[0]));
        scale(v, 1.0 / (head - diagonal));
        v[0] = 1.0;
        for column in rest.chunks_mut(rows).map(|column| &mut column[rank..]) {
            let step = (head - diagonal) / diagonal * dot(v, column);
            add_scaled(column, step, v);
        }
        v.fill(0.0);
        v[0] = diagonal;
        rank += 1;
    }
    Ok(Elimination::Done(Pivoted { r, order, rank }))
}

/// Rows with the Gram matrix of these, but with exact zeros where the first `d` columns depend on
/// each other to rounding error. None if they do not.
///
/// Ordinary QR leaves its errors in a row of their own, which [`stiff_qr`] would take for data.
pub fn with_exact_rank(
    runtime: &dyn Runtime,
    mut rows: Matrix,
    d: usize,
) -> Result<Option<Matrix>> {
    let is_plain_pivot = |j: usize| {
        let (above, below) = rows.col(j).split_at(j + 1);
        below.iter().all(|&entry| entry == 0.0) && above[j].abs() >= PLAIN_PIVOT * norm(above)
    };
    if !rows.is_finite() || (rows.rows >= d && (0..d).all(is_plain_pivot)) {
        return Ok(None);
    }

    let scales = Vec::from_iter((0..rows.cols).map(|j| equilibrating_power(norm(rows.col(j)))));
    rows.columns_mut().zip(&scales).for_each(|(column, &by)| scale(column, by));
    let Pivoted { r, order, rank } = pivoted_qr(runtime, rows, d, CANCELLED)?;
    if rank == r.rows.min(d) {
        return Ok(None);
    }
    let mut exact = Matrix::zeros(r.rows, r.cols)?;
    for (j, place) in order.into_iter().chain(d..r.cols).enumerate() {
        let height = if j < d { rank } else { r.rows };
        exact.col_mut(place)[..height].copy_from_slice(&r.col(j)[..height]);
        scale(exact.col_mut(place), 1.0 / scales[place]);
    }
    Ok(Some(exact))
}

/// As `triangularize`, except that the rows that are left are a triangle only in some other order.
/// It is stable column by column in any case, and row by row under the condition of [`stiff_qr`].
pub fn reduce_stiff(runtime: &dyn Runtime, rows: Matrix, d: usize) -> Result<Matrix> {
    let limit = |j| NEGLIGIBLE_IN_COLUMN * largest(0..rows.rows, |i| rows[(i, j)].abs()).1;
    let limits = Vec::from_iter((0..d).map(limit));
    let Pivoted { r, order, .. } = eliminate(runtime, rows, &limits, f64::INFINITY)?;
    let mut reduced = r.block(0..r.rows.min(d + 1), 0..r.cols)?;
    for (j, &place) in order.iter().enumerate() {
        let height = reduced.rows;
        reduced.col_mut(place).copy_from_slice(&r.col(j)[..height]);
    }
    (d..r.cols).filter(|_| r.rows > d).for_each(|j| reduced[(d, j)] = norm(&r.col(j)[d..]));
    Ok(reduced)
}

fn row_magnitudes(matrix: &Matrix, cols: std::ops::Range<usize>) -> Vec<f64> {
    let mut magnitudes = vec![0.0_f64; matrix.rows];
    for j in cols {
        magnitudes
            .iter_mut()
            .zip(matrix.col(j))
            .for_each(|(magnitude, entry)| *magnitude = magnitude.max(entry.abs()));
    }
    magnitudes
}

fn largest(places: std::ops::Range<usize>, magnitude: impl Fn(usize) -> f64) -> (usize, f64) {
    let first = (places.start, 0.0);
    places
        .map(|at| (at, magnitude(at)))
        .fold(first, |best, next| if next.1 > best.1 { next } else { best })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::vector::Upper;
    use crate::matrix::testing::{Serial, assert_close, beside, matrix, noise, times};

    #[test]
    fn a_column_in_tiny_units_is_not_taken_for_rounding_error() {
        let (entries, x) = (noise(12, 3, 0), matrix(3, 1, |i, _| if i == 1 { 1e20 } else { 1.0 }));
        let a = matrix(12, 3, |i, j| entries[(i, j)] / x[(j, 0)]);
        let reduced = reduce_stiff(&Serial, beside(&a, &times(&a, &x)), 3).unwrap();
        assert!(reduced[(3, 3)] < 1e-14);
    }

    #[test]
    fn light_rows_survive_heavy_ones_that_repeat() {
        // Rows 5 and 9 are the same but for their weights, and have nothing in the first column.
        let (entries, x) = (noise(12, 4, 0), noise(4, 1, 1));
        let a = matrix(12, 4, |i, j| match i {
            5 | 9 => entries[(5, j)] * f64::from(j > 0) * 1e30 * i as f64,
            _ => entries[(i, j)],
        });
        let reduced = reduce_stiff(&Serial, beside(&a, &times(&a, &x)), 4).unwrap();
        let Pivoted { r, order, rank } = stiff_qr(&Serial, reduced, 4).unwrap();

        let mut found = r.block(0..rank, 4..5).unwrap();
        Upper(&r).solve(&mut found.data);
        assert_close(&found, &matrix(4, 1, |i, _| x[(order[i], 0)]), 1e-14);
    }
}
