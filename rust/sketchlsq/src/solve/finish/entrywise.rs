//! Rounds x where there is no factor to say what that costs, and so reads A again.

use super::candidate::{Candidate, Column};
use super::tolerance::Tolerance;
use crate::error::Result;
use crate::linalg::vector::{add_scaled, norm, scaled_norm};
use crate::matrix::{Matrix, Precision};
use crate::solve::iterate::{Refined, quotient};
use crate::solve::problem::Problem;
use crate::source::Residual;

/// `norms` are those of A's columns. The rank is left for the caller to fill in.
pub fn round_entrywise(
    problem: &Problem<'_>,
    refined: Refined,
    norms: &[f64],
    precision: Precision,
) -> Result<Candidate> {
    let Refined { x, objectives, errors, iterations, converged } = refined;
    let rounded = Matrix::from_fn(x.rows, x.cols, |i, j| {
        problem.representable((i, j), x[(i, j)], precision)
    })?;
    let measured = if rounded == x {
        objectives.clone()
    } else {
        problem.gradient(&rounded, Residual::Compensated)?.1
    };

    let rhs_norms = rhs_norms(problem)?;
    let mut columns = Vec::new();
    for (j, rhs_norm) in rhs_norms.into_iter().enumerate() {
        let (length, mut moves) = (scaled_norm(x.col(j), norms), rounded.col(j).to_vec());
        add_scaled(&mut moves, -1.0, x.col(j));
        columns.push(Column {
            objective: measured[j],
            length,
            tolerance: Tolerance { precision, epsilon: problem.profile.epsilon, rhs_norm },
            unrounded: (objectives[j], errors[j]),
            rounding_error: quotient(scaled_norm(&moves, norms), length) / 2.0,
        });
    }

    let cond = f64::NAN;
    Ok(Candidate {
        x: rounded,
        columns,
        rank: 0,
        cond,
        basis: None,
        r_factor: None,
        iterations,
        converged,
    })
}

fn rhs_norms(problem: &Problem<'_>) -> Result<Vec<f64>> {
    let (d, k) = (problem.profile.cols, problem.profile.rhs);
    if let Some((_, mut b)) = problem.source.in_memory() {
        b.scales = problem.scales.as_ref().map(|all| &all[d..]);
        return (0..k).map(|j| Ok(norm(&b.col_range(j..j + 1).to_matrix()?.data))).collect();
    }
    let (_, squares) = problem.gradient(&Matrix::zeros(d, k)?, Residual::Plain)?;
    Ok(squares.into_iter().map(f64::sqrt).collect())
}
