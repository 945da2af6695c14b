//! A large wide A, factored as the tall Aᵀ with no copy.
//!
//! If Aᵀ·P has orthonormal columns, the solution of least norm is x = Aᵀ·P·Pᵀb, as in LSRN (Meng,
//! Saunders and Mahoney, 2014). A ridge λ on the tall problem gives P·Pᵀ = (A·Aᵀ + λI)⁻¹.
//!
//! Factoring Aᵀ scales the rows of A, where the rank policy scales its columns. Any answer that
//! this difference could change is left to `by_qr.rs`.

use super::minimum_norm::{MinimumNorm, minimum_norm, residual};
use crate::error::{Error, Result};
use crate::exec::memory::ensure_available;
use crate::linalg::operand_product::product;
use crate::linalg::vector::{dot, norm};
use crate::matrix::{Matrix, Operand};
use crate::solve::dense::Preconditioned;
use crate::solve::dense::rank::RankRevealed;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Column, Tolerance, round_entrywise_by};
use crate::solve::iterate::Refined;
use crate::solve::options::{Method, Options};
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::solve::rank::Policy;
use crate::solve::solution::RFactor;
use crate::source::{Block, Columns, Request};

/// Entries of A below which a copy does no harm.
const LARGE: usize = 1 << 18;
/// If rows are dependent: the largest κ at which the independent ones are sure to stay so when the
/// columns are scaled.
const MOST_CONDITION: f64 = 1e6;
/// The error of a combination of dependent rows in any one column, relative to its terms there.
const NULL_ERROR: f64 = 1e-11;

pub fn suits(problem: &Problem<'_>, options: &Options<'_>) -> bool {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    let is_large = 2 * n <= d && n.saturating_mul(d) >= LARGE;
    let is_plain = problem.ridges.is_none()
        && !problem.profile.intercept
        && problem.weighting == Default::default();
    is_large && is_plain && problem.dense().is_some() && options.method != Method::Direct
}

/// `factor` factors the tall problem.
pub fn solve(
    problem: &Problem<'_>,
    options: &Options<'_>,
    factor: impl FnOnce(&mut Problem<'_>, &Options<'_>) -> Attempt<Preconditioned>,
) -> Attempt<Candidate> {
    let (a, b) = problem.dense().ok_or(Failure::NeedsQr)?;
    // x must fit, before any time is spent on A.
    ensure_available(24.0 * a.cols() as f64 * b.cols().max(1) as f64)?;

    let block = Block::of(a.transposed());
    let mut tall = Problem::new(problem.runtime, &block, problem.ridge);
    let options = Options { eps: None, method: Method::Auto, ..*options };
    match factor(&mut tall, &options) {
        Ok(Preconditioned { revealed, provenance }) if tall.scales.is_none() => {
            Ok(Candidate { provenance, ..iterate(problem, &tall, (a, b), &revealed, &options)? })
        }
        // An error about Aᵀ would name the wrong row and column.
        Ok(_) | Err(Failure::OutOfRange | Failure::Fatal(Error::NonFinite { .. })) => {
            Err(Failure::NeedsQr)
        }
        Err(failure) => Err(failure),
    }
}

fn iterate(
    problem: &Problem<'_>,
    tall: &Problem<'_>,
    (a, b): (Operand<'_>, Operand<'_>),
    revealed: &RankRevealed,
    options: &Options<'_>,
) -> Attempt<Candidate> {
    let (runtime, ridge, p) = (problem.runtime, problem.ridge, &revealed.subspace.preconditioner);
    let is_deficient = p.rank() < a.rows();
    if is_deficient && !rank_carries_over(problem, tall, revealed, options)? {
        return Err(Failure::NeedsQr);
    }

    // 1. Iterate. With independent rows, the optimal objective is λ·yᵀb.
    let condition = if is_deficient { revealed.subspace.cond } else { p.condition() };
    let b = b.to_matrix()?;
    let MinimumNorm { x, y, r, steps, evidence } =
        minimum_norm(runtime, (&a, &b), ridge, p, condition)?;
    let objectives_of = |r: &Matrix, x: &Matrix| {
        Vec::from_iter(
            (0..b.cols).map(|j| dot(r.col(j), r.col(j)) + ridge * dot(x.col(j), x.col(j))),
        )
    };
    let objectives = objectives_of(&r, &x);
    let optimum = |j: usize| match (is_deficient, ridge > 0.0) {
        (true, _) => objectives[j],
        (false, true) => ridge * dot(y.col(j), b.col(j)),
        (false, false) => 0.0,
    };

    // 2. Round. The rounded x must still attain that optimum.
    let refined = Refined::new(x, objectives.clone(), evidence, steps);
    let measure = |x: &Matrix| Ok(objectives_of(&residual(runtime, &a, &b, x)?, x));
    let candidate = round_entrywise_by(problem, refined, &[], options.precision, measure)?;
    let is_optimal = |(j, column): (usize, &Column)| {
        let tolerance = Tolerance { epsilon: 0.0, ..column.tolerance };
        (tolerance.rhs_norm == 0.0 || WORKING_RANGE.contains(&tolerance.rhs_norm))
            && tolerance.ratio(column.residual, optimum(j).sqrt()) == 1.0
    };
    if !candidate.columns.iter().enumerate().all(is_optimal) {
        return Err(Failure::NeedsQr);
    }
    if ridge > 0.0 {
        return Ok(candidate);
    }
    let (r, norms) = (revealed.factor.r.clone(), revealed.factor.norms.clone());
    let r_factor = Some(RFactor { r, norms, error: None });
    Ok(Candidate { rank: p.rank(), cond: revealed.subspace.cond, r_factor, ..candidate })
}

/// Whether the rank that was found for Aᵀ is also the policy's rank for A.
fn rank_carries_over(
    problem: &Problem<'_>,
    tall: &Problem<'_>,
    RankRevealed { factor, dependence, subspace }: &RankRevealed,
    options: &Options<'_>,
) -> Result<bool> {
    if options.rcond.is_some() {
        return Ok(problem.ridge == 0.0);
    }
    let floor = Policy::of(tall)?.floor() * factor.largest;
    let (Some(found), Some((a, _))) = (dependence, problem.dense()) else { return Ok(false) };
    if !(found.null_residual() <= floor && problem.ridge == 0.0 && subspace.cond <= MOST_CONDITION)
    {
        return Ok(false);
    }

    // The dependence must hold in the small columns too, and not only beside the large ones.
    let z = found.probe(&factor.norms)?;
    let sums = product(problem.runtime, &a.transposed(), &z)?;
    let magnitudes = problem.read(Request::Magnitudes(Columns::All))?.data;
    let most = NULL_ERROR * norm(&z.data);
    Ok(sums.data.iter().zip(magnitudes).all(|(sum, magnitude)| sum.abs() <= most * magnitude))
}
