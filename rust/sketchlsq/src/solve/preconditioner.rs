//! A map P for which A·P has nearly orthonormal columns, and whose range holds the solution.

use std::collections::BTreeMap;

use super::factor::{Factor, Fidelity};
use crate::error::Result;
use crate::linalg::vector::{Upper, divide, norm, times, transpose_times};
use crate::linalg::{self, householder::triangularize, norm_estimate, product};
use crate::matrix::Matrix;
use crate::runtime::Runtime;

/// P = diag(`norms`)⁻¹ · `basis` · `r`⁻¹.
pub struct Preconditioner {
    pub norms: Vec<f64>,
    /// Spans the solutions of a rank-deficient problem.
    basis: Option<Matrix>,
    r: Matrix,
    fidelity: Fidelity,
    /// Estimates of the extreme singular values of the column-scaled A on the range of P.
    pub largest: f64,
    pub smallest: f64,
}

impl Preconditioner {
    pub fn new(factor: &Factor, basis: Option<Matrix>, r: Matrix) -> Self {
        let Factor { fidelity, largest, .. } = *factor;
        let mut this =
            Self { norms: factor.norms.clone(), basis, r, fidelity, largest, smallest: 0.0 };
        this.smallest = 1.0 / this.inverse_norm(None);
        this
    }

    pub fn rank(&self) -> usize {
        self.r.cols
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

    pub fn condition(&self) -> f64 {
        (self.largest / self.smallest).max(1.0)
    }

    /// How far rounding in the Gram matrix has moved (A·P)ᵀ(A·P), relative to its size.
    pub fn gram_distortion(&self) -> f64 {
        let Fidelity { gram_error, shift, .. } = self.fidelity;
        (gram_error * self.largest.powi(2) + shift) / self.smallest.powi(2)
    }

    /// If plain correction steps converge fast, the share of the error that each leaves.
    pub fn contraction(&self) -> Option<f64> {
        let share = self.gram_distortion() + 8.0 * f64::EPSILON * self.condition().powi(2);
        (self.fidelity.stretch.is_none() && share <= 0.25).then_some(share)
    }

    /// A bound on ‖A(x − x*)‖ ÷ ‖Pᵀg‖.
    pub fn stretch(&self) -> f64 {
        self.fidelity.stretch.unwrap_or(1.0) * (1.0 + self.gram_distortion()).sqrt()
    }

    /// P · `z`.
    pub fn apply(&self, runtime: &dyn Runtime, z: &Matrix) -> Result<Matrix> {
        let mut x = z.clone();
        if x.cols == 1 {
            Upper(&self.r).solve(&mut x.data);
        } else {
            linalg::solve(runtime, self.r.faer(), x.faer_mut())?;
        }
        if let Some(basis) = &self.basis {
            x = product(runtime, basis.faer(), x.faer())?;
        }
        x.columns_mut().for_each(|column| divide(column, &self.norms));
        Ok(x)
    }

    /// Pᵀ · `g`.
    pub fn apply_transpose(&self, runtime: &dyn Runtime, g: &Matrix) -> Result<Matrix> {
        let mut z = self.reduce(runtime, g)?;
        if z.cols == 1 {
            Upper(&self.r).solve_transposed(&mut z.data);
        } else {
            linalg::solve_transposed(runtime, self.r.faer(), z.faer_mut())?;
        }
        Ok(z)
    }

    fn reduce(&self, runtime: &dyn Runtime, g: &Matrix) -> Result<Matrix> {
        let mut scaled = g.clone();
        scaled.columns_mut().for_each(|column| divide(column, &self.norms));
        match &self.basis {
            Some(basis) => product(runtime, basis.faer().transpose(), scaled.faer()),
            None => Ok(scaled),
        }
    }

    /// ‖(AᵀA + ω²I)^(−1/2) g‖ for the column-scaled A, at most four times too large, for each
    /// (column of `g`, ω) given. Nearby ω share a factorisation.
    pub fn damped_norms(
        &self,
        runtime: &dyn Runtime,
        g: &Matrix,
        wanted: &[(usize, f64)],
    ) -> Result<Vec<(usize, f64)>> {
        let mut groups = BTreeMap::<i32, Vec<usize>>::new();
        for &(column, omega) in wanted {
            groups
                .entry(libm::ilogb(omega).clamp(-200, 200).div_euclid(2))
                .or_default()
                .push(column);
        }
        let (mut reduced, mut norms) = (self.reduce(runtime, g)?, Vec::new());
        for (exponent, columns) in groups {
            let mut damping =
                self.basis.clone().map_or_else(|| Matrix::identity(self.rank()), Ok)?;
            linalg::vector::scale(&mut damping.data, 4_f64.powi(exponent));
            let damped = triangularize(runtime, self.r.stacked(&damping)?, self.rank())?;
            for j in columns {
                Upper(&damped).solve_transposed(reduced.col_mut(j));
                norms.push((j, norm(reduced.col(j))));
            }
        }
        Ok(norms)
    }
}
