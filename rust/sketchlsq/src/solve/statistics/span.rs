//! An orthonormal basis Q₁ = A·D⁻¹·R₁₁⁻¹ of the range of A, kept implicit.
//!
//! R₁₁ is the leading block from QR with column pivoting (Businger and Golub, 1965). The columns of
//! [−R₁₁⁻¹R₁₂; I] span the null space.

use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::linalg::blas::{product, solve};
use crate::linalg::householder::triangularize;
use crate::linalg::pivoted::pivoted_qr;
use crate::linalg::vector::{norm, scale, scale_columns_to_unit_norm};
use crate::matrix::Matrix;
use crate::solve::rank::{levels_of, pivoted_at_levels};
use crate::source::TRIANGLE_EPSILON;

/// A pivot of the scaled triangle below which it has only two or three correct digits.
const LEAST_PIVOT: f64 = 1e-13;
/// A column norm below which entries are near underflow.
const LEAST_NORM: f64 = 1e-290;
/// The relative error that a standard error may have.
pub const STDERR_TOLERANCE: f64 = 0.01;

/// The triangle of A·D⁻¹, with its independent columns first.
pub struct Span {
    /// The diagonal of D, with 1 for a column of zeros.
    pub column_norms: Vec<f64>,
    /// Its diagonal is not negative, so that it does not depend on the route that found it.
    pub r: Matrix,
    /// The column of A that each of R's stands for.
    pub order: Vec<usize>,
    /// The order of R₁₁.
    pub rank: usize,
    /// Whether stiff weights have rounded away a direction that A has.
    pub has_lost_rank: bool,
}

impl Span {
    /// From the `triangle` of [A b], for an A of `d` columns and this `rank`.
    ///
    /// If rounded columns have lowered the rank, `rounded` has the evenly weighted triangle and
    /// their marks, which then choose the order. A heavy row would make columns look alike.
    pub fn new(
        runtime: &dyn Runtime,
        triangle: &Matrix,
        d: usize,
        rank: usize,
        rounded: Option<(&Matrix, &[bool])>,
    ) -> Result<Self> {
        let height = triangle.rows.min(d);
        let mut r = triangle.block(0..height, 0..d)?;
        for j in 0..d {
            let column_norm = norm(r.col(j));
            let is_held = column_norm == 0.0 || column_norm >= LEAST_NORM;
            require!(is_held, "a", { index: j }, "column {j} is too small for float64; rescale it");
        }
        let column_norms = scale_columns_to_unit_norm(&mut r);

        let mut order = Vec::from_iter(0..d);
        if let Some((even, is_rounded)) = rounded {
            let mut even = even.block(0..even.rows, 0..d)?;
            scale_columns_to_unit_norm(&mut even);
            order = pivoted_at_levels(runtime, &even, &levels_of(is_rounded))?.order;
            let ordered = Matrix::from_fn(height, d, |i, j| r[(i, order[j])])?;
            r = triangularize(runtime, ordered, d)?;
        } else if rank < d {
            let pivoted = pivoted_qr(runtime, r, d, 0.0)?;
            (r, order) = (pivoted.r, pivoted.order);
        }

        let signs = Vec::from_iter((0..rank.min(height)).map(|i| 1_f64.copysign(r[(i, i)])));
        for column in r.columns_mut() {
            column.iter_mut().zip(&signs).for_each(|(entry, sign)| *entry *= sign);
        }
        let found = (0..signs.len()).take_while(|&i| r[(i, i)] > 0.0).count();
        Ok(Self { column_norms, r, order, rank: found, has_lost_rank: found < rank })
    }

    /// Whether R⁻¹ has more than a few correct digits.
    pub fn is_resolved(&self) -> bool {
        (0..self.rank).all(|i| self.r[(i, i)] >= LEAST_PIVOT)
    }

    /// R₁₁⁻¹·`y` on the columns that are kept, and zero on the others.
    pub fn times(&self, runtime: &dyn Runtime, mut y: Matrix) -> Result<Matrix> {
        solve(runtime, self.r.faer().get(..self.rank, ..self.rank), y.faer_mut())?;
        let mut x = Matrix::zeros(self.order.len(), y.cols)?;
        for (j, column) in x.columns_mut().enumerate() {
            self.order.iter().zip(y.col(j)).for_each(|(&i, &entry)| column[i] = entry);
        }
        Ok(x)
    }

    /// The d × rank matrix for which A·D⁻¹ times it is Q₁.
    pub(super) fn inverse(&self, runtime: &dyn Runtime) -> Result<Matrix> {
        self.times(runtime, Matrix::identity(self.rank)?)
    }

    pub(super) fn dependent(&self) -> &[usize] {
        &self.order[self.rank..]
    }

    /// The dependent columns of R, times `weights`.
    pub(super) fn combination(&self, runtime: &dyn Runtime, weights: &Matrix) -> Result<Matrix> {
        product(runtime, self.r.faer().get(.., self.rank..), weights.faer())
    }

    /// The null vectors z whose entries on the dependent columns are `weights`, and each ‖R·z‖.
    pub fn null_vectors(
        &self,
        runtime: &dyn Runtime,
        weights: &Matrix,
    ) -> Result<(Matrix, Vec<f64>)> {
        let sums = self.combination(runtime, weights)?;
        let mut z = self.times(runtime, sums.block(0..self.rank, 0..sums.cols)?)?;
        for (j, column) in z.columns_mut().enumerate() {
            scale(column, -1.0);
            self.dependent().iter().zip(weights.col(j)).for_each(|(&i, &entry)| column[i] = entry);
        }
        Ok((z, (0..sums.cols).map(|j| norm(&sums.col(j)[self.rank..])).collect()))
    }

    /// Whether the errors of R leave any standard error in doubt. If R has lost one direction, x
    /// and the residuals are in doubt too, and so all are. `inverse` is R₁₁⁻¹, by A's columns.
    pub fn is_ill_conditioned(&self, runtime: &dyn Runtime, inverse: &Matrix) -> Result<bool> {
        // ‖row j of (AᵀA)⁻¹‖ ≤ ‖row j of R⁻¹‖·‖R⁻¹‖_F, which usually spares the product.
        if self.has_lost_rank || TRIANGLE_EPSILON * norm(&inverse.data) <= STDERR_TOLERANCE {
            return Ok(self.has_lost_rank);
        }
        let twice = product(runtime, inverse.faer(), inverse.faer().transpose())?;
        let mut rows = row_norms(inverse)?.into_iter().enumerate();
        Ok(!rows.all(|(j, once)| TRIANGLE_EPSILON * norm(twice.col(j)) <= STDERR_TOLERANCE * once))
    }
}

pub(super) fn row_norms(matrix: &Matrix) -> Result<Vec<f64>> {
    let rows = matrix.transposed()?;
    Ok((0..rows.cols).map(|i| norm(rows.col(i))).collect())
}
