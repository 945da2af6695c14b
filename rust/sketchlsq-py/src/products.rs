//! Runs a linear map in the precision of its input.

use numpy::PyArrayDyn;
use pyo3::prelude::*;
use sketchlsq::bindings::all_finite;
use sketchlsq::{Error, MatrixView};

use crate::arrays::{from_columns, view};
use crate::host::Host;

pub type Map<'a, T> = &'a (dyn Fn(&Host, &[MatrixView<'_>]) -> Result<Vec<T>, Error> + Sync);

/// The matrix of `rows` rows that the map gives for `inputs`: by `single` if they are all float32.
///
/// Its sums can overflow where the scaled result would not, so `double` repeats a result that is
/// not finite.
pub fn in_precision_of<'py>(
    py: Python<'py>,
    inputs: &[Bound<'py, PyAny>],
    rows: usize,
    threads: usize,
    (single, double): (Map<'_, f32>, Map<'_, f64>),
) -> PyResult<Bound<'py, PyAny>> {
    let views = inputs.iter().map(view).collect::<PyResult<Vec<_>>>()?;
    let shape = |len: usize| (rows, len.checked_div(rows).unwrap_or_else(|| views[0].shape().1));
    if inputs.iter().all(|input| input.cast::<PyArrayDyn<f32>>().is_ok()) {
        let job = |host: &Host| {
            let entries = single(host, &views)?;
            Ok(all_finite(host, &entries)?.then_some(entries))
        };
        if let Some(entries) = Host::run(py, threads, None, job)? {
            let shape = shape(entries.len());
            return Ok(from_columns(py, entries, shape)?.into_any());
        }
    }
    let entries = Host::run(py, threads, None, |host| double(host, &views))?;
    let shape = shape(entries.len());
    Ok(from_columns(py, entries, shape)?.into_any())
}

/// [`in_precision_of`], for a `$map` that is generic in its precision.
macro_rules! product {
    ($py:expr, $inputs:expr, $rows:expr, $threads:expr, $map:expr) => {
        $crate::products::in_precision_of($py, $inputs, $rows, $threads, (&$map, &$map))
    };
}
pub(crate) use product;
