//! Small problems for the unit tests of the solver's parts.

use super::problem::Problem;
use crate::matrix::Matrix;
use crate::matrix::testing::{Serial, beside};
use crate::solve::dense::factor::{Accuracy, Factor};
use crate::source::{Block, Profile, Source};

/// For a dense `f64` problem in memory, with one right-hand side.
pub fn dense_profile((rows, cols): (usize, usize)) -> Profile {
    let empty = Matrix::zeros(0, 0).unwrap();
    Profile { rows, cols, rhs: 1, ..Block::of(empty.view().into()).profile() }
}

/// Calls `test` with the problem and its exact factor.
pub fn with_problem(a: &Matrix, b: &Matrix, test: impl FnOnce(&Problem<'_>, Factor)) {
    let block = Block::new(a.view().into(), b.view(), None, false, 0).unwrap();
    let problem = Problem::new(&Serial, &block, 0.0);
    test(&problem, Factor::from_rows(&problem, beside(a, b), Accuracy::EXACT).unwrap());
}
