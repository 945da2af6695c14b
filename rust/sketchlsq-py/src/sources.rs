//! Rows for the solver: arrays in memory, or a Python object that reads them block by block.

use numpy::PyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use sketchlsq::bindings::{
    Block, Csr, Design, Indices, Profile, Request, Residual, Runtime, Source, Values, to_matrix,
    weight_roots,
};
use sketchlsq::{Error, Matrix};

use crate::arrays::{slice, to_numpy, view};
use crate::host::{Host, to_python};
use crate::operator::{Operator, parameters};

type Any<'py> = Bound<'py, PyAny>;

/// (shape, indptr, indices, data).
type Compressed<'py> = ((usize, usize), Any<'py>, Any<'py>, Any<'py>);

/// (a, b, weights, intercept, start), where `a` is a matrix or [`Compressed`].
type Rows<'py> = (Any<'py>, Any<'py>, Option<Any<'py>>, bool, usize);

fn csr<'a>((shape, offsets, columns, values): &'a Compressed<'_>) -> PyResult<Csr<'a>> {
    let indices =
        |array| slice(array).map(Indices::I32).or_else(|_| slice(array).map(Indices::I64));
    let values = slice(values).map(Values::F64).or_else(|_| slice(values).map(Values::F32))?;
    Csr::new(*shape, indices(offsets)?, indices(columns)?, values).map_err(to_python)
}

#[pyfunction]
pub fn check_sparse(a: Compressed<'_>) -> PyResult<()> {
    csr(&a).map(drop)
}

fn with_block<R>(rows: &Rows<'_>, then: impl FnOnce(Block<'_>) -> PyResult<R>) -> PyResult<R> {
    let (a, b, weights, intercept, start) = rows;
    let compressed =
        a.is_instance_of::<PyTuple>().then(|| a.extract::<Compressed<'_>>()).transpose()?;
    let a = match &compressed {
        Some(parts) => Design::Sparse(csr(parts)?),
        None => view(a)?.into(),
    };
    let roots = weights
        .as_ref()
        .map(|weights| weight_roots(slice(weights)?, *start).map_err(to_python))
        .transpose()?;
    then(Block::new(a, view(b)?, roots.as_deref(), *intercept, *start).map_err(to_python)?)
}

/// Runs `job` on `source`: [`Rows`], or an object with `profile`, `read` and `sample`.
pub fn with_source<R: Send>(
    source: &Any<'_>,
    threads: usize,
    observer: Option<Py<PyAny>>,
    job: impl FnOnce(&Host, &dyn Source) -> Result<R, Error> + Send,
) -> PyResult<R> {
    let py = source.py();
    if source.is_instance_of::<PyTuple>() {
        return with_block(&source.extract()?, |block| {
            Host::run(py, threads, observer, |host| job(host, &block))
        });
    }
    let (rows, cols, rhs, sparse_entries, epsilon, costly_reads) =
        source.getattr("profile")?.extract()?;
    let profile =
        Profile { rows, cols, rhs, sparse_entries, epsilon, costly_reads, intercept: false };
    let reader = source.as_unbound();
    Host::run(py, threads, observer, |host| job(host, &PythonSource { host, reader, profile }))
}

struct PythonSource<'a> {
    host: &'a Host,
    reader: &'a Py<PyAny>,
    profile: Profile,
}

impl Source for PythonSource<'_> {
    fn profile(&self) -> Profile {
        self.profile
    }

    fn read(
        &self,
        _: &dyn Runtime,
        request: Request<'_>,
        scales: Option<&[f64]>,
    ) -> Result<Matrix, Error> {
        self.host.call(|py| {
            let nothing = py.None().into_bound(py);
            let (kind, flag, payload) = match request {
                Request::Gram { single } => ("gram", single, nothing),
                Request::Sketch(sketch) => {
                    ("sketch", false, parameters(sketch.spec()).into_pyobject(py)?.into_any())
                }
                Request::Triangle => ("triangle", false, nothing),
                Request::Gradient { x, residual } => {
                    let kind =
                        if residual == Residual::WithoutRhs { "product" } else { "gradient" };
                    (kind, residual == Residual::Careful, to_numpy(py, x.clone())?.into_any())
                }
                Request::Magnitudes { rhs_only } => ("magnitudes", rhs_only, nothing),
            };
            let answer =
                self.reader.bind(py).call_method1("read", (kind, flag, payload, scales))?;
            to_matrix(view(&answer)?).map_err(to_python)
        })
    }

    fn sample(&self, count: usize) -> Result<Option<Matrix>, Error> {
        self.host.call(|py| {
            let answer = self.reader.bind(py).call_method1("sample", (count,))?;
            (!answer.is_none()).then(|| to_matrix(view(&answer)?).map_err(to_python)).transpose()
        })
    }
}

/// One block's share of the answer to a request that `PythonSource` passed on.
#[pyfunction]
pub fn read_block<'py>(
    rows: Rows<'py>,
    kind: &str,
    flag: bool,
    payload: Any<'py>,
    scales: Option<Vec<f64>>,
    threads: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let py = payload.py();
    let x;
    let request = match kind {
        "gram" => Request::Gram { single: flag },
        "sketch" => Request::Sketch(payload.cast::<Operator>()?.get().sketch()),
        "triangle" => Request::Triangle,
        "product" | "gradient" => {
            x = to_matrix(view(&payload)?).map_err(to_python)?;
            let with_rhs = if flag { Residual::Careful } else { Residual::Plain };
            Request::Gradient {
                x: &x,
                residual: if kind == "product" { Residual::WithoutRhs } else { with_rhs },
            }
        }
        "magnitudes" => Request::Magnitudes { rhs_only: flag },
        _ => return Err(PyValueError::new_err(format!("unknown request {kind:?}"))),
    };
    let read = |block: Block<'_>| {
        Host::run(py, threads, None, |host| block.read(host, request, scales.as_deref()))
    };
    to_numpy(py, with_block(&rows, read)?)
}
