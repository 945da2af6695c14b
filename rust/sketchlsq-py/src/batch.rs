//! Stacks, groups and windows.

use numpy::PyArray1;
use pyo3::prelude::*;
use sketchlsq::bindings::{self, Precision, Table};
use sketchlsq::{Element, Fits, Window};

use crate::arrays::{Stack, slice};
use crate::errors::ArgumentError;
use crate::host::Host;
use crate::settings::{Settings, route_name};

type Any<'py> = Bound<'py, PyAny>;

/// From `_bridge.Tables`.
#[derive(FromPyObject)]
pub struct Tables<'py> {
    a: Any<'py>,
    b: Any<'py>,
    imaginary: Option<(Any<'py>, Any<'py>)>,
    weights: Option<Any<'py>>,
    single_columns: Option<Any<'py>>,
}

struct Stacks<'a> {
    a: Stack<'a>,
    b: Stack<'a>,
    imaginary: Option<(Stack<'a>, Stack<'a>)>,
    weights: Option<Stack<'a>>,
    /// The marks of one problem after another, or of all alike.
    single_columns: Option<&'a [bool]>,
    /// The columns of a real problem.
    cols: usize,
}

impl<'a> Stacks<'a> {
    fn new(tables: &'a Tables<'_>) -> PyResult<Self> {
        let pair = |(a, b): &'a (Any<'_>, Any<'_>)| PyResult::Ok((Stack::new(a)?, Stack::new(b)?));
        let a = Stack::new(&tables.a)?;
        let stacks = Self {
            cols: a.shape().1 * (1 + usize::from(tables.imaginary.is_some())),
            single_columns: tables.single_columns.as_ref().map(slice).transpose()?,
            a,
            b: Stack::new(&tables.b)?,
            imaginary: tables.imaginary.as_ref().map(pair).transpose()?,
            weights: tables.weights.as_ref().map(Stack::new).transpose()?,
        };
        let others = stacks
            .imaginary
            .iter()
            .flat_map(|(a, b)| [a, b])
            .chain([&stacks.b])
            .chain(&stacks.weights);
        let are_alike = others.map(Stack::len).all(|len| len == stacks.a.len());
        if stacks.a.len() == 0 || !are_alike {
            return Err(ArgumentError::new_err((
                "b",
                "must have as many problems as a, and at least one",
            )));
        }
        let count = stacks.single_columns.map_or(stacks.cols, <[bool]>::len);
        if count != stacks.cols && count != stacks.cols * stacks.a.len() {
            return Err(ArgumentError::new_err(("single_columns", "must mark each column")));
        }
        Ok(stacks)
    }

    #[inline]
    fn get(&self, index: usize) -> Table<'a> {
        Table {
            a: self.a.get(index),
            b: self.b.get(index),
            imaginary: self.imaginary.as_ref().map(|(a, b)| (a.get(index), b.get(index))),
            weights: self.weights.as_ref().map(|weights| weights.get(index)),
            single_columns: self.single_columns.map(|all| {
                if all.len() == self.cols { all } else { &all[index * self.cols..][..self.cols] }
            }),
        }
    }
}

/// The fields of `_bridge.SolvedBatch`, as a dict.
#[derive(IntoPyObject)]
pub struct SolvedBatch<'py> {
    x: Any<'py>,
    stderr: Option<Bound<'py, PyArray1<f64>>>,
    residual_norms: Bound<'py, PyArray1<f64>>,
    ranks: Bound<'py, PyArray1<usize>>,
    conds: Bound<'py, PyArray1<f64>>,
    residual_bounds: Bound<'py, PyArray1<f64>>,
    statuses: Bound<'py, PyArray1<u8>>,
    route: &'static str,
}

