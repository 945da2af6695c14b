//! The QR triangle of [A b] from Gram matrices, as accurately as by Householder QR.
//!
//! Cholesky squares the condition number, so it is trusted only on a well-conditioned set of
//! columns A₁ = Q₁R₁₁. For the other columns, with V = [R₁₁⁻¹R₁₂; −I], one pass gives VᵀAᵀA·V. That
//! is the Schur complement, now accurate relative to its own norm. It is factored in the same way,
//! and so on, level by level. This is block Gram–Schmidt with Q = A·R⁻¹ left implicit, so a sparse
//! A stays sparse.

use crate::error::Result;
use crate::linalg::blas::{product, solve, solve_transposed};
use crate::linalg::cholesky::{Definiteness, cholesky, pivot_order};
use crate::linalg::gram::gram;
use crate::linalg::householder::triangularize;
use crate::linalg::power::norm_estimate;
use crate::linalg::vector::{Upper, add_scaled, divide, dot, norm, scale};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::problem::Problem;
use crate::source::{Request, Residual};

/// The largest column norm of a level ÷ its smallest singular value. The level's errors are at most
/// this many times those of QR.
const RANGE: f64 = 32.0;
/// The ratio to its first pivot down to which a level takes columns.
const LEAST_PIVOT: f64 = 1e-2;
/// ‖A·v‖ ÷ ‖v‖ up to which A·v is only the rounding error of that product.
const NULL: f64 = 4.0 * f64::EPSILON;

/// A failure means that QR is the cheaper.
pub fn multilevel_cholesky(problem: &mut Problem<'_>) -> Attempt<Matrix> {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    let is_sparse = problem.profile.sparse_entries.is_some();
    // A later level of a dense A costs four times as much for each column as the first.
    let (most_left, most_levels) = if is_sparse { (d, 16) } else { ((d / 8).max(2), 3) };
    // The small singular vectors of indicator columns are spread over many entries, whose errors
    // average out.
    let range = if is_sparse { RANGE.max(4.0 * (d as f64).sqrt()) } else { RANGE };
    if n < 2 * d || problem.profile.costly_reads || left_by_sample(problem)? > most_left {
        return Err(Failure::IllConditioned);
    }
    problem.runtime.note(format_args!("direct, by Cholesky of the Gram matrix in float64"));

    // 1. The first level comes from AᵀA.
    let mut gram = problem.summary(Request::Gram(Precision::Double))?;
    let norms = scale_to_unit_diagonal(&mut gram, d);
    let rest = (0..d).filter(|&j| gram[(j, j)] > 0.0).collect();
    let bare = Problem::with_ridges(problem.unpenalised(), None);
    let mut levels =
        Levels { problem: &bare, range, norms, r: Matrix::zeros(d, d)?, kept: vec![], rest };
    levels.take_level(&submatrix(&gram, &levels.rest, levels.rest.len())?)?;

    // 2. Each later one comes from a pass.
    for level in 1.. {
        if levels.rest.is_empty() {
            break;
        } else if levels.rest.len() > most_left || level > most_levels {
            return Err(Failure::IllConditioned);
        }
        let schur = levels.measure_rest()?;
        levels.take_level(&schur)?;
    }

    // 3. Then b, and back to the columns' own order and norms.
    let c = levels.project(gram.block(0..d + 1, d..gram.cols)?)?;
    let mut r = levels.r.stacked(&Matrix::zeros(1, d)?)?;
    r.columns_mut().zip(&levels.norms).for_each(|(column, &norm)| scale(column, norm));
    let both = r.beside(&c.data, c.cols)?;
    let is_triangular = levels.kept.iter().copied().eq(0..d);
    Ok(if is_triangular { both } else { triangularize(bare.runtime, both, d)? })
}

/// The columns that a first level would leave, as far as a cheap sample shows.
fn left_by_sample(problem: &Problem<'_>) -> Result<usize> {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    let count = (2 * d).max(512);
    let sample =
        if n >= 16 * count { problem.source.sample(problem.runtime, count)? } else { None };
    let Some(sample) = sample else { return Ok(0) };

    let rows = Operand::from(sample.view()).transposed();
    let mut gram =
        gram(problem.runtime, &rows.col_range(0..d), &rows.col_range(0..0), Precision::Double)?;
    scale_to_unit_diagonal(&mut gram, d);
    let seen = (0..d).filter(|&j| gram[(j, j)] > 0.0).count();
    Ok(seen.saturating_sub(pivot_order(problem.runtime, gram, LEAST_PIVOT / 2.0)?.len()))
}

/// For the answer to a Gram request. Gives the column norms of A, with 1 for a column of zeros.
fn scale_to_unit_diagonal(gram: &mut Matrix, d: usize) -> Vec<f64> {
    let norms =
        Vec::from_iter((0..d).map(|j| if gram[(j, j)] > 0.0 { gram[(j, j)].sqrt() } else { 1.0 }));
    for (j, column) in gram.columns_mut().enumerate() {
        divide(&mut column[..d], &norms);
        scale(column, norms.get(j).map_or(1.0, |norm| 1.0 / norm));
    }
    norms
}

