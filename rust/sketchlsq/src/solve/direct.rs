//! The direct route, for any shape.

use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::api::options::Options;
use crate::solve::dense::qr;
use crate::solve::finish::Candidate;
use crate::solve::problem::Problem;
use crate::solve::wide::copied as wide;

pub fn direct(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Candidate> {
    let triangle = qr::read_triangle(problem, options)?;
    from_triangle(problem, triangle, options)
}

pub fn from_triangle(
    problem: &Problem<'_>,
    triangle: Matrix,
    options: &Options<'_>,
) -> Result<Candidate> {
    if triangle.rows < problem.profile.cols && problem.ridges.is_none() {
        wide::solve(problem, triangle, options)
    } else {
        qr::solve(problem, triangle, options)
    }
}
