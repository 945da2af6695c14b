//! Rounds x to `f32` by back substitution with the known rows of the Cholesky factor.
//!
//! Each entry is rounded after it has made up for the errors of those before it, which is the
//! nearest-plane method of Babai (1986). `finish/nearest_plane.rs` does that with a dense factor.

use crate::error::Result;
use crate::exec::memory::collected;
use crate::linalg::vector::scaled_norm;
use crate::matrix::Precision;
use crate::solve::finish::{Candidate, round_entrywise};
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::solve::sparse::inverse::Inverse;
use crate::source::Residual;

/// [`round_entrywise`], and then that method for the columns whose residual has risen.
pub fn rounded(
    problem: &Problem<'_>,
    inverse: &Inverse,
    refined: Refined,
    norms: &[f64],
    precision: Precision,
) -> Result<Candidate> {
    let exact = (precision == Precision::Single).then(|| refined.x.copy()).transpose()?;
    let mut found = round_entrywise(problem, refined, norms, precision)?;
    let has_risen =
        found.columns.iter().any(|it| it.tolerance.exceeds(it.residual, it.unrounded_residual));
    let (Some(exact), true) = (exact, has_risen) else { return Ok(found) };

    let mut x = found.x.copy()?;
    for (k, x) in x.columns_mut().enumerate() {
        problem.runtime.check()?;
        let mut errors = collected(x.iter().zip(exact.col(k)).map(|(x, exact)| x - exact))?;
        for (column, pivot, others) in inverse.rows().rev() {
            let (j, left) =
                (column as usize, others.map(|(i, r)| r * errors[i as usize]).sum::<f64>());
            x[j] = problem.representable((j, k), exact[(j, k)] - left / pivot, precision);
            errors[j] = x[j] - exact[(j, k)];
        }
    }
    let objectives = problem.gradient(&x, Residual::Compensated)?.1;
    for (k, (column, objective)) in found.columns.iter_mut().zip(objectives).enumerate() {
        if objective.sqrt() < column.residual {
            found.x.col_mut(k).copy_from_slice(x.col(k));
            (column.residual, column.scaled_norm) =
                (objective.sqrt(), scaled_norm(x.col(k), norms));
        }
    }
    Ok(found)
}