/// The columns in `order`, and the first `rows` of the same rows. It reads the upper triangle.
fn submatrix(symmetric: &Matrix, order: &[usize], rows: usize) -> Result<Matrix> {
    Matrix::from_fn(rows, order.len(), |i, j| {
        symmetric[(order[i].min(order[j]), order[i].max(order[j]))]
    })
}

/// ‖R⁻¹‖ for the leading triangle of this order.
fn inverse_norm(r: &Matrix, order: usize) -> f64 {
    norm_estimate(&mut vec![0.0; order], |v| Upper(r).solve(v), |v| Upper(r).solve_transposed(v))
}

/// It works on A·D⁻¹.
struct Levels<'a> {
    problem: &'a Problem<'a>,
    range: f64,
    norms: Vec<f64>,
    /// A row for each of the `kept` columns, and then zeros. In their order it is triangular.
    r: Matrix,
    kept: Vec<usize>,
    /// The columns that are not yet in the span of those.
    rest: Vec<usize>,
}

impl Levels<'_> {
    /// Factors as much as is well conditioned of `schur`, the Gram matrix of what is left.
    fn take_level(&mut self, schur: &Matrix) -> Attempt<()> {
        let (runtime, m) = (self.problem.runtime, self.rest.len());
        let largest = (0..m).map(|j| schur[(j, j)]).fold(0.0, f64::max);
        let serves = |r: &Matrix, count| inverse_norm(r, count) * largest.sqrt() <= self.range;

        // Pivoting is slower, and seldom needed.
        let (mut order, mut rows) = (Vec::from_iter(0..m), schur.copy()?);
        if cholesky(runtime, &mut rows)? == Definiteness::Breakdown || !serves(&rows, m) {
            let pivots = pivot_order(runtime, schur.copy()?, LEAST_PIVOT * largest)?;
            let mut places = vec![m; m];
            pivots.iter().enumerate().for_each(|(place, &(j, _))| places[j] = place);
            order.sort_by_key(|&j| places[j]);
            rows = submatrix(schur, &order, pivots.len())?;
            if cholesky(runtime, &mut rows)? == Definiteness::Breakdown {
                return Err(Failure::IllConditioned);
            }
        }

        // Large pivots can hide a small singular value. Leading rows are a factor by themselves.
        let spared = [0].into_iter().chain((0..usize::BITS).map(|power| 1 << power));
        let mut counts = spared.map_while(|spared| rows.rows.checked_sub(spared));
        let count = counts.find(|&count| serves(&rows, count)).unwrap_or(1);

        let (top, columns) = (self.kept.len(), Vec::from_iter(order.iter().map(|&j| self.rest[j])));
        for (place, &j) in columns.iter().enumerate() {
            self.r.col_mut(j)[top..top + count].copy_from_slice(&rows.col(place)[..count]);
        }
        self.kept.extend(&columns[..count]);
        self.rest = columns[count..].to_vec();
        Ok(())
    }

    /// One pass corrects R₁₂, and gives the Schur complement.
    fn measure_rest(&mut self) -> Result<Matrix> {
        let (runtime, triangle) = (self.problem.runtime, self.columns(&self.kept)?);

        // With V = [R₁₁⁻¹R₁₂; −I], one pass gives −AᵀA·V.
        let mut v = self.coefficients(&triangle, self.columns(&self.rest)?)?;
        self.rest.iter().enumerate().for_each(|(place, &j)| v[(j, place)] = -1.0);
        let (g, squares) = self.gradient(&v, Residual::Homogeneous)?;
        let missed = self.coordinates(&triangle, &g)?;
        for (place, &j) in self.rest.iter().enumerate() {
            add_scaled(&mut self.r.col_mut(j)[..missed.rows], 1.0, missed.col(place));
        }

        let mut schur = product(runtime, v.faer().transpose(), g.faer())?.plus(product(
            runtime,
            missed.faer().transpose(),
            missed.faer(),
        )?)?;
        scale(&mut schur.data, -1.0);
        for (j, square) in squares.iter().enumerate() {
            schur[(j, j)] = square - dot(missed.col(j), missed.col(j));
        }
        let is_left = |&j: &usize| schur[(j, j)] > (NULL * norm(v.col(j))).powi(2);
        let left = Vec::from_iter((0..v.cols).filter(is_left));
        self.rest = left.iter().map(|&place| self.rest[place]).collect();
        submatrix(&schur, &left, left.len())
    }

    /// Qᵀb above the residual norms, from Aᵀb above the squared norms of b.
    fn project(&self, sums: Matrix) -> Attempt<Matrix> {
        const MOST_READS: usize = 6;
        let (d, k, triangle) = (self.r.rows, sums.cols, self.columns(&self.kept)?);
        let (mut g, wholes) = (sums.block(0..d, 0..k)?, sums.block(d..d + 1, 0..k)?.data);
        let (mut c, mut x, mut squares) =
            (Matrix::zeros(d + 1, k)?, Matrix::zeros(d, k)?, wholes.clone());

        // How far Q is from orthonormal.
        let loss = f64::EPSILON * inverse_norm(&triangle, triangle.cols).max(RANGE.powi(2));

        for _ in 0..=MOST_READS {
            // A difference of squares gives the residual, unless nearly all of it cancels.
            let mut step = self.coordinates(&triangle, &g)?;
            let left = Vec::from_iter(
                (0..k).map(|j| (squares[j] - dot(step.col(j), step.col(j))).max(0.0)),
            );
            let is_done = (0..k).all(|j| {
                let rounding = f64::EPSILON.powi(2) * (wholes[j] + dot(x.col(j), x.col(j)));
                left[j] * RANGE.powi(2) >= squares[j] || loss * squares[j] <= 16.0 * rounding
            });
            for (j, column) in step.columns_mut().enumerate() {
                if !is_done {
                    truncate_tail(column, left[j].max((4.0 * loss).max(1e-6).powi(2) * squares[j]));
                }
                add_scaled(&mut c.col_mut(j)[..column.len()], 1.0, column);
            }
            if is_done {
                (0..k).for_each(|j| c[(d, j)] = left[j].sqrt());
                return Ok(c);
            }

            // Otherwise subtract A·x from b, and repeat. A large x would leave its rounding errors
            // in c.
            x = x.plus(self.coefficients(&triangle, step)?)?;
            if (0..k).any(|j| norm(x.col(j)) > self.range * wholes[j].sqrt()) {
                break;
            }
            (g, squares) = self.gradient(&x, Residual::Plain)?;
        }
        Err(Failure::IllConditioned)
    }

    fn columns(&self, which: &[usize]) -> Result<Matrix> {
        Matrix::from_fn(self.kept.len(), which.len(), |i, j| self.r[(i, which[j])])
    }

    /// The x for which A·x = Q·`y`.
    fn coefficients(&self, triangle: &Matrix, mut y: Matrix) -> Result<Matrix> {
        solve(self.problem.runtime, triangle.faer(), y.faer_mut())?;
        let mut x = Matrix::zeros(self.r.cols, y.cols)?;
        for (j, column) in x.columns_mut().enumerate() {
            self.kept.iter().zip(y.col(j)).for_each(|(&i, &value)| column[i] = value);
        }
        Ok(x)
    }

    /// Qᵀr, from `g` = Aᵀr.
    fn coordinates(&self, triangle: &Matrix, g: &Matrix) -> Result<Matrix> {
        let mut y = Matrix::from_fn(self.kept.len(), g.cols, |i, j| g[(self.kept[i], j)])?;
        solve_transposed(self.problem.runtime, triangle.faer(), y.faer_mut())?;
        Ok(y)
    }

    fn gradient(&self, x: &Matrix, residual: Residual) -> Result<(Matrix, Vec<f64>)> {
        let x = Matrix::from_fn(x.rows, x.cols, |i, j| x[(i, j)] / self.norms[i])?;
        let (mut g, squares) = self.problem.gradient(&x, residual)?;
        g.columns_mut().for_each(|column| divide(column, &self.norms));
        Ok((g, squares))
    }
}

