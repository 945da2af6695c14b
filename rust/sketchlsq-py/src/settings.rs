//! A solve's options, from `_bridge.Settings`.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sketchlsq::bindings::Algorithm;
use sketchlsq::{Method, Options, SketchKind, bindings};

use crate::arrays::slice;
use crate::errors::to_python;
use crate::operator::Operator;
use crate::requests::Precision;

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

pub fn method_name(method: Method) -> &'static str {
    METHODS.iter().find(|entry| entry.1 == method).map_or("auto", |entry| entry.0)
}

pub fn route_name(route: Algorithm) -> &'static str {
    match route {
        Algorithm::Gram => "gram",
        Algorithm::Sketch => "sketch",
        Algorithm::Qr => "qr",
        Algorithm::SparseCholesky => "sparse-cholesky",
        Algorithm::Iteration => "iteration",
        Algorithm::Factors => "factors",
    }
}

#[derive(FromPyObject)]
pub struct Settings<'py> {
    eps: Option<f64>,
    method: String,
    sketch: Option<String>,
    operator: Option<Bound<'py, Operator>>,
    sketch_size: Option<usize>,
    trials: usize,
    ridge: f64,
    ridges: Option<Bound<'py, PyAny>>,
    bounds: Option<(Bound<'py, PyAny>, Bound<'py, PyAny>)>,
    single_columns: Option<Bound<'py, PyAny>>,
    rcond: Option<f64>,
    seed: u64,
    precision: Precision,
    is_unseeded: bool,
    stderr: bool,
}

impl Settings<'_> {
    pub fn options(&self) -> PyResult<Options<'_>> {
        let mut options = bindings::host_options(self.precision.into(), self.is_unseeded);
        options =
            self.operator.as_ref().map_or(options, |given| options.operator(given.get().sketch()));
        options = options.method(named(&METHODS, &self.method)?);
        options = options.trials(self.trials).ridge(self.ridge).seed(self.seed).stderr(self.stderr);
        if let Some(ridges) = &self.ridges {
            options = options.ridges(slice(ridges)?);
        }
        if let Some(is_single) = &self.single_columns {
            options = options.single_columns(slice(is_single)?);
        }
        if let Some((lower, upper)) = &self.bounds {
            options = options.bounds(slice(lower)?, slice(upper)?);
        }
        options = self.eps.map_or(options, |eps| options.eps(eps));
        options = self.rcond.map_or(options, |rcond| options.rcond(rcond));
        options = self.sketch_size.map_or(options, |size| options.sketch_size(size));
        self.sketch.as_ref().map_or(Ok(options), |name| Ok(options.sketch(named(&SKETCHES, name)?)))
    }
}

#[pyfunction]
pub fn check_options(settings: Settings<'_>) -> PyResult<()> {
    bindings::check_options(&settings.options()?).map_err(to_python)
}

#[pyfunction]
pub fn require_enough_rows(settings: Settings<'_>, unknowns: usize) -> PyResult<()> {
    bindings::require_enough_rows(&settings.options()?, unknowns).map_err(to_python)
}

#[pyfunction]
pub fn is_frozen(settings: Settings<'_>) -> PyResult<bool> {
    Ok(bindings::is_frozen(&settings.options()?))
}

#[pyfunction]
pub fn effective_rcond(rcond: f64) -> f64 {
    bindings::effective_rcond(rcond)
}

#[pyfunction]
pub fn one_shot_size(sketch: &str, cols: usize, eps: f64) -> PyResult<usize> {
    Ok(bindings::one_shot_size(named(&SKETCHES, sketch)?, cols, eps))
}
