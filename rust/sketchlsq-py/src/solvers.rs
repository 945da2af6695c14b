//! The least-squares entry points.

use numpy::{PyArray1, PyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sketchlsq::{Error, Method, Options, SketchKind, Solution, bindings};

use crate::arrays::{Stack, to_numpy};
use crate::host::{Host, to_python};
use crate::operator::Operator;
use crate::sources::with_source;

/// (eps, method, sketch, operator, sketch_size, trials, ridge, rcond, seed).
type Settings<'py> = (
    Option<f64>,
    String,
    Option<String>,
    Option<Bound<'py, Operator>>,
    Option<usize>,
    usize,
    f64,
    Option<f64>,
    u64,
);

/// The fields of `LstsqResult`, in order.
type Fields<'py> = (
    Bound<'py, PyArray2<f64>>,
    Vec<f64>,
    usize,
    Option<f64>,
    Option<f64>,
    Option<f64>,
    Option<bool>,
    &'static str,
    Option<usize>,
    usize,
    Option<u64>,
);

const METHODS: [(&str, Method); 4] = [
    ("auto", Method::Auto),
    ("sketch", Method::Sketch),
    ("precondition", Method::Precondition),
    ("direct", Method::Direct),
];
const SKETCHES: [(&str, SketchKind); 4] = [
    ("srht", SketchKind::Srht),
    ("fjlt", SketchKind::Fjlt),
    ("srct", SketchKind::Srct),
    ("sparse", SketchKind::SparseSign),
];

fn named<T: Copy>(table: &[(&str, T)], name: &str) -> PyResult<T> {
    let found = table.iter().find(|entry| entry.0 == name);
    found
        .map(|entry| entry.1)
        .ok_or_else(|| PyValueError::new_err(format!("unknown choice {name:?}")))
}

fn penalised(ridge: f64, rcond: Option<f64>) -> Options<'static> {
    let options = Options::new().ridge(ridge);
    rcond.map_or(options, |rcond| options.rcond(rcond))
}

fn options<'a>(settings: &'a Settings<'_>) -> PyResult<Options<'a>> {
    let (eps, method, sketch, operator, size, trials, ridge, rcond, seed) = settings;
    let mut options =
        penalised(*ridge, *rcond).method(named(&METHODS, method)?).trials(*trials).seed(*seed);
    options = eps.map_or(options, |eps| options.eps(eps));
    options = size.map_or(options, |size| options.sketch_size(size));
    options =
        operator.as_ref().map_or(options, |operator| options.operator(operator.get().sketch()));
    sketch.as_ref().map_or(Ok(options), |name| Ok(options.sketch(named(&SKETCHES, name)?)))
}

fn fields(py: Python<'_>, solution: Solution) -> PyResult<Fields<'_>> {
    let Solution {
        x, residual_norms, rank, cond, residual_bound, backward_error, converged, ..
    } = solution;
    let method =
        METHODS.iter().find(|entry| entry.1 == solution.method).map_or("auto", |entry| entry.0);
    let (size, steps, seed) = (solution.sketch_size, solution.iterations, solution.seed);
    Ok((
        to_numpy(py, x)?,
        residual_norms,
        rank,
        cond,
        residual_bound,
        backward_error,
        converged,
        method,
        size,
        steps,
        seed,
    ))
}

#[pyfunction]
pub fn check_options(settings: Settings<'_>) -> PyResult<()> {
    bindings::check_options(&options(&settings)?).map_err(to_python)
}

#[pyfunction]
pub fn one_shot_size(sketch: &str, cols: usize, eps: f64) -> PyResult<usize> {
    Ok(bindings::one_shot_size(named(&SKETCHES, sketch)?, cols, eps))
}

#[pyfunction]
pub fn solve<'py>(
    source: &Bound<'py, PyAny>,
    settings: Settings<'py>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Fields<'py>> {
    let options = options(&settings)?;
    fields(
        source.py(),
        with_source(source, threads, observer, |host, source| {
            bindings::solve(host, source, &options)
        })?,
    )
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Factored(bindings::Factored);

#[pymethods]
impl Factored {
    #[new]
    fn new(
        source: &Bound<'_, PyAny>,
        ridge: f64,
        rcond: Option<f64>,
        seed: u64,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let options = penalised(ridge, rcond).seed(seed);
        with_source(source, threads, observer, |host, source| {
            bindings::Factored::new(host, source, options)
        })
        .map(Self)
    }

    fn solve<'py>(
        &self,
        source: &Bound<'py, PyAny>,
        eps: Option<f64>,
        threads: usize,
        observer: Option<Py<PyAny>>,
    ) -> PyResult<Fields<'py>> {
        fields(
            source.py(),
            with_source(source, threads, observer, |host, source| self.0.solve(host, source, eps))?,
        )
    }
}

/// One row for each problem: x by columns, the residual norms, the rank and the condition number.
/// A problem that has no answer in floating point is all NaN.
#[pyfunction]
pub fn solve_batch<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    ridge: f64,
    rcond: Option<f64>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    // Solved in slices, so that the results in flight stay small beside the output.
    const SLICE: usize = 1 << 15;
    let (py, a, b) = (a.py(), Stack::new(a)?, Stack::new(b)?);
    if a.len() != b.len() {
        return Err(PyValueError::new_err("b: does not have as many problems as a"));
    }
    let (count, width) = (a.len(), (a.shape().1 + 1).saturating_mul(b.shape().1).saturating_add(2));
    let table = Host::run(py, threads, None, |host| {
        bindings::ensure_available(8.0 * count as f64 * width as f64)?;
        let mut table = Vec::with_capacity(count * width);
        for first in (0..count).step_by(SLICE) {
            let problem = |index| (a.get(first + index), b.get(first + index));
            for result in bindings::solve_batch(
                host,
                SLICE.min(count - first),
                &problem,
                &penalised(ridge, rcond),
            )? {
                match result {
                    Ok(solved) => {
                        table.extend(solved.x.as_slice().iter().chain(&solved.residual_norms));
                        table.extend([solved.rank as f64, solved.cond.unwrap_or(f64::NAN)]);
                    }
                    Err(Error::NonFinite { .. } | Error::Numerical(_)) => {
                        table.resize(table.len() + width, f64::NAN)
                    }
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(table)
    })?;
    Ok(PyArray1::from_vec(py, table))
}
