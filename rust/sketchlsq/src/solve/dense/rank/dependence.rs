//! An interpolative decomposition of the scaled matrix: A₂ ≈ A₁·T, where A₁ holds the *basic*
//! columns and A₂ the *dependent* ones. From pivoted QR, T = R₁₁⁻¹R₁₂, and the columns of [−T; I]
//! span the null space.
//!
//! Rank is decided for scaled columns, but the norm of x is minimised in the caller's units. A
//! rounding error in T, divided by the norm of a tiny column, would then outweigh the true entries
//! of a null vector. So entries of T that are within their own error are set to zero, and T is kept
//! small in the caller's units by exchanging columns, as in Gu and Eisenstat, *Efficient algorithms
//! for computing a strong rank-revealing QR factorization* (1996).

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::blas;
use crate::linalg::householder::triangularize;
use crate::linalg::pivoted::{Pivoted, pivoted_qr};
use crate::linalg::power::patternless;
use crate::linalg::vector::{Upper, add_scaled, dot, norm, normalise, scale};
use crate::matrix::Matrix;
use crate::solve::dense::factor::Factor;
use crate::solve::rank::{SINGLE_ROUNDING, levels_of, pivoted_at_levels};

/// T is `coefficients`: its entry (i, j) multiplies column `basic[i]` in the fit to `dependent[j]`.
pub struct Dependence {
    basic: Vec<usize>,
    dependent: Vec<usize>,
    coefficients: Matrix,
    /// The triangular factor of the basic columns.
    pub triangle: Matrix,
    /// For each dependent column, ‖A·z‖ ÷ ‖z‖ for its null vector z.
    null_residuals: Vec<f64>,
    /// What those ratios fall to once the vectors are refined against A, if a probe has shown that.
    pub refined_null_residual: Option<f64>,
}

impl Dependence {
    /// Takes as dependent the columns whose null vectors z have ‖A·z‖ ÷ ‖z‖ ≤ `level`.
    pub fn reveal(runtime: &dyn Runtime, factor: &Factor, level: f64) -> Result<Self> {
        let pivoted = pivoted_qr(runtime, factor.r.copy()?, factor.r.cols, level)?;
        let mut this = Self::at_rank(runtime, &pivoted, pivoted.rank_above(level))?;

        // A shift s of the Gram matrix has lowered T by s·(R₁₁ᵀR₁₁)⁻¹·T, to first order.
        if factor.accuracy.shift > 0.0 {
            let mut correction = this.coefficients.copy()?;
            blas::solve_transposed(runtime, this.triangle.faer(), correction.faer_mut())?;
            blas::solve(runtime, this.triangle.faer(), correction.faer_mut())?;
            add_scaled(&mut this.coefficients.data, factor.accuracy.shift, &correction.data);
        }
        Ok(this)
    }

    /// With each column at its own precision, for an exact `factor`. None unless that finds a
    /// rounded column dependent.
    pub fn of_rounded_columns(
        runtime: &dyn Runtime,
        factor: &Factor,
        is_rounded: &[bool],
    ) -> Result<Option<Self>> {
        let pivoted = pivoted_at_levels(runtime, &factor.r, &levels_of(is_rounded))?;
        let this = Self::at_rank(runtime, &pivoted, pivoted.rank)?;
        Ok(this.dependent.iter().any(|&j| is_rounded[j]).then_some(this))
    }

    /// Takes all but the first `rank` pivot columns as dependent.
    pub fn at_rank(runtime: &dyn Runtime, pivoted: &Pivoted, rank: usize) -> Result<Self> {
        let Pivoted { r, order, .. } = pivoted;

        // T = R₁₁⁻¹·R₁₂.
        let (triangle, mut coefficients) =
            (r.block(0..rank, 0..rank)?, r.block(0..rank, rank..order.len())?);
        blas::solve(runtime, triangle.faer(), coefficients.faer_mut())?;
        let null_residual =
            |j| norm(&r.col(rank + j)[rank..]) / norm(coefficients.col(j)).hypot(1.0);
        let null_residuals = (0..coefficients.cols).map(null_residual).collect();
        Ok(Self {
            basic: order[..rank].to_vec(),
            dependent: order[rank..].to_vec(),
            coefficients,
            triangle,
            null_residuals,
            refined_null_residual: None,
        })
    }