/// Clears the last entries, up to this sum of squares. They belong to the smallest singular values,
/// so fitting them would make ‖x‖ large, and its residual inaccurate.
fn truncate_tail(step: &mut [f64], mut allowance: f64) {
    for entry in step.iter_mut().rev() {
        allowance -= *entry * *entry;
        if allowance < 0.0 {
            break;
        }
        *entry = 0.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, beside, inner, matrix, noise};
    use crate::source::Block;

    #[test]
    fn later_levels_resolve_what_the_gram_matrix_cannot() {
        let entries = noise(200, 7, 0);
        let a = matrix(200, 6, |i, j| match j {
            1 => entries[(i, 0)] + 1e-11 * entries[(i, 1)],
            5 => entries[(i, 2)] - entries[(i, 3)],
            _ => entries[(i, j)],
        });
        let b = matrix(200, 1, |i, _| a[(i, 4)] + 1e-10 * entries[(i, 6)]);
        let block = Block::new(a.view().into(), b.view(), None, false, 0).unwrap();
        let r = multilevel_cholesky(&mut Problem::new(&Serial, &block, 0.0)).unwrap();

        let both = beside(&a, &b);
        assert_close(&inner(&r, &r), &inner(&both, &both), 1e-14);
        let householder = triangularize(&Serial, both, 6).unwrap();
        assert!((r[(1, 1)].abs() / householder[(1, 1)].abs() - 1.0).abs() < 1e-4);
        assert!(
            (r[(6, 6)].hypot(r[(5, 6)]) / householder[(6, 6)].hypot(householder[(5, 6)]) - 1.0)
                .abs()
                < 1e-4
        );
    }
}
