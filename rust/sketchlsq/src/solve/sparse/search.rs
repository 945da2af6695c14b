//! Tries the ways of analysing a large A, cheapest first.
//!
//! A design whose groups are well mixed is well conditioned, and its factor fills in. One whose groups
//! are barely linked is the opposite. So a brief iteration comes first, and if it is slow, that itself
//! suggests that the ordering will be quick and the factor sparse.

use crate::error::Error;
use crate::matrix::Matrix;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::{Analysis, Patience};

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Iteration(Patience),
    Cholesky,
    Penalised,
    Unscaled,
}

/// `solve` takes an analysis and a first solution, and may refuse them.
pub fn attempt<T>(
    problem: &Problem<'_>,
    lengths: &[f64],
    way: Way,
    solve: impl FnOnce(Analysis, Matrix) -> Attempt<T>,
) -> Attempt<T> {
    problem.runtime.note(format_args!(
        "precondition, with nothing dense: {}",
        match way {
            Way::Iteration(_) | Way::Penalised => "conjugate gradients on scaled columns",
            Way::Cholesky => "sparse Cholesky",
            Way::Unscaled => "conjugate gradients in the caller's units, for the least norm",
        }
    ));
    let mut x = Matrix::zeros(lengths.len(), problem.profile.rhs)?;
    let analysis = match way {
        Way::Iteration(patience) => Analysis::by_iteration(problem, lengths, patience, &mut x),
        Way::Cholesky => Analysis::by_cholesky(problem, lengths, &mut x),
        Way::Penalised => Analysis::by_penalised_iteration(problem, lengths),
        Way::Unscaled => Ok(Analysis::unscaled(problem, lengths)),
    };
    match analysis {
        Err(Failure::Fatal(Error::OutOfMemory { .. })) if way == Way::Cholesky => {
            Err(Failure::TooMuchFill)
        }
        analysis => solve(analysis?, x),
    }
}

/// What is worth trying after a brief iteration has met this setback.
pub fn after_brief<T>(
    problem: &Problem<'_>,
    lengths: &[f64],
    failure: Failure,
    solve: impl Fn(Analysis, Matrix) -> Attempt<T>,
) -> Attempt<T> {
    let mut outcome = attempt(problem, lengths, Way::Cholesky, &solve);
    if matches!(outcome, Err(Failure::TooMuchFill)) {
        outcome = match failure {
            Failure::NoConvergence => {
                attempt(problem, lengths, Way::Iteration(Patience::Long), &solve)
            }
            failure => Err(failure),
        };
    }
    outcome
}
