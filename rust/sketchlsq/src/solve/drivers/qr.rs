//! Least squares by Householder QR of all of A (Golub, *Numerical methods for solving linear least
//! squares problems*).

use super::report::Route;
use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::matrix::Matrix;
use crate::solve::iterate::{BackwardError, Goal, measure, refine};
use crate::solve::options::{Method, Options};
use crate::solve::precondition::{Factor, Preconditioner};
use crate::solve::problem::Problem;
use crate::solve::rank::{Prepared, prepare};
use crate::solve::setback::Setback;
use crate::solve::solution::Solution;
use crate::source::Request;

pub fn read_triangle(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Matrix> {
    let (n, d, k) =
        (problem.profile.rows as f64, problem.profile.cols as f64, problem.profile.rhs as f64);
    let why = if options.method == Method::Direct {
        "as asked"
    } else {
        "since no other route is both cheaper and sure"
    };
    problem.runtime.note(format_args!("direct, {why}: QR of all {n} rows"));

    // One leaf of TSQR, and a few triangles.
    ensure_available(8.0 * (n.min(8.0 * d + 64.0) + 4.0 * n.min(d)) * (d + k) + 32.0 * d * k)?;
    problem.summary(Request::Triangle).map_err(Setback::into_error)
}

pub fn prepare_exactly(
    problem: &Problem<'_>,
    triangle: Matrix,
    rcond: Option<f64>,
) -> Result<Prepared> {
    prepare(problem, &Factor::from_triangle(problem, triangle)?, rcond).map_err(Setback::into_error)
}

pub fn solve(problem: &Problem<'_>, triangle: Matrix, rcond: Option<f64>) -> Result<Solution> {
    let prepared = prepare_exactly(problem, triangle, rcond)?;
    let route = Route::of(Method::Direct, &prepared);

    // QR is backward stable as it is. A step gains digits, but only while κ² is far from 1/ε.
    let Prepared { preconditioner, start, .. } = prepared;
    let mut refined = match preconditioner.contraction() {
        Some(share) if share < 1e-3 => {
            refine(problem, &preconditioner, start, Goal::FullPrecision)?
        }
        _ => measure(problem, &preconditioner, start, BackwardError::Estimate)?,
    };
    refined.converged = true;
    route.report(problem, refined, None)
}
