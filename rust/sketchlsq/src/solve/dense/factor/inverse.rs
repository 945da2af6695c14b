//! P = D⁻¹·V·R⁻¹ as a preconditioner, where V spans the solutions that are allowed. At full rank V
//! = I.
//!
//! With the factor of a sketch this is the method of Rokhlin and Tygert (2008), and of Blendenpik
//! (Avron, Maymounkov and Toledo, 2010).

use std::collections::BTreeMap;
use std::sync::Arc;

use super::accuracy::Accuracy;
use super::triangle::Factor;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::blas::{self, product};
use crate::linalg::householder::triangularize;
use crate::linalg::power::norm_estimate;
use crate::linalg::vector::{Upper, divide, norm, scale, times, transpose_times};
use crate::matrix::Matrix;
use crate::solve::iterate::{Preconditioner, Spectrum};

/// P = diag(`norms`)⁻¹ · `basis` · `r`⁻¹.
pub struct TriangularInverse {
    norms: Vec<f64>,
    /// Spans the solutions of a rank-deficient problem.
    basis: Option<Matrix>,
    r: Arc<Matrix>,
    accuracy: Accuracy,
    spectrum: Spectrum,
}

impl TriangularInverse {
    /// For all of a square factor.
    pub fn whole(factor: &Factor) -> Self {
        Self::new(factor, None, factor.r.clone())
    }

    /// For the span of `basis`. `r` is the triangle of the factor times that basis.
    pub fn on_subspace(factor: &Factor, basis: Matrix, r: Matrix) -> Self {
        Self::new(factor, Some(basis), Arc::new(r))
    }

    fn new(factor: &Factor, basis: Option<Matrix>, r: Arc<Matrix>) -> Self {
        let spectrum = Spectrum { largest: factor.largest, smallest: 0.0 };
        let mut this =
            Self { norms: factor.norms.clone(), basis, r, accuracy: factor.accuracy, spectrum };
        this.spectrum.smallest = 1.0 / this.inverse_norm(None);
        this
    }

    pub fn rank(&self) -> usize {
        self.r.cols
    }

    /// Spans the range of P, unless that is everything.
    pub fn range(&self) -> Result<Option<Matrix>> {
        let Some(mut basis) = self.basis.as_ref().map(Matrix::copy).transpose()? else {
            return Ok(None);
        };
        basis.columns_mut().for_each(|column| divide(column, &self.norms));
        Ok(Some(basis))
    }

    pub fn condition(&self) -> f64 {
        self.spectrum.condition()
    }

    /// An estimate of ‖diag(`weights`)⁻¹ · `basis` · `r`⁻¹‖₂.
    pub fn inverse_norm(&self, weights: Option<&[f64]>) -> f64 {
        let weigh = |v: &mut [f64]| weights.inspect(|by| divide(v, by));
        norm_estimate(
            &mut vec![0.0; self.rank()],
            |v| {
                Upper(&self.r).solve(v);
                self.basis.as_ref().inspect(|basis| times(basis, v));
                weigh(v);
            },
            |v| {
                weigh(v);
                self.basis.as_ref().inspect(|basis| transpose_times(basis, v));
                Upper(&self.r).solve_transposed(v);
            },
        )
    }

    /// A bound on the part of ‖I − (A·P)ᵀ(A·P)‖ that is due to rounding in the Gram matrix.
    fn gram_distortion(&self) -> f64 {
        let (Accuracy { gram_error, perturbation, shift, .. }, Spectrum { largest, smallest }) =
            (self.accuracy, self.spectrum);
        // (A + E)·P has orthonormal columns, and ‖E·P‖ ≤ η.
        let eta = perturbation / smallest;
        (gram_error * largest.powi(2) + shift) / smallest.powi(2) + eta * (2.0 + eta)
    }

    /// `basis`ᵀ · diag(`norms`)⁻¹ · `g`.
    fn reduce(&self, runtime: &dyn Runtime, g: &Matrix) -> Result<Matrix> {
        let mut scaled = g.copy()?;
        scaled.columns_mut().for_each(|column| divide(column, &self.norms));
        match &self.basis {
            Some(basis) => product(runtime, basis.faer().transpose(), scaled.faer()),
            None => Ok(scaled),
        }
    }
}

