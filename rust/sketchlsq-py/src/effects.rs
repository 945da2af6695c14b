//! Fixed effects, taken out of some columns.

use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use sketchlsq::bindings::{self, Labels, weight_roots};

use crate::arrays::{slice, to_numpy, view};
use crate::host::Host;

type Any<'py> = Bound<'py, PyAny>;

/// The fields of `_bridge.Residuals`, as a dict.
#[derive(IntoPyObject)]
pub struct Residuals<'py> {
    rows: Bound<'py, PyArray1<u32>>,
    columns: Bound<'py, PyArray2<f64>>,
    norms: Vec<[f64; 3]>,
    clusters: Vec<Bound<'py, PyArray1<usize>>>,
    factors: Vec<(usize, bool)>,
    failure: Option<String>,
}

/// Each of `factors` is its codes and their number.
#[pyfunction]
pub fn absorb<'py>(
    py: Python<'py>,
    columns: Vec<Any<'py>>,
    factors: Vec<(Any<'py>, usize)>,
    clusters: Vec<Any<'py>>,
    weights: Option<Any<'py>>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Residuals<'py>> {
    let columns = columns.iter().map(view).collect::<PyResult<Vec<_>>>()?;
    let factors =
        factors.iter().map(|(codes, count)| Ok(Labels { codes: slice(codes)?, count: *count }));
    let factors = factors.collect::<PyResult<Vec<_>>>()?;
    let clusters = clusters.iter().map(slice).collect::<PyResult<Vec<_>>>()?;
    let weights = weights.as_ref().map(slice).transpose()?;
    let found = Host::run(py, threads, observer, |host| {
        let roots = weights.map(|weights| weight_roots(weights, 0)).transpose()?;
        bindings::absorb(host, &columns, &factors, &clusters, roots.as_deref())
    })?;
    Ok(Residuals {
        rows: PyArray1::from_vec(py, found.rows),
        columns: to_numpy(py, found.columns)?,
        norms: found.norms,
        clusters: found.clusters.into_iter().map(|codes| PyArray1::from_vec(py, codes)).collect(),
        factors: found.factors,
        failure: found.failure,
    })
}
