//! P = I, for a source that has applied its own preconditioner.

use super::preconditioner::{Preconditioner, Spectrum};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;

/// For an A whose columns have norms near 1.
pub struct Identity {
    ones: Vec<f64>,
}

impl Identity {
    pub fn new(order: usize) -> Result<Self> {
        Ok(Self { ones: Matrix::from_fn(order, 1, |_, _| 1.0)?.data })
    }
}

impl Preconditioner for Identity {
    fn apply(&self, _: &dyn Runtime, z: &Matrix) -> Result<Matrix> {
        z.copy()
    }

    fn apply_transpose(&self, _: &dyn Runtime, g: &Matrix) -> Result<Matrix> {
        g.copy()
    }

    fn column_norms(&self) -> &[f64] {
        &self.ones
    }

    fn spectrum(&self) -> Spectrum {
        Spectrum { largest: 1.0, smallest: 1.0 }
    }

    /// Nothing is known.
    fn distortion(&self) -> f64 {
        f64::MAX
    }

    /// Enough for a condition number of about 100.
    fn most_steps(&self) -> usize {
        1000
    }
}
