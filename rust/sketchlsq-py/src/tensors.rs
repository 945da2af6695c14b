//! The kernels behind Kronecker and Khatri–Rao regression. Dense factors arrive transposed,
//! unless a function says otherwise.

use numpy::{PyArray1, PyArray2, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use sketchlsq::bindings::{self, Grid, Slabs};

use crate::arrays::{Stack, slice, to_matrix, to_numpy, view};
use crate::errors::to_python;
use crate::host::Host;
use crate::rows::Compressed;
use crate::settings::Settings;
use crate::solvers::Solved;

type Any<'py> = Bound<'py, PyAny>;

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct SampledRows(bindings::SampledRows);

#[pymethods]
impl SampledRows {
    #[new]
    fn new(factors: Vec<Any<'_>>, indices: Vec<Any<'_>>) -> PyResult<Self> {
        let factors = factors.iter().map(to_matrix).collect::<PyResult<_>>()?;
        let indices =
            indices.iter().map(|own| Ok(slice(own)?.to_vec())).collect::<PyResult<_>>()?;
        bindings::SampledRows::new(factors, indices).map(Self).map_err(to_python)
    }

    fn times<'py>(&self, x: &Any<'py>, threads: usize) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, x) = (x.py(), slice(x)?);
        Ok(PyArray1::from_vec(py, Host::run(py, threads, None, |host| self.0.times(host, x))?))
    }

    fn transpose_times<'py>(
        &self,
        y: &Any<'py>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, y) = (y.py(), slice(y)?);
        let sums = Host::run(py, threads, None, |host| self.0.transpose_times(host, y))?;
        Ok(PyArray1::from_vec(py, sums))
    }
}

#[pyfunction]
pub fn khatri_rao_gradient<'py>(
    factors: Vec<Option<Any<'py>>>,
    b: &Any<'py>,
    x: Option<Any<'py>>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let copied = |array: &Option<Any<'_>>| array.as_ref().map(to_matrix).transpose();
    let (factors, x) = (factors.iter().map(copied).collect::<PyResult<Vec<_>>>()?, copied(&x)?);
    let (dims, stack) = (b.cast::<PyUntypedArray>()?.shape().to_vec(), Stack::new(b)?);
    let gradient = Host::run(b.py(), threads, None, |host| {
        let slabs = Slabs { factors: &factors, dims: &dims, get: &|index| stack.get(index) };
        bindings::khatri_rao_gradient(host, &slabs, x.as_ref())
    })?;
    to_numpy(b.py(), gradient)
}

/// `stream` is the seed, and the number of the factor.
#[pyfunction]
pub fn draw_rows<'py>(
    rows: &Any<'py>,
    directions: &Any<'py>,
    stream: (u64, usize),
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<usize>>> {
    let (py, rows, directions) = (rows.py(), to_matrix(rows)?, to_matrix(directions)?);
    let drawn =
        Host::run(py, threads, None, |host| bindings::draw_rows(host, &rows, &directions, stream))?;
    Ok(PyArray1::from_vec(py, drawn))
}

/// From `_bridge.Grid`.
#[derive(FromPyObject)]
pub struct GridRecord<'py> {
    factors: Vec<Compressed<'py>>,
    weights: Any<'py>,
    b: Any<'py>,
    epsilon: f64,
}

#[pyfunction]
pub fn solve_grid<'py>(
    grid: GridRecord<'py>,
    settings: Settings<'py>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let factors = grid.factors.iter().map(Compressed::csr).collect::<PyResult<Vec<_>>>()?;
    let (weights, b, epsilon) = (slice(&grid.weights)?, view(&grid.b)?, grid.epsilon);
    let (py, options) = (grid.b.py(), settings.options()?);
    let solution = Host::run(py, threads, observer, |host| {
        bindings::solve(host, &Grid::new(host, &factors, weights, b, epsilon)?, &options)
    })?;
    Solved::new(py, solution)
}

/// `factor` is not transposed. Any `support` is 1 for its rows that count, and else 0.
#[pyfunction]
pub fn factor_without_rounding<'py>(
    factor: &Any<'py>,
    support: Option<Vec<f64>>,
    is_single: Vec<bool>,
    threads: usize,
) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
    let (py, factor) = (factor.py(), view(factor)?);
    let exact = Host::run(py, threads, None, |host| {
        bindings::factor_without_rounding(host, factor, support.as_deref(), &is_single)
    })?;
    exact.map(|exact| to_numpy(py, exact)).transpose()
}

/// The factors are as they are, and `b` has a row for each cell.
#[pyfunction]
pub fn solve_kronecker<'py>(
    factors: Vec<Any<'py>>,
    b: &Any<'py>,
    settings: Settings<'py>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (py, options, b) = (b.py(), settings.options()?, view(b)?);
    let factors = factors.iter().map(view).collect::<PyResult<Vec<_>>>()?;
    let job = |host: &Host| bindings::solve_kronecker(host, &factors, b, &options);
    Solved::new(py, Host::run(py, threads, observer, job)?)
}
