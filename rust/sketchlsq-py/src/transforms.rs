//! The Walsh–Hadamard transforms.

use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use sketchlsq::bindings::{fwht_axis_on, partial_fwht_on};
use sketchlsq::{Element, Norm, fwht_axis};

use crate::arrays::slice;
use crate::errors::{ArgumentError, to_python};
use crate::host::Host;
use crate::products::product;

/// Up to this many entries, a transform is over before another thread could use the GIL.
const BRIEF: usize = 1 << 13;

fn norm(power: u8) -> Norm {
    [Norm::Backward, Norm::Ortho, Norm::Forward][usize::from(power.min(2))]
}

/// Transforms `x` in place if it is aligned, contiguous and writeable, and says whether it was.
fn transform<T: Element + numpy::Element>(
    x: &Bound<'_, PyArrayDyn<T>>,
    (len, stride): (usize, usize),
    power: u8,
    threads: usize,
) -> PyResult<bool> {
    let mut guard = x.try_readwrite().ok().filter(|_| x.is_aligned());
    let Some(data) = guard.as_mut().and_then(|guard| guard.as_slice_mut().ok()) else {
        return Ok(false);
    };
    if data.len() <= BRIEF {
        fwht_axis(data, len, stride, norm(power)).map_err(to_python)?;
    } else {
        Host::run(x.py(), threads, None, |host| {
            fwht_axis_on(host, data, len, stride, norm(power))
        })?;
    }
    Ok(true)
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
    let done = match x.cast::<PyArrayDyn<f64>>() {
        Ok(x) => transform(x, (len, stride), power, threads)?,
        Err(_) => transform::<f32>(x.cast()?, (len, stride), power, threads)?,
    };
    done.then_some(())
        .ok_or_else(|| ArgumentError::new_err(("out", "is being written by another call")))
}

#[pyfunction]
pub fn partial_fwht<'py>(
    x: &Bound<'py, PyAny>,
    indices: &Bound<'py, PyAny>,
    power: u8,
    threads: usize,
) -> PyResult<Bound<'py, PyAny>> {
    let (inputs, indices) = (std::slice::from_ref(x), slice::<usize>(indices)?);
    product!(x.py(), inputs, indices.len(), threads, |host, x| partial_fwht_on(
        host,
        x[0],
        indices,
        norm(power)
    ))
}

/// Transforms `x` in place if it is a plain vector that needs no other check, and says whether it
/// was. For short vectors, the same checks in Python would cost more than the transform.
#[pyfunction]
pub fn try_fwht_vector(x: &Bound<'_, PyAny>, power: u8, threads: usize) -> PyResult<bool> {
    let fits = |x: &&Bound<'_, PyUntypedArray>| x.ndim() == 1 && x.len().is_power_of_two();
    let Some(len) = x.cast_exact::<PyUntypedArray>().ok().filter(fits).map(|x| x.len()) else {
        return Ok(false);
    };
    match x.cast::<PyArrayDyn<f32>>() {
        Ok(x) => transform(x, (len, 1), power, threads),
        Err(_) => x
            .cast::<PyArrayDyn<f64>>()
            .map_or(Ok(false), |x| transform(x, (len, 1), power, threads)),
    }
}

/// Copies between vectors of bytes that do not overlap.
#[pyfunction]
pub fn copy_bytes(
    source: &Bound<'_, PyAny>,
    to: &Bound<'_, PyArray1<u8>>,
    threads: usize,
) -> PyResult<()> {
    let (from, mut guard) = (slice::<u8>(source)?, to.try_readwrite()?);
    let entries = guard.as_slice_mut()?;
    Host::run(to.py(), threads, None, |host| sketchlsq::bindings::copy_bytes(host, from, entries))
}
