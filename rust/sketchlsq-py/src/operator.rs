//! Sketching operators, of whichever kinds the crate has registered.

use numpy::{PyArray1, PyArray2};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use sketchlsq::bindings::{
    Drawn, Spec, apply_rows_on, apply_transpose_on, as_one_factor, draw, family, khatri_rao_on,
    kron_on, sparse_powers_on, to_matrix_on,
};
use sketchlsq::{Sketch, TensorOperator};

use crate::arrays::{from_columns, to_numpy};
use crate::errors::to_python;
use crate::host::Host;
use crate::products::product;
use crate::rows::Compressed;

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Operator(pub Drawn);

type Output<'py> = PyResult<Bound<'py, PyAny>>;

impl Operator {
    pub fn sketch(&self) -> &dyn Sketch {
        self.0.sketch()
    }

    fn tensor(&self) -> PyResult<&dyn TensorOperator> {
        match &self.0 {
            Drawn::Tensor(sketch) => Ok(&**sketch),
            Drawn::Plain(_) => Err(PyTypeError::new_err("not a tensor operator")),
        }
    }
}

#[pymethods]
impl Operator {
    #[new]
    fn new(
        py: Python<'_>,
        kind: &str,
        rows: usize,
        dims: Vec<usize>,
        option: Option<f64>,
        seed: u64,
    ) -> PyResult<Self> {
        Host::run(py, 1, None, |_| {
            draw(&Spec { kind: family(kind)?.kind, rows, dims, option, seed }).map(Self)
        })
    }

    #[getter]
    fn kind(&self) -> &'static str {
        self.sketch().spec().kind
    }

    #[getter]
    fn rows(&self) -> usize {
        self.sketch().spec().rows
    }

    #[getter]
    fn dims(&self) -> Vec<usize> {
        self.sketch().spec().dims.clone()
    }

    #[getter]
    fn option(&self) -> Option<f64> {
        self.sketch().spec().option
    }

    #[getter]
    fn seed(&self) -> u64 {
        self.sketch().seed()
    }

    fn apply_rows<'py>(
        &self,
        block: &Bound<'py, PyAny>,
        start: usize,
        threads: usize,
    ) -> Output<'py> {
        product!(block.py(), std::slice::from_ref(block), self.rows(), threads, |host, block| {
            apply_rows_on(host, self.sketch(), block[0], start)
        })
    }

    fn apply_transpose<'py>(&self, y: &Bound<'py, PyAny>, threads: usize) -> Output<'py> {
        product!(y.py(), std::slice::from_ref(y), self.sketch().shape().1, threads, |host, y| {
            apply_transpose_on(host, self.sketch(), y[0])
        })
    }

    fn to_array<'py>(
        &self,
        py: Python<'py>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        to_numpy(py, Host::run(py, threads, None, |host| to_matrix_on(host, self.sketch()))?)
    }

    fn factor_rows<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<Vec<Bound<'py, PyArray1<usize>>>>> {
        let copy = |rows: &Vec<usize>| PyArray1::from_slice(py, rows);
        Ok(self.tensor()?.factor_rows().map(|all| all.iter().map(copy).collect()))
    }

    fn apply_kron<'py>(
        &self,
        py: Python<'py>,
        factors: Vec<Bound<'py, PyAny>>,
        threads: usize,
    ) -> Output<'py> {
        let sketch = self.tensor()?;
        product!(py, &factors, self.rows(), threads, |host, factors| kron_on(host, sketch, factors))
    }

    /// In `f64`, whose sums do not overflow.
    fn apply_powers<'py>(
        &self,
        py: Python<'py>,
        rows: Compressed<'py>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let one_factor = as_one_factor(self.sketch().spec()).map_err(to_python)?;
        let (sketch, rows) =
            (one_factor.as_deref().map_or_else(|| self.tensor(), Ok)?, rows.csr()?);
        let entries = Host::run(py, threads, None, |host| sparse_powers_on(host, sketch, &rows))?;
        let count = entries.len() / self.rows();
        from_columns(py, entries, (self.rows(), count))
    }

    fn apply_khatri_rao<'py>(
        &self,
        py: Python<'py>,
        factors: Vec<Bound<'py, PyAny>>,
        threads: usize,
    ) -> Output<'py> {
        let sketch = self.tensor()?;
        product!(py, &factors, self.rows(), threads, |host, factors| khatri_rao_on(
            host, sketch, factors
        ))
    }
}
