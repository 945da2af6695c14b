//! The crate's `statistics`, and the leave-one-out pass.

use numpy::PyArray2;
use pyo3::prelude::*;
use sketchlsq::bindings::{self, HeldOut};

use crate::arrays::{to_matrix, to_numpy};
use crate::errors::ArgumentError;
use crate::host::Host;
use crate::rows::Rows;
use crate::settings::Settings;
use crate::solvers::Solved;
use crate::sources::with_source;

type Any<'py> = Bound<'py, PyAny>;
type Dense<'py> = Bound<'py, PyArray2<f64>>;

#[pyclass(frozen, module = "sketchlsq._core")]
pub struct Span(bindings::Span);

fn require_fit(fits: bool, argument: &'static str) -> PyResult<()> {
    if fits { Ok(()) } else { Err(ArgumentError::new_err((argument, "does not fit the span"))) }
}

#[pymethods]
impl Span {
    /// From its `parts`, for a pickle.
    #[new]
    fn new(
        column_norms: Vec<f64>,
        r: &Any<'_>,
        order: Vec<usize>,
        rank: usize,
        has_lost_rank: bool,
    ) -> PyResult<Self> {
        let (r, d) = (to_matrix(r)?, order.len());
        let fits = column_norms.len() == d && r.shape().1 == d && rank <= r.shape().0.min(d);
        require_fit(fits && order.iter().all(|&j| j < d), "r")?;
        Ok(Self(bindings::Span { column_norms, r, order, rank, has_lost_rank }))
    }

    #[staticmethod]
    fn of_triangle(
        triangle: &Any<'_>,
        d: usize,
        rank: usize,
        rounded: Option<(Any<'_>, Vec<bool>)>,
        threads: usize,
    ) -> PyResult<Self> {
        let (py, triangle) = (triangle.py(), to_matrix(triangle)?);
        require_fit(d <= triangle.shape().1, "triangle")?;
        let mut even = None;
        if let Some((matrix, marks)) = &rounded {
            let matrix = to_matrix(matrix)?;
            require_fit(d <= matrix.shape().1 && marks.len() == d, "rounded")?;
            even = Some((matrix, &marks[..]));
        }
        let rounded = even.as_ref().map(|(matrix, marks)| (matrix, *marks));
        Host::run(py, threads, None, |host| {
            bindings::Span::new(host, &triangle, d, rank, rounded).map(Self)
        })
    }

    /// The arguments of its constructor.
    #[allow(clippy::type_complexity, reason = "it is the list of those arguments")]
    fn parts<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Vec<f64>, Dense<'py>, Vec<usize>, usize, bool)> {
        let bindings::Span { column_norms, r, order, rank, has_lost_rank } = &self.0;
        Ok((column_norms.clone(), to_numpy(py, r.clone())?, order.clone(), *rank, *has_lost_rank))
    }

    fn is_resolved(&self) -> bool {
        self.0.is_resolved()
    }

    fn times<'py>(&self, y: &Any<'py>, threads: usize) -> PyResult<Dense<'py>> {
        let (py, y) = (y.py(), to_matrix(y)?);
        require_fit(y.shape().0 == self.0.rank, "y")?;
        to_numpy(py, Host::run(py, threads, None, |host| self.0.times(host, y))?)
    }

    fn null_vectors<'py>(
        &self,
        weights: &Any<'py>,
        threads: usize,
    ) -> PyResult<(Dense<'py>, Vec<f64>)> {
        let (py, weights) = (weights.py(), to_matrix(weights)?);
        require_fit(weights.shape().0 + self.0.rank == self.0.order.len(), "weights")?;
        let (z, norms) = Host::run(py, threads, None, |host| self.0.null_vectors(host, &weights))?;
        Ok((to_numpy(py, z)?, norms))
    }

    fn is_ill_conditioned(&self, inverse: &Any<'_>, threads: usize) -> PyResult<bool> {
        let (py, inverse) = (inverse.py(), to_matrix(inverse)?);
        Host::run(py, threads, None, |host| self.0.is_ill_conditioned(host, &inverse))
    }

    fn unidentified(&self, py: Python<'_>, threads: usize) -> PyResult<Vec<bool>> {
        Host::run(py, threads, None, |host| bindings::unidentified(host, &self.0))
    }
}