impl<'py> SolvedBatch<'py> {
    fn new<T: Element + numpy::Element>(py: Python<'py>, fits: Fits<T>) -> Self {
        Self {
            route: route_name(bindings::route_of(&fits)),
            x: PyArray1::from_vec(py, fits.x).into_any(),
            stderr: fits.stderr.map(|errors| PyArray1::from_vec(py, errors)),
            residual_norms: PyArray1::from_vec(py, fits.residual_norms),
            ranks: PyArray1::from_vec(py, fits.ranks),
            conds: PyArray1::from_vec(py, fits.conds),
            residual_bounds: PyArray1::from_vec(py, fits.residual_bounds),
            statuses: PyArray1::from_vec(
                py,
                fits.statuses.into_iter().map(|it| it as u8).collect(),
            ),
        }
    }
}

/// Runs `$solve`, which is generic in the format of x, in the one that `$options` ask for.
macro_rules! solved {
    ($py:expr, $threads:expr, $options:expr, $solve:expr) => {
        Ok(match bindings::precision_of($options) {
            Precision::Single => {
                SolvedBatch::new::<f32>($py, Host::run($py, $threads, None, $solve)?)
            }
            Precision::Double => {
                SolvedBatch::new::<f64>($py, Host::run($py, $threads, None, $solve)?)
            }
        })
    };
}

/// Only the first `count` problems are solved, so that an empty batch can show its shapes.
#[pyfunction]
pub fn solve_stack<'py>(
    py: Python<'py>,
    tables: Tables<'py>,
    count: usize,
    settings: Settings<'py>,
    threads: usize,
) -> PyResult<SolvedBatch<'py>> {
    let (stacks, options) = (Stacks::new(&tables)?, &settings.options()?);
    let (table, all) = (|index| stacks.get(index), (count.min(stacks.a.len()), &stacks.get(0)));
    solved!(py, threads, options, |host| bindings::solve_stack(host, all, &table, options))
}

#[pyfunction]
pub fn solve_groups<'py>(
    tables: Tables<'py>,
    codes: &Any<'py>,
    count: usize,
    settings: Settings<'py>,
    threads: usize,
) -> PyResult<SolvedBatch<'py>> {
    let (table, options, groups) =
        (Stacks::new(&tables)?.get(0), &settings.options()?, (slice(codes)?, count));
    solved!(codes.py(), threads, options, |host| bindings::solve_groups(
        host, &table, groups, options
    ))
}

/// `window` is a number of rows, None, or an array of first rows. `groups` is the codes and their
/// number.
#[pyfunction]
pub fn solve_windows<'py>(
    tables: Tables<'py>,
    window: &Any<'py>,
    min_rows: Option<usize>,
    groups: Option<(Any<'py>, usize)>,
    settings: Settings<'py>,
    threads: usize,
) -> PyResult<SolvedBatch<'py>> {
    let (py, table, options) = (window.py(), Stacks::new(&tables)?.get(0), &settings.options()?);
    let window = match slice(window) {
        Ok(firsts) => Window::From(firsts),
        Err(_) => window.extract::<Option<usize>>()?.map_or(Window::Expanding, Window::Rows),
    };
    let groups = match &groups {
        Some((codes, count)) => Some((slice(codes)?, *count)),
        None => None,
    };
    let rolling = bindings::Rolling { window, min_rows, groups };
    solved!(py, threads, options, |host| bindings::solve_windows(host, &table, rolling, options))
}

/// The codes and the distinct values of int32 or int64 `labels`, unless they lie far apart.
#[pyfunction]
pub fn code_integers<'py>(
    labels: &Any<'py>,
    threads: usize,
) -> PyResult<Option<(Any<'py>, Any<'py>)>> {
    let py = labels.py();
    let coded = if let Ok(labels) = slice::<i64>(labels) {
        Host::run(py, threads, None, |host| bindings::code_integers(host, labels))?
    } else {
        let labels = slice::<i32>(labels)?;
        Host::run(py, threads, None, |host| bindings::code_integers(host, labels))?
    };
    Ok(coded.map(|bindings::Coded { codes, distinct }| {
        (PyArray1::from_vec(py, codes).into_any(), PyArray1::from_vec(py, distinct).into_any())
    }))
}
