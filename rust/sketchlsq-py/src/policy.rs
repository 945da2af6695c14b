//! The crate's rank policy and tolerances, for the Kronecker solver, which has no dense factor.

use pyo3::prelude::*;
use sketchlsq::bindings;

use crate::arrays::slice;
use crate::errors::ArgumentError;
use crate::requests::Precision;

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Policy(bindings::Policy);

#[pymethods]
impl Policy {
    #[new]
    fn new(epsilon: f64, rows: usize) -> Self {
        Self(bindings::Policy { epsilon, rows })
    }

    #[getter]
    fn cutoff(&self) -> f64 {
        self.0.cutoff()
    }

    #[getter]
    fn floor(&self) -> f64 {
        self.0.floor()
    }

    fn rank(
        &self,
        sizes: &Bound<'_, PyAny>,
        coordinates: &Bound<'_, PyAny>,
        outside: f64,
    ) -> PyResult<usize> {
        let (sizes, coordinates) = (slice(sizes)?, slice(coordinates)?);
        if sizes.len() != coordinates.len() {
            return Err(ArgumentError::new_err(("coordinates", "must be as many as the sizes")));
        }
        Ok(self.0.rank(sizes, coordinates, outside))
    }
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Tolerance(bindings::Tolerance);

#[pymethods]
impl Tolerance {
    #[new]
    fn new(precision: Precision, rhs_norm: f64) -> Self {
        Self(bindings::Tolerance { precision: precision.into(), epsilon: 0.0, rhs_norm })
    }

    fn is_worse(&self, fit: (f64, f64), other: (f64, f64)) -> bool {
        self.0.is_worse(fit, other)
    }

    fn ratio(&self, residual: f64, optimum: f64) -> f64 {
        self.0.ratio(residual, optimum)
    }
}