    /// Replaces each dependent column of `rows`, whose columns have these `norms`, by its fit.
    ///
    /// A coefficient that only fits rounding errors would let the dependence stand in for its
    /// column. So those are cleared, unless that changes the fit by more than rounding to `f32`.
    pub fn make_exact(
        &self,
        runtime: &dyn Runtime,
        rows: &mut Matrix,
        norms: &[f64],
    ) -> Result<()> {
        let (cleared, change) = self.cleared(runtime, 0.0)?;
        for (j, &dependent) in self.dependent.iter().enumerate() {
            let is_noise = norm(change.col(j)) <= SINGLE_ROUNDING;
            let coefficients = if is_noise { &cleared } else { &self.coefficients };
            let mut fit = vec![0.0; rows.rows];
            for (&basic, &coefficient) in self.basic.iter().zip(coefficients.col(j)) {
                if coefficient.abs() > SINGLE_ROUNDING {
                    add_scaled(
                        &mut fit,
                        coefficient * norms[dependent] / norms[basic],
                        rows.col(basic),
                    );
                }
            }
            rows.col_mut(dependent).copy_from_slice(&fit);
        }
        Ok(())
    }

    pub fn copy(&self) -> Result<Self> {
        Ok(Self {
            basic: self.basic.clone(),
            dependent: self.dependent.clone(),
            coefficients: self.coefficients.copy()?,
            triangle: self.triangle.copy()?,
            null_residuals: self.null_residuals.clone(),
            refined_null_residual: self.refined_null_residual,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.dependent.is_empty()
    }

    /// The largest ‖A·z‖ ÷ ‖z‖ among the null vectors.
    pub fn null_residual(&self) -> f64 {
        let larger =
            |most, &null_residual| if null_residual <= most { most } else { null_residual };
        self.refined_null_residual.unwrap_or_else(|| self.null_residuals.iter().fold(0.0, larger))
    }

    fn order(&self) -> usize {
        self.basic.len() + self.dependent.len()
    }

    /// The columns of the identity that pick the basic columns.
    pub fn selection(&self) -> Result<Matrix> {
        Matrix::from_fn(self.order(), self.basic.len(), |i, j| f64::from(i == self.basic[j]))
    }

    /// D⁻¹·[−T; I]: a null vector of A for each dependent column. `norms` is the diagonal of D.
    pub fn null_vectors(&self, norms: &[f64]) -> Result<Matrix> {
        let mut vectors = Matrix::zeros(self.order(), self.dependent.len())?;
        for (j, vector) in vectors.columns_mut().enumerate() {
            vector[self.dependent[j]] = 1.0 / norms[self.dependent[j]];
            self.basic
                .iter()
                .zip(self.coefficients.col(j))
                .for_each(|(&i, t)| vector[i] = -t / norms[i]);
        }
        Ok(vectors)
    }

    pub fn nullity(&self) -> usize {
        self.dependent.len()
    }

    /// A combination of all the [`Dependence::null_vectors`], each of which counts about equally.
    pub fn probe(&self, norms: &[f64]) -> Result<Matrix> {
        let (vectors, mut probe) = (self.null_vectors(norms)?, Matrix::zeros(self.order(), 1)?);
        for j in 0..vectors.cols {
            let weight = patternless(j) + 0.5_f64.copysign(patternless(j));
            add_scaled(
                &mut probe.data,
                weight / norm(self.coefficients.col(j)).hypot(1.0),
                vectors.col(j),
            );
        }
        Ok(probe)
    }

    /// Takes `error` as ‖A·z‖ ÷ ‖z‖ for each null vector as it stands, and `refined` as its
    /// minimum.
    pub fn update_from_probe(&mut self, error: f64, refined: f64) {
        self.null_residuals.fill(error);
        self.refined_null_residual = Some(refined);
    }

    /// Takes over improved [`Dependence::null_vectors`], and the squared norms of A times them.
    pub fn update(&mut self, vectors: &Matrix, squares: &[f64], norms: &[f64]) {
        for (j, square) in squares.iter().enumerate() {
            let column = self.coefficients.col_mut(j);
            column.iter_mut().zip(&self.basic).for_each(|(t, &i)| *t = -vectors[(i, j)] * norms[i]);
            self.null_residuals[j] = square.sqrt() / norm(column).hypot(1.0);
        }
    }

    /// A basis, in scaled coordinates, of the x that are orthogonal to the null space in the
    /// caller's coordinates. `units` are the column norms there, and an infinite one leaves its
    /// entry out of ‖x‖. Entries of T below `floor` count as rounding errors.
    pub fn minimum_norm_basis(
        mut self,
        runtime: &dyn Runtime,
        units: &[f64],
        floor: f64,
    ) -> Result<Matrix> {
        self.exchange_columns(runtime, units, 64.0 * floor)?;

        // The null vectors are the columns of [−T; I], so those of [I; Tᵀ] span their complement.
        let mut basis = self.selection()?;
        for (i, column) in basis.columns_mut().enumerate() {
            for (j, &row) in
                self.dependent.iter().enumerate().filter(|&(j, _)| self.coefficients[(i, j)] != 0.0)
            {
                let ratio = units[row] / units[self.basic[i]];
                column[row] = self.coefficients[(i, j)] * ratio * ratio;
            }
            normalise(column);
        }
        Ok(basis)
    }

    /// Sets to zero the coefficients that are below `floor`, or within their own error.
    pub fn clear_noise(&mut self, runtime: &dyn Runtime, floor: f64) -> Result<()> {
        let mut inverse = Matrix::identity(self.basic.len())?;
        blas::solve_transposed(runtime, self.triangle.faer(), inverse.faer_mut())?;
        let sensitivities = Vec::from_iter((0..inverse.cols).map(|i| norm(inverse.col(i))));

        for (column, null_residual) in self.coefficients.columns_mut().zip(&self.null_residuals) {
            let noise =
                2.0 * null_residual.max(4.0 * f64::EPSILON) * (1.0 + dot(column, column)).sqrt();
            for (entry, sensitivity) in column.iter_mut().zip(&sensitivities) {
                if entry.abs() <= floor.max(noise * sensitivity) {
                    *entry = 0.0;
                }
            }
        }
        Ok(())
    }

    /// The T that [`Dependence::clear_noise`] would leave, and R₁₁ times what it would remove.
    fn cleared(&self, runtime: &dyn Runtime, floor: f64) -> Result<(Matrix, Matrix)> {
        let (mut cleared, mut removed) = (self.copy()?, self.coefficients.copy()?);
        cleared.clear_noise(runtime, floor)?;
        add_scaled(&mut removed.data, -1.0, &cleared.coefficients.data);
        Ok((cleared.coefficients, blas::product(runtime, self.triangle.faer(), removed.faer())?))
    }

    /// As [`Dependence::clear_noise`], but no ‖A·z‖ ÷ ‖z‖ rises by more than `floor`.
    ///
    /// If the basic columns are ill conditioned, the errors of the coefficients cancel in A·z. So
    /// those that are left are fitted again. Where even that fails, none is cleared.
    pub fn clear_harmless_noise(&mut self, runtime: &dyn Runtime, floor: f64) -> Result<()> {
        let ((mut cleared, change), rank) = (self.cleared(runtime, floor)?, self.basic.len());
        // One failure shows that the singular values have no gap, and others would fail too.
        let mut has_failed = false;
        for (j, column) in self.coefficients.columns_mut().enumerate() {
            let (limit, kept) = (floor * norm(column).hypot(1.0), cleared.col_mut(j));
            if norm(change.col(j)) <= limit {
                column.copy_from_slice(kept);
            } else if !has_failed {
                let support = Vec::from_iter((0..rank).filter(|&i| kept[i] != 0.0));
                let count = support.len();
                let own = Matrix::from_fn(rank, count, |i, l| self.triangle[(i, support[l])])?;
                let both = triangularize(runtime, own.beside(change.col(j), 1)?, count)?;
                has_failed = norm(&both.col(count)[count..]) > limit;
                if !has_failed {
                    let mut step = both.col(count)[..count].to_vec();
                    Upper(&both.block(0..count, 0..count)?).solve(&mut step);
                    support.iter().zip(step).for_each(|(&i, step)| kept[i] += step);
                    column.copy_from_slice(kept);
                }
            }
        }
        Ok(())
    }

    /// Exchanges basic and dependent columns until no coefficient is large in the caller's units,
    /// which keeps the basis well conditioned. Each exchange multiplies its volume by over four.
    fn exchange_columns(
        &mut self,
        runtime: &dyn Runtime,
        units: &[f64],
        cancelled: f64,
    ) -> Result<()> {
        const MOST_SWEEPS: usize = 64;
        for _ in 0..MOST_SWEEPS {
            let mut settled = true;
            for j in 0..self.dependent.len() {
                let size = |i: usize| {
                    self.coefficients[(i, j)].abs()
                        * (units[self.dependent[j]] / units[self.basic[i]])
                };
                let large = (0..self.basic.len()).filter(|&i| size(i) > 4.0);
                let by_size = |&a: &usize, &b: &usize| {
                    let relative =
                        |i: usize| self.coefficients[(i, j)].abs().ln() - units[self.basic[i]].ln();
                    relative(a).total_cmp(&relative(b))
                };
                if let Some(i) = large.max_by(by_size) {
                    runtime.check()?;
                    self.exchange(i, j, cancelled);
                    settled = false;
                }
            }
            if settled {
                break;
            }
        }
        Ok(())
    }

    /// A Gauss–Jordan step, in which a difference below `cancelled` of its terms is zero.
    fn exchange(&mut self, i: usize, j: usize, cancelled: f64) {
        let (pivot, mut leaving) = (self.coefficients[(i, j)], self.coefficients.col(j).to_vec());
        scale(&mut leaving, -1.0 / pivot);
        leaving[i] = 1.0 / pivot;

        let mut before = leaving.clone();
        for column in self.coefficients.columns_mut().filter(|column| column[i] != 0.0) {
            let multiplier = std::mem::take(&mut column[i]);
            before.copy_from_slice(column);
            add_scaled(column, multiplier, &leaving);
            for (now, before) in column.iter_mut().zip(&before) {
                *now = if now.abs() <= cancelled * before.abs() { 0.0 } else { *now };
            }
        }

        self.coefficients.col_mut(j).copy_from_slice(&leaving);
        std::mem::swap(&mut self.basic[i], &mut self.dependent[j]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, inner, matrix, noise, times};
    use crate::solve::testing::with_problem;

    #[test]
    fn the_basis_is_orthogonal_to_a_planted_null_vector() {
        let entries = noise(20, 3, 0);
        let a = matrix(20, 4, |i, j| if j < 3 { entries[(i, j)] } else { 1e3 * entries[(i, 1)] });
        with_problem(&a, &noise(20, 1, 1), |_, factor| {
            let mut dependence = Dependence::reveal(&Serial, &factor, 1e-12).unwrap();
            let image = times(&a, &dependence.null_vectors(&factor.norms).unwrap());
            assert!(image.cols == 1 && norm(&image.data) < 1e-15);

            dependence.clear_noise(&Serial, 1e-12).unwrap();
            let basis = dependence.minimum_norm_basis(&Serial, &factor.norms, 1e-12).unwrap();
            let unscaled = matrix(4, 3, |i, j| basis[(i, j)] / factor.norms[i]);
            let null = matrix(4, 1, |i, _| [0.0, 1e3, 0.0, -1.0][i]);
            assert!(norm(&inner(&null, &unscaled).data) < 1e-15);
        });
    }
}
