//! The least-squares entry points.

use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use sketchlsq::bindings::Details;
use sketchlsq::{Solution, bindings};

use crate::arrays::to_numpy;
use crate::errors::to_python;
use crate::host::Host;
use crate::requests::Precision;
use crate::rows::Rows;
use crate::settings::{Settings, method_name, route_name};
use crate::sources::with_source;

/// Keeps a solve's factor, without a copy, until someone wants A's singular values.
#[pyclass(frozen, module = "sketchlsq._core")]
pub struct RFactor(bindings::RFactor);

#[pymethods]
impl RFactor {
    fn to_array<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let r = bindings::to_matrix(self.0.r.view()).map_err(to_python)?;
        to_numpy(py, r)?.mul(PyArray1::from_slice(py, &self.0.norms))
    }
}

/// The fields of `_bridge.Solved`, as a dict.
#[derive(IntoPyObject)]
pub struct Solved<'py> {
    x: Bound<'py, PyArray2<f64>>,
    stderr: Option<Bound<'py, PyArray2<f64>>>,
    /// A list, or an array if there are many.
    residual_norms: Bound<'py, PyAny>,
    rank: Option<usize>,
    cond: Option<f64>,
    residual_bound: Option<f64>,
    backward_error: Option<f64>,
    converged: Option<bool>,
    method: &'static str,
    sketch_size: Option<usize>,
    iterations: usize,
    seed: Option<u64>,
    route: &'static str,
    r_factor: Option<RFactor>,
    is_least_norm: bool,
    failure: Option<String>,
    rounded_columns: Option<Vec<bool>>,
}

impl<'py> Solved<'py> {
    pub fn new(py: Python<'py>, mut solution: Solution) -> PyResult<Self> {
        let rank = solution.is_rank_known().then_some(solution.rank);
        let Details { algorithm, r_factor, is_least_norm, failure, rounded_columns } =
            bindings::details(&mut solution);
        Ok(Self {
            x: to_numpy(py, solution.x)?,
            stderr: solution.stderr.map(|errors| to_numpy(py, errors)).transpose()?,
            residual_norms: match solution.residual_norms {
                many if many.len() > 64 => PyArray1::from_vec(py, many).into_any(),
                few => few.into_pyobject(py)?,
            },
            rank,
            cond: solution.cond,
            residual_bound: solution.residual_bound,
            backward_error: solution.backward_error,
            converged: solution.converged,
            method: method_name(solution.method),
            sketch_size: solution.sketch_size,
            iterations: solution.iterations,
            seed: solution.seed,
            route: route_name(algorithm),
            is_least_norm,
            failure,
            rounded_columns,
            r_factor: r_factor.map(RFactor),
        })
    }
}

#[pyfunction]
pub fn solve<'py>(
    source: &Bound<'py, PyAny>,
    settings: Settings<'py>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let options = settings.options()?;
    let solution = with_source(source, threads, observer, |host, source| {
        bindings::solve(host, source, &options)
    })?;
    Solved::new(source.py(), solution)
}

/// x, its objectives, and its backward error.
#[pyfunction]
pub fn solve_preconditioned<'py>(
    source: &Bound<'py, PyAny>,
) -> PyResult<(Bound<'py, PyArray2<f64>>, Vec<f64>, f64)> {
    let (x, objectives, error) =
        with_source(source, 1, None, |host, source| bindings::solve_preconditioned(host, source))?;
    Ok((to_numpy(source.py(), x)?, objectives, error))
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Factored(bindings::Factored);

#[pymethods]
impl Factored {
    #[new]
    fn new(
        source: &Bound<'_, PyAny>,
        settings: Settings<'_>,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let options = settings.options()?;
        with_source(source, threads, observer, |host, source| {
            bindings::Factored::new(host, source, options).map(Self)
        })
    }

    fn solve<'py>(
        &self,
        source: &Bound<'py, PyAny>,
        eps: Option<f64>,
        precision: Precision,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
        let solution = with_source(source, threads, observer, |host, source| {
            self.0.solve(host, source, eps, precision.into())
        })?;
        Solved::new(source.py(), solution)
    }
}

#[pyclass(module = "sketchlsq._core")]
pub struct Stream(bindings::Stream);

#[pymethods]
impl Stream {
    #[new]
    fn new(shape: (usize, usize), settings: Settings<'_>, buffer: usize) -> PyResult<Self> {
        bindings::Stream::new(shape, &settings.options()?, buffer).map(Self).map_err(to_python)
    }

    fn push(
        &mut self,
        py: Python<'_>,
        rows: Rows<'_>,
        is_single: Option<Vec<bool>>,
        threads: usize,
    ) -> PyResult<()> {
        rows.with_block(|block| {
            Host::run(py, threads, None, |host| self.0.push(host, &block, is_single.as_deref()))
        })
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        precision: Precision,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
        Solved::new(
            py,
            Host::run(py, threads, observer, |host| self.0.solve(host, precision.into()))?,
        )
    }
}
