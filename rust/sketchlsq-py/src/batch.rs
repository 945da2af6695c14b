//! Stacks of problems.

use numpy::PyArray1;
use pyo3::prelude::*;
use sketchlsq::bindings::Algorithm;
use sketchlsq::{Error, Solution, bindings};

use crate::arrays::Stack;
use crate::errors::ArgumentError;
use crate::host::Host;
use crate::settings::{Settings, route_name};

/// Problems solved at a time, so that the results in flight stay small beside the output.
const SLICE: usize = 1 << 15;

/// The fields of `_bridge.SolvedBatch`, as a dict. Each is flat, one problem after another.
#[derive(IntoPyObject)]
pub struct SolvedBatch<'py> {
    x: Bound<'py, PyArray1<f64>>,
    residual_norms: Bound<'py, PyArray1<f64>>,
    rank: Bound<'py, PyArray1<i64>>,
    cond: Bound<'py, PyArray1<f64>>,
    residual_bound: Bound<'py, PyArray1<f64>>,
    converged: Bound<'py, PyArray1<bool>>,
    /// QR, unless some problem took another.
    route: &'static str,
}

#[derive(Default)]
struct Table {
    x: Vec<f64>,
    residual_norms: Vec<f64>,
    rank: Vec<i64>,
    cond: Vec<f64>,
    residual_bound: Vec<f64>,
    converged: Vec<bool>,
    route: Option<Algorithm>,
}

impl Table {
    fn push(&mut self, mut solution: Solution) {
        let (route, ..) = bindings::details(&mut solution);
        self.route = self.route.or((route != Algorithm::Qr).then_some(route));
        self.x.extend(solution.x.as_slice());
        self.residual_norms.extend(&solution.residual_norms);
        self.rank.push(solution.rank as i64);
        self.cond.push(solution.cond.unwrap_or(f64::NAN));
        self.residual_bound.push(solution.residual_bound.unwrap_or(f64::NAN));
        self.converged.push(solution.converged == Some(true));
    }

    /// For a problem that has no answer in floating point.
    fn push_failure(&mut self, d: usize, k: usize) {
        self.x.resize(self.x.len() + d * k, f64::NAN);
        self.residual_norms.resize(self.residual_norms.len() + k, f64::NAN);
        self.rank.push(0);
        self.cond.push(f64::NAN);
        self.residual_bound.push(f64::NAN);
        self.converged.push(false);
    }
}

#[pyfunction]
pub fn solve_batch<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    settings: Settings<'py>,
    threads: usize,
) -> PyResult<SolvedBatch<'py>> {
    let (py, a, b, options) = (a.py(), Stack::new(a)?, Stack::new(b)?, settings.options()?);
    if a.len() != b.len() {
        return Err(ArgumentError::new_err(("b", "does not have as many problems as a")));
    }

    let (count, d, k) = (a.len(), a.shape().1, b.shape().1);
    let table = Host::run(py, threads, None, |host| {
        bindings::ensure_available(8.0 * count as f64 * ((d as f64 + 1.0) * k as f64 + 8.0))?;
        let mut table = Table::default();
        table.x.reserve_exact(count * d * k);
        table.residual_norms.reserve_exact(count * k);

        for first in (0..count).step_by(SLICE) {
            let problem = |index| (a.get(first + index), b.get(first + index));
            for result in bindings::solve_batch(host, SLICE.min(count - first), &problem, &options)?
            {
                match result {
                    Ok(solution) => table.push(solution),
                    Err(Error::NonFinite { .. } | Error::Numerical(_)) => table.push_failure(d, k),
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(table)
    })?;

    Ok(SolvedBatch {
        x: PyArray1::from_vec(py, table.x),
        residual_norms: PyArray1::from_vec(py, table.residual_norms),
        rank: PyArray1::from_vec(py, table.rank),
        cond: PyArray1::from_vec(py, table.cond),
        residual_bound: PyArray1::from_vec(py, table.residual_bound),
        converged: PyArray1::from_vec(py, table.converged),
        route: route_name(table.route.unwrap_or(Algorithm::Qr)),
    })
}
