//! The state of an exact stream. It never changes: each operation gives a new one.

use numpy::PyArray2;
use pyo3::prelude::*;
use sketchlsq::bindings::{self, Origin, Ranges, ReducedRows};

use crate::arrays::{to_matrix, to_numpy};
use crate::errors::to_python;
use crate::host::Host;
use crate::rows::Rows;
use crate::settings::Settings;
use crate::solvers::Solved;

/// From `_bridge.ReducedRows`, and to a dict of its fields.
#[derive(FromPyObject, IntoPyObject)]
pub struct Record<'py> {
    rows: Bound<'py, PyAny>,
    even_rows: Option<Bound<'py, PyAny>>,
    observed: usize,
    effective: f64,
    epsilon: f64,
    roots: (f64, f64),
    is_rounded: Vec<bool>,
    ranges: Vec<[f64; 2]>,
}

impl<'py> Record<'py> {
    fn new(
        py: Python<'py>,
        ReducedRows { rows, even_rows, origin }: ReducedRows,
    ) -> PyResult<Self> {
        let array = |rows| to_numpy(py, rows).map(Bound::into_any);
        Ok(Self {
            rows: array(rows)?,
            even_rows: even_rows.map(array).transpose()?,
            observed: origin.count,
            effective: origin.effective,
            epsilon: origin.epsilon,
            roots: origin.roots,
            is_rounded: origin.is_rounded,
            ranges: origin.ranges.0,
        })
    }
}

#[pyfunction]
pub fn compress_for_merging<'py>(
    py: Python<'py>,
    rows: Rows<'py>,
    is_single: Option<Vec<bool>>,
    threads: usize,
) -> PyResult<Record<'py>> {
    let reduced = rows.with_block(|block| {
        Host::run(py, threads, None, |host| {
            bindings::compress_for_merging(host, &block, is_single.as_deref())
        })
    })?;
    Record::new(py, reduced)
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct RunningQr(bindings::RunningQr);

#[pymethods]
impl RunningQr {
    #[new]
    fn new(cols: usize, rhs: usize) -> PyResult<Self> {
        bindings::RunningQr::new(cols, rhs).map(Self).map_err(to_python)
    }

    fn pushed(
        &self,
        py: Python<'_>,
        rows: Rows<'_>,
        is_single: Option<Vec<bool>>,
        threads: usize,
    ) -> PyResult<Self> {
        rows.with_block(|block| {
            Host::run(py, threads, None, |host| {
                self.0.pushed(host, &block, is_single.as_deref()).map(Self)
            })
        })
    }

    fn merged(&self, py: Python<'_>, other: Record<'_>, threads: usize) -> PyResult<Self> {
        let Record { rows, even_rows, observed, effective, epsilon, roots, is_rounded, ranges } =
            other;
        let other = ReducedRows {
            rows: to_matrix(&rows)?,
            even_rows: even_rows.as_ref().map(to_matrix).transpose()?,
            origin: Origin {
                count: observed,
                effective,
                epsilon,
                roots,
                is_rounded,
                ranges: Ranges(ranges),
            },
        };
        Host::run(py, threads, None, |host| self.0.merged(host, &other).map(Self))
    }

    fn reduced<'py>(&self, py: Python<'py>, threads: usize) -> PyResult<Record<'py>> {
        Record::new(py, Host::run(py, threads, None, |host| self.0.reduced(host))?)
    }

    fn least_norm_basis<'py>(
        &self,
        py: Python<'py>,
        intercept: bool,
        allows_for_rounding: bool,
        threads: usize,
    ) -> PyResult<(usize, Option<Bound<'py, PyArray2<f64>>>)> {
        let (rank, basis) = Host::run(py, threads, None, |host| {
            self.0.least_norm_basis(host, intercept, allows_for_rounding)
        })?;
        Ok((rank, basis.map(|basis| to_numpy(py, basis)).transpose()?))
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
        rhs_epsilon: f64,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Solved<'py>> {
        let options = settings.options()?;
        Solved::new(
            py,
            Host::run(py, threads, observer, |host| {
                self.0.solve(host, intercept, &options, rhs_epsilon)
            })?,
        )
    }
}