impl Preconditioner for TriangularInverse {
    fn apply(&self, runtime: &dyn Runtime, z: &Matrix) -> Result<Matrix> {
        let mut x = z.copy()?;
        if x.cols == 1 {
            Upper(&self.r).solve(&mut x.data);
        } else {
            blas::solve(runtime, self.r.faer(), x.faer_mut())?;
        }
        if let Some(basis) = &self.basis {
            x = product(runtime, basis.faer(), x.faer())?;
        }
        x.columns_mut().for_each(|column| divide(column, &self.norms));
        Ok(x)
    }

    fn apply_transpose(&self, runtime: &dyn Runtime, g: &Matrix) -> Result<Matrix> {
        let mut z = self.reduce(runtime, g)?;
        if z.cols == 1 {
            Upper(&self.r).solve_transposed(&mut z.data);
        } else {
            blas::solve_transposed(runtime, self.r.faer(), z.faer_mut())?;
        }
        Ok(z)
    }

    fn column_norms(&self) -> &[f64] {
        &self.norms
    }

    fn spectrum(&self) -> Spectrum {
        self.spectrum
    }

    fn distortion(&self) -> f64 {
        self.accuracy.distortion.unwrap_or(1.0) * (1.0 + self.gram_distortion()).sqrt()
    }

    /// A sketch of 4d rows halves the error in a step, so this many pass the 53 bits of `f64`.
    fn most_steps(&self) -> usize {
        60
    }

    fn contraction(&self) -> Option<f64> {
        let condition = self.condition();
        let rate = if self.accuracy.is_exact() {
            // R is the exact factor of a matrix within a few dozen epsilons of A.
            64.0 * f64::EPSILON * condition
        } else if self.accuracy.is_measured {
            self.gram_distortion()
        } else {
            self.gram_distortion() + 8.0 * f64::EPSILON * condition.powi(2)
        };
        (self.accuracy.distortion.is_none() && rate <= 0.25).then_some(rate)
    }

    fn is_contraction_sure(&self) -> bool {
        !self.accuracy.is_measured
    }

    /// ω is rounded down to a power of 4, so that nearby ones share the QR of [R; ω·I]. That makes
    /// a norm at most four times too large.
    fn damped_norms(
        &self,
        runtime: &dyn Runtime,
        g: &Matrix,
        wanted: &[(usize, f64)],
    ) -> Result<Vec<(usize, f64)>> {
        let mut groups = BTreeMap::<i32, Vec<usize>>::new();
        for &(column, omega) in wanted {
            let exponent = libm::ilogb(omega).clamp(-200, 200).div_euclid(2);
            groups.entry(exponent).or_default().push(column);
        }

        let (mut reduced, mut norms) = (self.reduce(runtime, g)?, Vec::new());
        for (exponent, columns) in groups {
            let mut damping =
                self.basis.as_ref().map_or_else(|| Matrix::identity(self.rank()), Matrix::copy)?;
            scale(&mut damping.data, 4_f64.powi(exponent));
            let damped = triangularize(runtime, self.r.stacked(&damping)?, self.rank())?;
            for j in columns {
                Upper(&damped).solve_transposed(reduced.col_mut(j));
                norms.push((j, norm(reduced.col(j))));
            }
        }
        Ok(norms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, assert_close, hadamard, inner, matrix, noise, times};
    use crate::solve::testing::with_problem;

    #[test]
    fn it_makes_the_columns_orthonormal() {
        let entries = noise(30, 4, 0);
        let a = matrix(30, 4, |i, j| entries[(i, j)] * 1e3_f64.powi(j as i32));
        with_problem(&a, &noise(30, 1, 1), |_, factor| {
            let (whole, identity) =
                (TriangularInverse::whole(&factor), Matrix::identity(4).unwrap());
            let q = times(&a, &whole.apply(&Serial, &identity).unwrap());
            assert_close(
                &whole.apply_transpose(&Serial, &inner(&a, &q)).unwrap(),
                &identity,
                1e-14,
            );
            assert_close(&inner(&q, &q), &identity, 1e-14);
        });
    }

    #[test]
    fn damped_norms_match_the_formula_for_orthogonal_columns() {
        with_problem(&hadamard(4), &noise(4, 1, 0), |_, factor| {
            let g = noise(4, 1, 1);
            let found =
                TriangularInverse::whole(&factor).damped_norms(&Serial, &g, &[(0, 4.0)]).unwrap();
            assert!((found[0].1 - norm(&g.data) / 2.0 / 17_f64.sqrt()).abs() < 1e-15);
        });
    }
}
