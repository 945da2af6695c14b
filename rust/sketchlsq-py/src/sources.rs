//! Rows for the solver: arrays in memory, or a Python object that reads them block by block.

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use sketchlsq::bindings::{self, Runtime, Scaling, Source};
use sketchlsq::{Error, Matrix};

use crate::arrays::to_matrix;
use crate::callback;
use crate::host::Host;
use crate::requests::{Request, Weighting};
use crate::rows::Rows;

/// From `_bridge.Profile`.
#[derive(FromPyObject)]
struct Profile {
    rows: usize,
    cols: usize,
    rhs: usize,
    epsilon: f64,
    costly_reads: bool,
    is_matrix_free: bool,
    summarised_rows: Option<usize>,
    weight_spread: f64,
    intercept: bool,
}

/// Runs `job` on `source`: a `_bridge.Rows` record, or a `_bridge.Reader`.
pub fn with_source<R: Send>(
    source: &Bound<'_, PyAny>,
    threads: usize,
    observer: Option<Py<PyAny>>,
    job: impl FnOnce(&Host, &dyn Source) -> Result<R, Error> + Send,
) -> PyResult<R> {
    let py = source.py();
    if source.is_instance_of::<PyTuple>() {
        let rows: Rows<'_> = source.extract()?;
        return rows.with_block(|block| Host::run(py, threads, observer, |host| job(host, &block)));
    }

    let profile = source.getattr("profile")?.extract()?;
    let reader = source.as_unbound();
    Host::run(py, threads, observer, |host| job(host, &Reader { host, reader, profile }))
}

struct Reader<'a> {
    host: &'a Host,
    reader: &'a Py<PyAny>,
    profile: Profile,
}

impl Source for Reader<'_> {
    fn profile(&self) -> bindings::Profile {
        let Profile { rows, cols, rhs, epsilon, costly_reads, summarised_rows, .. } = self.profile;
        bindings::Profile {
            rows,
            cols,
            rhs,
            sparse_entries: None,
            epsilon,
            summarised_rows,
            costly_reads,
            is_matrix_free: self.profile.is_matrix_free,
            answers_every_request: !self.profile.is_matrix_free,
            intercept: self.profile.intercept,
        }
    }

    fn weight_spread(&self) -> f64 {
        self.profile.weight_spread
    }

    fn observed_rows(&self) -> Result<bindings::Observed, Error> {
        self.host.call(|py| {
            let method = self.reader.bind(py).getattr("observed_rows")?;
            let (count, effective) = callback::call(&method, ())?.extract()?;
            Ok(bindings::Observed { count, effective })
        })
    }

    fn read(
        &self,
        _: &dyn Runtime,
        request: bindings::Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix, Error> {
        self.host.call(|py| {
            let request = Request::new(py, request)?;
            let arguments = (request, scaling.columns, Weighting::from(scaling.rows));
            to_matrix(&callback::call(&self.reader.bind(py).getattr("read")?, arguments)?)
        })
    }

    fn sample(&self, _: &dyn Runtime, count: usize) -> Result<Option<Matrix>, Error> {
        self.host.call(|py| {
            let answer = callback::call(&self.reader.bind(py).getattr("sample")?, (count,))?;
            (!answer.is_none()).then(|| to_matrix(&answer)).transpose()
        })
    }
}
