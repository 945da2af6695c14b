//! The state of an exact stream. It never changes: each operation gives a new one.

use numpy::PyArray2;
use pyo3::prelude::*;
use sketchlsq::bindings::{self, Origin, ReducedRows};

use crate::arrays::{to_matrix, to_numpy};
use crate::errors::to_python;
use crate::host::Host;
use crate::rows::Rows;
use crate::settings::Settings;
use crate::solvers::Solved;

/// The fields of `_bridge.ReducedRows`, in order.
type Fields<A> = (A, Option<A>, usize, f64, (f64, f64));

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct RunningQr(bindings::RunningQr);

#[pymethods]
impl RunningQr {
    #[new]
    fn new(cols: usize, rhs: usize) -> PyResult<Self> {
        bindings::RunningQr::new(cols, rhs).map(Self).map_err(to_python)
    }

    fn pushed(&self, py: Python<'_>, rows: Rows<'_>, threads: usize) -> PyResult<Self> {
        rows.with_block(|block| {
            Host::run(py, threads, None, |host| self.0.pushed(host, &block).map(Self))
        })
    }

    fn merged(
        &self,
        py: Python<'_>,
        other: Fields<Bound<'_, PyAny>>,
        threads: usize,
    ) -> PyResult<Self> {
        let (rows, even_rows, count, epsilon, roots) = other;
        let (rows, even_rows) = (to_matrix(&rows)?, even_rows.as_ref().map(to_matrix).transpose()?);
        let other = ReducedRows { rows, even_rows, origin: Origin { count, epsilon, roots } };
        Host::run(py, threads, None, |host| self.0.merged(host, &other).map(Self))
    }

    fn reduced<'py>(
        &self,
        py: Python<'py>,
        threads: usize,
    ) -> PyResult<Fields<Bound<'py, PyArray2<f64>>>> {
        let ReducedRows { rows, even_rows, origin } =
            Host::run(py, threads, None, |host| self.0.reduced(host))?;
        let even_rows = even_rows.map(|rows| to_numpy(py, rows)).transpose()?;
        Ok((to_numpy(py, rows)?, even_rows, origin.count, origin.epsilon, origin.roots))
    }

    #[getter]
    fn count(&self) -> usize {
        self.0.count()
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        intercept: bool,
        settings: Settings<'py>,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
        let options = settings.options()?;
        Solved::new(
            py,
            Host::run(py, threads, observer, |host| self.0.solve(host, intercept, &options))?,
        )
    }
}
