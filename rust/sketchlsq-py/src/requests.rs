//! The crate's `Request` as a Python value, so that it can be answered block by block and
//! elsewhere.

use numpy::PyArray2;
use pyo3::prelude::*;
use sketchlsq::bindings::{self, Scaling, Source, draw};

use crate::arrays::{to_matrix, to_numpy};
use crate::errors::to_python;
use crate::host::Host;
use crate::operator::Operator;
use crate::rows::Rows;

/// Declares the Python counterpart of one of the crate's plain enums, with conversions both ways.
macro_rules! mirror {
    ($name:ident { $($variant:ident),+ }) => {
        #[pyclass(frozen, eq, from_py_object, module = "sketchlsq._core")]
        #[derive(Clone, Copy, PartialEq)]
        pub enum $name {
            $($variant),+
        }

        #[pymethods]
        impl $name {
            #[getter]
            fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant => stringify!($variant)),+
                }
            }
        }

        impl From<bindings::$name> for $name {
            fn from(value: bindings::$name) -> Self {
                match value {
                    $(bindings::$name::$variant => Self::$variant),+
                }
            }
        }

        impl From<$name> for bindings::$name {
            fn from(value: $name) -> Self {
                match value {
                    $($name::$variant => Self::$variant),+
                }
            }
        }
    };
}
mirror!(Precision { Single, Double });
mirror!(Residual { Homogeneous, Plain, Compensated, CompensatedHomogeneous });
mirror!(Columns { All, Rhs });
mirror!(Reduction { Householder, Cholesky, Stiff });
mirror!(Weighting { Given, Equal });
mirror!(Theorem {
    HouseholderQr,
    PivotedQr,
    ActiveSet,
    StandardForm,
    KroneckerSvd,
    RegularisedSvd,
    NormalEquations
});

#[pyclass(frozen, module = "sketchlsq._core")]
pub enum Request {
    Gram { precision: Precision },
    Sketch { operator: Py<Operator> },
    Triangle { reduction: Reduction },
    Gradient { x: Py<PyAny>, residual: Residual },
    Magnitudes { columns: Columns },
    Fractions {},
}

impl Request {
    pub fn new(py: Python<'_>, request: bindings::Request<'_>) -> PyResult<Self> {
        Ok(match request {
            bindings::Request::Gram(precision) => Self::Gram { precision: precision.into() },
            bindings::Request::Sketch(sketch) => {
                let drawn = py.detach(|| draw(sketch.spec())).map_err(to_python)?;
                Self::Sketch { operator: Py::new(py, Operator(drawn))? }
            }
            bindings::Request::Triangle(reduction) => {
                Self::Triangle { reduction: reduction.into() }
            }
            bindings::Request::Gradient { x, residual } => {
                let x = to_numpy(py, bindings::to_matrix(x.view()).map_err(to_python)?)?
                    .into_any()
                    .unbind();
                Self::Gradient { x, residual: residual.into() }
            }
            bindings::Request::Magnitudes(columns) => Self::Magnitudes { columns: columns.into() },
            bindings::Request::Fractions => Self::Fractions {},
        })
    }
}

/// One block's part of the answer to a request.
#[pyfunction]
pub fn read_block<'py>(
    py: Python<'py>,
    rows: Rows<'py>,
    request: &Request,
    scales: Option<Vec<f64>>,
    weighting: Weighting,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let point;
    let request = match request {
        Request::Gram { precision } => bindings::Request::Gram((*precision).into()),
        Request::Sketch { operator } => bindings::Request::Sketch(operator.get().sketch()),
        Request::Triangle { reduction } => bindings::Request::Triangle((*reduction).into()),
        Request::Gradient { x, residual } => {
            point = to_matrix(x.bind(py))?;
            bindings::Request::Gradient { x: &point, residual: (*residual).into() }
        }
        Request::Magnitudes { columns } => bindings::Request::Magnitudes((*columns).into()),
        Request::Fractions {} => bindings::Request::Fractions,
    };
    let scaling = Scaling { columns: scales.as_deref(), rows: weighting.into() };
    let answer = rows.with_block(|block| {
        Host::run(py, threads, None, |host| block.read(host, request, scaling))
    })?;
    to_numpy(py, answer)
}

/// The answer for two blocks together, to a request whose answers neither add nor take the maximum.
/// A has `cols` columns.
#[pyfunction]
pub fn merge_answers<'py>(
    request: &Request,
    top: &Bound<'py, PyAny>,
    bottom: &Bound<'py, PyAny>,
    cols: usize,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, top, bottom) = (top.py(), to_matrix(top)?, to_matrix(bottom)?);
    let merged = Host::run(py, threads, None, |host| match request {
        Request::Triangle { reduction } => {
            bindings::merge_triangles(host, &top, &bottom, cols, (*reduction).into())
        }
        _ => bindings::merge_compensated(top, bottom),
    })?;
    to_numpy(py, merged)
}
