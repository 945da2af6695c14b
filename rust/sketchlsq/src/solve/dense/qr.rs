//! Least squares by Householder QR of all of A: R·x = Qᵀb (Golub, *Numerical methods for solving
//! linear least squares problems*, 1965).

use super::candidates::{Preconditioned, Refinement, solve_with_factor};
use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::linalg::tsqr::Reduction;
use crate::matrix::Matrix;
use crate::solve::dense::factor::Factor;
use crate::solve::dense::rank::{RankRevealed, reveal, reveal_full_rank};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Provenance};
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::solution::RFactor;
use crate::source::Request;

pub fn read_triangle(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Matrix> {
    let (n, d, k) =
        (problem.profile.rows as f64, problem.profile.cols as f64, problem.profile.rhs as f64);
    let (why, reduction) = if options.method == Method::Direct {
        ("as asked", Reduction::Householder)
    } else {
        ("since no other route is both cheaper and sure", Reduction::Cholesky)
    };
    problem.runtime.note(format_args!("direct, {why}: QR of all {n} rows"));

    // One leaf of TSQR, and a few triangles.
    ensure_available(8.0 * (n.min(8.0 * d + 64.0) + 4.0 * n.min(d)) * (d + k) + 32.0 * d * k)?;
    problem.summary(Request::Triangle(reduction)).map_err(Failure::into_error)
}

pub fn factor(problem: &mut Problem<'_>, options: &Options<'_>) -> Attempt<Preconditioned> {
    let triangle = read_triangle(problem, options)?;
    let revealed = reveal_exactly(problem, triangle, options.rcond)?;
    Ok(Preconditioned { revealed, provenance: Provenance::QR })
}

pub fn reveal_exactly(
    problem: &Problem<'_>,
    triangle: Matrix,
    rcond: Option<f64>,
) -> Result<RankRevealed> {
    reveal(problem, Factor::from_triangle(problem, triangle)?, rcond).map_err(Failure::into_error)
}

pub fn solve(problem: &Problem<'_>, triangle: Matrix, options: &Options<'_>) -> Result<Candidate> {
    let revealed = reveal_exactly(problem, triangle, options.rcond)?;
    solve_with_factor(problem, &revealed, Refinement::IfPossible, options.precision)
        .map_err(Failure::into_error)
}

/// R⁻¹Qᵀb as it is, with nothing measured, which takes no pass over A. None unless the rank is
/// plainly full.
pub fn unrefined(problem: &Problem<'_>, triangle: &Matrix) -> Result<Option<Candidate>> {
    if triangle.rows < problem.profile.cols {
        return Ok(None);
    }
    let factor = Factor::from_triangle(problem, triangle.copy()?)?;
    let RankRevealed { factor, subspace, .. } = match reveal_full_rank(problem, factor, None) {
        Ok(revealed) => revealed,
        Err(failure) => return failure.unless_fatal().map(|()| None),
    };
    let r_factor = Some(RFactor {
        r: factor.r.clone(),
        norms: problem.unscaled_norms(&factor.norms),
        error: Some(0.0),
    });
    Ok(Some(Candidate {
        cond: subspace.cond,
        r_factor,
        ..Candidate::new(subspace.start, Vec::new(), 0)
    }))
}
