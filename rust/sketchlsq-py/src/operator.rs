//! Sketching operators.

use numpy::PyArray2;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use sketchlsq::bindings::{Kind, Spec, apply_rows_on, apply_transpose_on, to_matrix_on};
use sketchlsq::{Error, Matrix, Sketch, TensorOperator, TensorSketch, TensorSrct, TensorSrht};

use crate::arrays::{to_numpy, view};
use crate::host::Host;

/// (kind, m, dims, the kind's one option, seed).
pub type Parameters = (String, usize, Vec<usize>, Option<f64>, u64);

pub fn parameters(spec: &Spec) -> Parameters {
    let (name, option) = match spec.kind {
        Kind::Srht { replace } => ("SRHT", Some(f64::from(replace))),
        Kind::Fjlt { density } => ("FJLT", density),
        Kind::Srct => ("SRCT", None),
        Kind::SparseSign { nnz } => ("SparseSign", Some(nnz as f64)),
        Kind::TensorSrht => ("TensorSRHT", None),
        Kind::TensorSrct => ("TensorSRCT", None),
        Kind::TensorSketch => ("TensorSketch", None),
    };
    (name.into(), spec.rows, spec.dims.clone(), option, spec.seed)
}

enum Drawn {
    Plain(Box<dyn Sketch>),
    Tensor(Box<dyn TensorOperator>),
}

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Operator(Drawn);

type Output<'py> = PyResult<Bound<'py, PyArray2<f64>>>;

fn compute(
    py: Python<'_>,
    threads: usize,
    job: impl FnOnce(&Host) -> Result<Matrix, Error> + Send,
) -> Output<'_> {
    to_numpy(py, Host::run(py, threads, None, job)?)
}

impl Operator {
    pub fn sketch(&self) -> &dyn Sketch {
        match &self.0 {
            Drawn::Plain(sketch) => &**sketch,
            Drawn::Tensor(sketch) => &**sketch,
        }
    }
}

#[pymethods]
impl Operator {
    #[new]
    fn new(py: Python<'_>, parameters: Parameters) -> PyResult<Self> {
        let (name, rows, dims, option, seed) = parameters;
        let kind = match &*name {
            "SRHT" => Kind::Srht { replace: option == Some(1.0) },
            "FJLT" => Kind::Fjlt { density: option },
            "SRCT" => Kind::Srct,
            "SparseSign" => Kind::SparseSign { nnz: option.unwrap_or(0.0) as usize },
            "TensorSRHT" => Kind::TensorSrht,
            "TensorSRCT" => Kind::TensorSrct,
            "TensorSketch" => Kind::TensorSketch,
            _ => return Err(PyValueError::new_err(format!("unknown kind of operator {name:?}"))),
        };
        Host::run(py, 1, None, |_| {
            Ok(Self(match kind {
                Kind::TensorSrht => Drawn::Tensor(Box::new(TensorSrht::new(rows, &dims, seed)?)),
                Kind::TensorSrct => Drawn::Tensor(Box::new(TensorSrct::new(rows, &dims, seed)?)),
                Kind::TensorSketch => {
                    Drawn::Tensor(Box::new(TensorSketch::new(rows, &dims, seed)?))
                }
                _ => Drawn::Plain(Spec { kind, rows, dims, seed }.build()?),
            }))
        })
    }

    fn parameters(&self) -> Parameters {
        parameters(self.sketch().spec())
    }

    fn apply_rows<'py>(
        &self,
        block: &Bound<'py, PyAny>,
        start: usize,
        threads: usize,
    ) -> Output<'py> {
        let (py, block) = (block.py(), view(block)?);
        compute(py, threads, |host| apply_rows_on(host, self.sketch(), block, start))
    }

    fn apply_transpose<'py>(&self, y: &Bound<'py, PyAny>, threads: usize) -> Output<'py> {
        let (py, y) = (y.py(), view(y)?);
        compute(py, threads, |host| apply_transpose_on(host, self.sketch(), y))
    }

    fn to_array<'py>(&self, py: Python<'py>, threads: usize) -> Output<'py> {
        compute(py, threads, |host| to_matrix_on(host, self.sketch()))
    }

    fn apply_product<'py>(
        &self,
        py: Python<'py>,
        factors: Vec<Bound<'py, PyAny>>,
        by_column: bool,
        threads: usize,
    ) -> Output<'py> {
        let Drawn::Tensor(sketch) = &self.0 else {
            return Err(PyTypeError::new_err("not a tensor operator"));
        };
        let views = factors.iter().map(view).collect::<PyResult<Vec<_>>>()?;
        compute(py, threads, |host| {
            if by_column {
                sketch.khatri_rao_on(host, &views)
            } else {
                sketch.kron_on(host, &views)
            }
        })
    }
}
