//! The direct route, for any shape.

use super::{qr, wide};
use crate::error::Result;
use crate::solve::finish::Answer;
use crate::solve::options::Options;
use crate::solve::problem::Problem;

pub fn direct(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Answer> {
    let triangle = qr::read_triangle(problem, options)?;
    if triangle.rows < problem.profile.cols {
        wide::solve(problem, triangle, options)
    } else {
        qr::solve(problem, triangle, options)
    }
}
