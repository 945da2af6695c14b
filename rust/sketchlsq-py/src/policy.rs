//! The crate's rank policy, tolerances and verdict, for the routes that are written in Python.

use pyo3::prelude::*;
use sketchlsq::bindings::{self, Promise};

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
        sigmas: &Bound<'_, PyAny>,
        coordinates: &Bound<'_, PyAny>,
        outside: f64,
    ) -> PyResult<usize> {
        let (sigmas, coordinates) = (slice(sigmas)?, slice(coordinates)?);
        if sigmas.len() != coordinates.len() {
            return Err(ArgumentError::new_err((
                "coordinates",
                "must be as many as the singular values",
            )));
        }
        Ok(self.0.rank(sigmas, coordinates, outside))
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

    fn product_error(&self, scaled_norm: f64) -> f64 {
        self.0.product_error(scaled_norm)
    }

    fn is_worse(&self, fit: (f64, f64), other: (f64, f64)) -> bool {
        self.0.is_worse(fit, other)
    }
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub enum Evidence {
    BackwardStable {},
    ResidualRatio { ratio: f64 },
    Unknown {},
}

/// `converged` and `residual_bound`. For each right-hand side, `columns` has its tolerance, the
/// residual of the rounded x, the residual that the route intended, and ‖D·x‖.
#[pyfunction]
pub fn verdict(
    evidence: &Evidence,
    columns: Vec<(Bound<'_, Tolerance>, f64, f64, f64)>,
    eps: Option<f64>,
    is_probable: bool,
) -> (Option<bool>, Option<f64>) {
    let evidence = match *evidence {
        Evidence::BackwardStable {} => bindings::Evidence::BackwardStable,
        Evidence::ResidualRatio { ratio } => bindings::Evidence::ResidualRatio(ratio),
        Evidence::Unknown {} => bindings::Evidence::Unknown,
    };
    let columns = Vec::from_iter(columns.iter().map(|(tolerance, residual, intended, norm)| {
        bindings::Column::transformed(evidence, (*residual, *intended), *norm, tolerance.get().0)
    }));
    let promise = if is_probable { Promise::Probable(eps) } else { Promise::Checked(eps) };
    let found = bindings::verdict(&columns, promise);
    (found.converged, found.residual_bound)
}
