//! The random rotation.

use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use sketchlsq::bindings::{Direction, draw_rotation, rotate_on};
use sketchlsq::{Element, HadamardRotation, MatrixView};

use crate::arrays::view;
use crate::errors::ArgumentError;
use crate::host::Host;

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Rotation(HadamardRotation);

impl Rotation {
    fn fill<T: Element + numpy::Element>(
        &self,
        rows: Option<MatrixView<'_>>,
        out: &Bound<'_, PyArrayDyn<T>>,
        direction: Direction,
        threads: usize,
    ) -> PyResult<()> {
        let mut guard =
            out.try_readwrite().ok().filter(|_| out.is_aligned() && out.is_c_contiguous());
        let Some(entries) = guard.as_mut().and_then(|guard| guard.as_slice_mut().ok()) else {
            return Err(ArgumentError::new_err(("out", "is being written by another call")));
        };
        Host::run(out.py(), threads, None, |host| {
            rotate_on(host, &self.0, rows, entries, direction)
        })
    }
}

#[pymethods]
impl Rotation {
    #[new]
    fn new(py: Python<'_>, n: usize, seed: u64) -> PyResult<Self> {
        Host::run(py, 1, None, |host| draw_rotation(host, n, seed).map(Self))
    }

    #[getter]
    fn seed(&self) -> u64 {
        self.0.seed()
    }

    /// Writes the rotated `rows` to `out`, which is in C order and does not overlap them. Without
    /// `rows`, it rotates `out` itself along its last axis.
    fn rotate(
        &self,
        rows: Option<&Bound<'_, PyAny>>,
        out: &Bound<'_, PyAny>,
        is_inverse: bool,
        threads: usize,
    ) -> PyResult<()> {
        let rows = rows.map(view).transpose()?;
        let direction = if is_inverse { Direction::Inverse } else { Direction::Forward };
        match out.cast::<PyArrayDyn<f64>>() {
            Ok(out) => self.fill(rows, out, direction, threads),
            Err(_) => self.fill::<f32>(rows, out.cast()?, direction, threads),
        }
    }
}
