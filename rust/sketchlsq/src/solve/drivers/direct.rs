//! The direct route, for any shape.

use super::{qr, wide};
use crate::error::Result;
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::solve::solution::Solution;

pub fn direct(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Solution> {
    let triangle = qr::read_triangle(problem, options)?;
    if triangle.rows < problem.profile.cols {
        wide::solve(problem, triangle, options.rcond)
    } else {
        qr::solve(problem, triangle, options.rcond)
    }
}