/// The fields of `_bridge.Identified`, as a dict.
#[derive(IntoPyObject)]
pub struct Identified<'py> {
    solved: Solved<'py>,
    span: Span,
    even_span: Option<Span>,
    is_unidentified: Vec<bool>,
    x: Dense<'py>,
    residual_norms: Vec<f64>,
    distances: Vec<f64>,
}

#[pyfunction]
pub fn identify<'py>(
    source: &Any<'py>,
    settings: Settings<'py>,
    is_weighted: bool,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Identified<'py>> {
    let (py, options) = (source.py(), settings.options()?);
    let found = with_source(source, threads, observer, |host, source| {
        bindings::identify(host, source, &options, is_weighted)
    })?;
    Ok(Identified {
        solved: Solved::new(py, found.solution)?,
        span: Span(found.span),
        even_span: found.even_span.map(Span),
        is_unidentified: found.is_unidentified,
        x: to_numpy(py, found.x)?,
        residual_norms: found.residual_norms,
        distances: found.distances,
    })
}

#[pyfunction]
pub fn solve_with_errors<'py>(
    py: Python<'py>,
    rows: Rows<'py>,
    settings: Settings<'py>,
    rhs_epsilon: f64,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let options = settings.options()?;
    let solution = rows.with_block(|block| {
        Host::run(py, threads, observer, |host| {
            bindings::solve_with_errors(host, &block, &options, rhs_epsilon)
        })
    })?;
    Solved::new(py, solution)
}

#[pyfunction]
pub fn rounding_residual(level: f64, x_norm: f64, rounded_norm: f64, rhs_error: f64) -> f64 {
    bindings::rounding_residual(level, x_norm, rounded_norm, rhs_error)
}

/// U, the singular values and V, for a `matrix` with no more rows than columns.
#[pyfunction]
pub fn graded_svd<'py>(
    matrix: &Any<'py>,
    threads: usize,
) -> PyResult<(Dense<'py>, Vec<f64>, Dense<'py>)> {
    let (py, matrix) = (matrix.py(), to_matrix(matrix)?);
    if matrix.shape().0 > matrix.shape().1 {
        return Err(ArgumentError::new_err(("matrix", "must not be tall")));
    }
    let svd = Host::run(py, threads, None, |host| bindings::graded_svd(host, &matrix))?;
    Ok((to_numpy(py, svd.left)?, svd.values, to_numpy(py, svd.right)?))
}

/// From `_bridge.Smoothers`.
#[derive(FromPyObject)]
pub struct Smoothers<'py> {
    projection: Any<'py>,
    filters: Any<'py>,
    coordinates: Any<'py>,
    units: Vec<f64>,
    least_slack: f64,
}

/// The sums of squares, and the rows that were skipped.
#[pyfunction]
pub fn leave_one_out<'py>(
    py: Python<'py>,
    rows: Rows<'py>,
    smoothers: Smoothers<'py>,
    threads: usize,
) -> PyResult<(Dense<'py>, Vec<usize>)> {
    let smoothers = bindings::Smoothers {
        projection: to_matrix(&smoothers.projection)?,
        filters: to_matrix(&smoothers.filters)?,
        coordinates: to_matrix(&smoothers.coordinates)?,
        units: smoothers.units,
        least_slack: smoothers.least_slack,
    };
    let HeldOut { squares, skipped } = rows.with_block(|block| {
        Host::run(py, threads, None, |host| block.leave_one_out(host, &smoothers))
    })?;
    Ok((to_numpy(py, squares)?, skipped))
}
