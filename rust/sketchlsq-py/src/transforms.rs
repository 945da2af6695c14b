//! The Walsh–Hadamard transforms.

use numpy::{PyArray2, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sketchlsq::bindings::{fwht_axis_on, partial_fwht_on};
use sketchlsq::{Element, Norm, fwht_axis};

use crate::arrays::{slice, to_numpy, view};
use crate::host::{Host, to_python};

/// Up to this many entries, a transform is over before another thread could use the GIL.
const BRIEF: usize = 1 << 13;

fn norm(power: u8) -> Norm {
    [Norm::Backward, Norm::Ortho, Norm::Forward][usize::from(power.min(2))]
}

/// Transforms a contiguous array in place, scaling it by `len` to the power −`power`/2.
#[pyfunction]
pub fn fwht(
    x: &Bound<'_, PyAny>,
    len: usize,
    stride: usize,
    power: u8,
    threads: usize,
) -> PyResult<()> {
    fn typed<T: Element + numpy::Element>(
        x: &Bound<'_, PyArrayDyn<T>>,
        (len, stride): (usize, usize),
        norm: Norm,
        threads: usize,
    ) -> PyResult<()> {
        if !x.is_aligned() {
            return Err(PyValueError::new_err("out: must be aligned"));
        }
        let mut guard =
            x.try_readwrite().map_err(|error| PyValueError::new_err(format!("out: {error}")))?;
        let data = guard.as_slice_mut()?;
        if data.len() <= BRIEF {
            return fwht_axis(data, len, stride, norm).map_err(to_python);
        }
        Host::run(x.py(), threads, None, |host| fwht_axis_on(host, data, len, stride, norm))
    }
    match x.cast::<PyArrayDyn<f64>>() {
        Ok(x) => typed(x, (len, stride), norm(power), threads),
        Err(_) => typed::<f32>(x.cast()?, (len, stride), norm(power), threads),
    }
}

#[pyfunction]
pub fn partial_fwht<'py>(
    x: &Bound<'py, PyAny>,
    indices: &Bound<'py, PyAny>,
    power: u8,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, x, indices) = (x.py(), view(x)?, slice::<usize>(indices)?);
    to_numpy(
        py,
        Host::run(py, threads, None, |host| partial_fwht_on(host, x, indices, norm(power)))?,
    )
}
