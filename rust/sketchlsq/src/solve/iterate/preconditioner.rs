//! A right preconditioner P: a map for which A·P has nearly orthonormal columns.

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;

/// Estimates of the extreme singular values of the column-scaled A, on the range of P.
#[derive(Clone, Copy, Debug)]
pub struct Spectrum {
    pub largest: f64,
    pub smallest: f64,
}

impl Spectrum {
    pub fn condition(self) -> f64 {
        (self.largest / self.smallest).max(1.0)
    }
}

/// A right preconditioner P, whose range holds the solution.
pub trait Preconditioner {
    /// P · `z`.
    fn apply(&self, runtime: &dyn Runtime, z: &Matrix) -> Result<Matrix>;

    /// Pᵀ · `g`.
    fn apply_transpose(&self, runtime: &dyn Runtime, g: &Matrix) -> Result<Matrix>;

    /// The diagonal of D. Backward errors are measured for A·D⁻¹.
    fn column_norms(&self) -> &[f64];

    fn spectrum(&self) -> Spectrum;

    /// A bound on 1 ÷ σ_min(A·P), and so on ‖A(x − x*)‖ ÷ ‖Pᵀg‖.
    fn distortion(&self) -> f64;

    /// The steps after which conjugate gradients restart, whatever they have reached.
    fn most_steps(&self) -> usize;

    /// ‖I − (A·P)ᵀ(A·P)‖, if it is so small that Richardson steps converge fast.
    fn contraction(&self) -> Option<f64> {
        None
    }

    /// Whether that is a true bound. One that was only measured needs a wide margin.
    fn is_contraction_sure(&self) -> bool {
        true
    }

    /// ‖(AᵀA + ω²I)^(−1/2) g‖ for the column-scaled A, or a bound on it, for any of the `wanted`
    /// pairs (column of `g`, ω) that this preconditioner can serve.
    fn damped_norms(
        &self,
        _runtime: &dyn Runtime,
        _g: &Matrix,
        _wanted: &[(usize, f64)],
    ) -> Result<Vec<(usize, f64)>> {
        Ok(Vec::new())
    }
}
