//! The crate's rank policy, tolerances and verdict, for the routes that are written in Python.

use pyo3::prelude::*;
use sketchlsq::bindings::{self, FactorRank, Observed, Promise, RankIncrease};

use crate::arrays::slice;
use crate::errors::ArgumentError;
use crate::requests::{Precision, Theorem};

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Policy(bindings::Policy);

#[pymethods]
impl Policy {
    #[new]
    fn new(epsilon: f64, rows: usize) -> Self {
        Self(bindings::Policy { epsilon, rows: Observed::alike(rows) })
    }

    #[getter]
    fn cutoff(&self) -> f64 {
        self.0.cutoff()
    }

    /// Its `rank`, `epsilon`, `drops_borderline` and `invertible`.
    fn of_factor(&self, sigmas: Vec<f64>) -> (usize, f64, bool, usize) {
        let FactorRank { rank, epsilon, drops_borderline, invertible } =
            bindings::factor_rank(&sigmas, self.0.epsilon);
        (rank, epsilon, drops_borderline, invertible)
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

/// Whether directions that rounding explains pass the χ² test, in a fit to the `observed` rows.
#[pyfunction]
pub fn is_rounding_significant(
    observed: (usize, f64),
    ranks: (usize, usize),
    before: f64,
    after: f64,
    rhs_norm: f64,
) -> bool {
    let increase = RankIncrease::of_rounding(ranks, before, after, rhs_norm);
    let rows = Observed { count: observed.0, effective: observed.1 };
    bindings::Policy::for_rounded_columns(rows).is_significant(&increase, 1.0)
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

    fn ratio(&self, residual: f64, optimum: f64) -> f64 {
        self.0.ratio(residual, optimum)
    }

    fn is_worse(&self, fit: (f64, f64), other: (f64, f64)) -> bool {
        self.0.is_worse(fit, other)
    }
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub enum Evidence {
    Measured { backward_error: f64 },
    Proved { theorem: Theorem },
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
        Evidence::Measured { backward_error } => bindings::Evidence::measured(backward_error),
        Evidence::Proved { theorem } => bindings::Evidence::Proved(theorem.into()),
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
