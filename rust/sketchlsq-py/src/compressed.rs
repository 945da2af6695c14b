//! The triangle of [A b], and what statistics needs of each row.

use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use sketchlsq::bindings;

use crate::arrays::{slice, to_matrix, to_numpy};
use crate::host::Host;
use crate::rows::Rows;
use crate::settings::Settings;
use crate::solvers::Solved;
use crate::sources::with_source;

type Dense<'py> = Bound<'py, PyArray2<f64>>;

#[pyfunction]
pub fn compress<'py>(
    source: &Bound<'py, PyAny>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<Dense<'py>> {
    let triangle =
        with_source(source, threads, observer, |host, source| bindings::compress(host, source))?;
    to_numpy(source.py(), triangle)
}

#[pyfunction]
pub fn compress_and_solve<'py>(
    source: &Bound<'py, PyAny>,
    settings: Settings<'py>,
    threads: usize,
    observer: Option<Py<PyAny>>,
) -> PyResult<(Dense<'py>, Solved<'py>)> {
    let options = settings.options()?;
    let (triangle, solution) = with_source(source, threads, observer, |host, source| {
        bindings::compress_and_solve(host, source, &options)
    })?;
    Ok((to_numpy(source.py(), triangle)?, Solved::new(source.py(), solution)?))
}

/// R, the order of its columns, and how many of them are independent at these `levels`.
#[pyfunction]
pub fn pivoted_at_levels<'py>(
    matrix: &Bound<'py, PyAny>,
    levels: Vec<f64>,
    threads: usize,
) -> PyResult<(Dense<'py>, Vec<usize>, usize)> {
    let (py, matrix) = (matrix.py(), to_matrix(matrix)?);
    let levels = &levels[..levels.len().min(matrix.shape().1)];
    let found =
        Host::run(py, threads, None, |host| bindings::pivoted_at_levels(host, &matrix, levels))?;
    Ok((to_numpy(py, found.r)?, found.order, found.rank))
}

#[pyfunction]
pub fn residuals<'py>(
    rows: Rows<'py>,
    x: &Bound<'py, PyAny>,
    threads: usize,
) -> PyResult<Dense<'py>> {
    let (py, x) = (x.py(), to_matrix(x)?);
    to_numpy(
        py,
        rows.with_block(|block| Host::run(py, threads, None, |host| block.residuals(host, &x)))?,
    )
}

/// The squared norms of the rows of A·`matrix`, or of A·`matrix`⁻¹.
#[pyfunction]
pub fn row_squares<'py>(
    rows: Rows<'py>,
    matrix: &Bound<'py, PyAny>,
    is_inverted: bool,
    threads: usize,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, matrix) = (matrix.py(), to_matrix(matrix)?);
    let squares = rows.with_block(|block| {
        Host::run(py, threads, None, |host| {
            if is_inverted {
                block.squares_after_solve(host, &matrix)
            } else {
                block.squares_after_product(host, &matrix)
            }
        })
    })?;
    Ok(PyArray1::from_vec(py, squares))
}

#[pyfunction]
pub fn group_sums<'py>(
    rows: Rows<'py>,
    multipliers: &Bound<'py, PyAny>,
    groups: &Bound<'py, PyAny>,
    count: usize,
    threads: usize,
) -> PyResult<Dense<'py>> {
    let (py, multipliers, groups) = (groups.py(), slice(multipliers)?, slice(groups)?);
    let sums = rows.with_block(|block| {
        Host::run(py, threads, None, |host| block.group_sums(host, multipliers, (groups, count)))
    })?;
    to_numpy(py, sums)
}
