//! A large wide problem as the tall one transposed, with no copy of A.
//!
//! If T = Aᵀ and T·P has orthonormal columns, the solution of least norm is x = T·P·Pᵀb, as in LSRN
//! (Meng, Saunders and Mahoney). A ridge on T gives the dual of the ridge on A. Any answer that the
//! scales of A's columns could have spoilt is left to the general route in `wide.rs`.

use crate::error::{Error, Result};
use crate::exec::memory::ensure_available;
use crate::linalg::operand_product::product;
use crate::linalg::vector::{add_scaled, dot, norm, spread};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::api::options::{Method, Options};
use crate::solve::api::solution::RFactor;
use crate::solve::dense::precondition::precondition;
use crate::solve::dense::qr::{read_triangle, reveal_exactly};
use crate::solve::dense::rank::{Policy, RankRevealed, units};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Column, Provenance, Tolerance};
use crate::solve::iterate::ErrorEstimates;
use crate::solve::iterate::Preconditioner;
use crate::solve::plan::Stage;
use crate::solve::problem::Problem;
use crate::source::{Block, Columns, Design, Request};

/// Entries of A below which a copy does no harm.
const LARGE: usize = 1 << 18;
const MOST_STEPS: usize = 16;
/// If rows are dependent: the most that the sizes of columns may differ, and the most that κ may be.
const MOST_SPREAD: f64 = 1e6;
const MOST_CONDITION: f64 = 1e6;

/// None if the problem is not for this route.
pub fn solve(
    problem: &Problem<'_>,
    options: &Options<'_>,
) -> Result<Option<(Candidate, Provenance)>> {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    let suits = 2 * n <= d && n.saturating_mul(d) >= LARGE && options.method != Method::Direct;
    let is_plain = problem.ridges.is_none()
        && !problem.profile.intercept
        && problem.weighting == Default::default();
    let Some((Design::Dense(a), b)) = problem.source.in_memory().filter(|_| suits && is_plain)
    else {
        return Ok(None);
    };

    // x must fit, before any time is spent on A.
    ensure_available(24.0 * d as f64 * b.cols().max(1) as f64)?;

    // Errors of the transposed problem would name the wrong place.
    let block = Block::of(a.transposed());
    let mut tall = Problem::new(problem.runtime, &block, problem.ridge);
    let options = Options { eps: None, method: Method::Auto, ..*options };
    for stage in [Some(Stage::Gram(Precision::Double)), None] {
        let attempt = factor(&mut tall, stage, &options).and_then(|(revealed, provenance)| {
            Ok((solve_with_factor(problem, &tall, (a, b), &revealed, &options)?, provenance))
        });
        match attempt {
            Ok(outcome) => return Ok(Some(outcome)),
            Err(
                Failure::Fatal(Error::NonFinite { .. }) | Failure::OutOfRange | Failure::NeedsQr,
            ) => break,
            Err(failure) => failure.unless_fatal()?,
        }
    }
    Ok(None)
}

fn factor(
    tall: &mut Problem<'_>,
    stage: Option<Stage>,
    options: &Options<'_>,
) -> Attempt<(RankRevealed, Provenance)> {
    let (revealed, provenance) = match stage {
        Some(stage) => precondition(tall, &stage, options)?,
        None => {
            let triangle = read_triangle(tall, options)?;
            (reveal_exactly(tall, triangle, options.rcond)?, Provenance::DIRECT)
        }
    };
    if tall.scales.is_some() { Err(Failure::OutOfRange) } else { Ok((revealed, provenance)) }
}

fn solve_with_factor(
    problem: &Problem<'_>,
    tall: &Problem<'_>,
    (a, b): (Operand<'_>, Operand<'_>),
    revealed: &RankRevealed,
    options: &Options<'_>,
) -> Attempt<Candidate> {
    let (runtime, p) = (problem.runtime, &revealed.subspace.preconditioner);
    let is_deficient = p.rank() < a.rows();
    if is_deficient && !rank_carries_over(problem, tall, revealed, options)? {
        return Err(Failure::NeedsQr);
    }

    // 1. y ← y + P·Pᵀ(b − A·x − ridge·y) and x = Aᵀy, while the steps shrink.
    let b = b.to_matrix()?;
    let (mut x, mut y) = (Matrix::zeros(a.cols(), b.cols)?, Matrix::zeros(a.rows(), b.cols)?);
    let (mut r, mut last, mut iterations) = (b.copy()?, f64::INFINITY, 0);
    let error = loop {
        add_scaled(&mut r.data, -problem.ridge, &y.data);
        let z = p.apply_transpose(runtime, &r)?;
        let length = |j| norm(x.col(j)).hypot(problem.ridge.sqrt() * norm(y.col(j)));
        let shares =
            (0..b.cols).filter(|&j| norm(z.col(j)) != 0.0).map(|j| norm(z.col(j)) / length(j));
        let error = shares.max_by(f64::total_cmp).unwrap_or(0.0);
        let has_stalled = iterations > 1 && error > 0.25 * last;
        if error <= 8.0 * f64::EPSILON || has_stalled || iterations == MOST_STEPS {
            break error;
        }

        let step = p.apply(runtime, &z)?;
        x = x.plus(product(runtime, &a.transposed(), &step)?)?;
        (y, r) = (y.plus(step)?, residual(problem, &a, &b, &x)?);
        (last, iterations) = (error, iterations + 1);
    };
    let condition = if is_deficient { revealed.subspace.cond } else { p.condition() };
    if error.is_nan() || error > 64.0 * f64::EPSILON * condition {
        return Err(Failure::IllConditioned);
    }

    // 2. Round x. It must fit as well as any could.
    add_scaled(&mut r.data, problem.ridge, &y.data);
    let objective = |r: &Matrix, x: &Matrix, j| {
        dot(r.col(j), r.col(j)) + problem.ridge * dot(x.col(j), x.col(j))
    };
    let best = |j| match (is_deficient, problem.ridge > 0.0) {
        (true, _) => objective(&r, &x, j),
        (false, true) => problem.ridge * dot(y.col(j), b.col(j)),
        (false, false) => 0.0,
    };
    let optima = Vec::from_iter((0..b.cols).map(best));
    if options.precision == Precision::Single {
        x.data.iter_mut().for_each(|value| *value = options.precision.round(*value));
        r = residual(problem, &a, &b, &x)?;
    }
    let columns = Vec::from_iter(optima.into_iter().enumerate().map(|(j, optimum)| Column {
        objective: objective(&r, &x, j),
        length: 0.0,
        tolerance: Tolerance {
            precision: options.precision,
            epsilon: 0.0,
            rhs_norm: norm(b.col(j)),
        },
        unrounded: (optimum, ErrorEstimates::UNMEASURED),
        rounding_error: 0.0,
    }));
    let holds = |c: &Column| {
        let in_range = c.tolerance.rhs_norm == 0.0 || (1e-60..1e60).contains(&c.tolerance.rhs_norm);
        in_range && c.tolerance.ratio(c.residual(), c.unrounded.0.sqrt()) == 1.0
    };
    if !columns.iter().all(holds) {
        return Err(Failure::NeedsQr);
    }

    let r_factor = RFactor { r: revealed.factor.r.clone(), units: units(tall, &revealed.factor) };
    let (rank, r_factor) =
        if problem.ridge > 0.0 { (a.cols(), None) } else { (p.rank(), Some(r_factor)) };
    let cond = if problem.ridge > 0.0 { f64::NAN } else { revealed.subspace.cond };
    Ok(Candidate { x, columns, rank, cond, basis: None, r_factor, iterations, converged: true })
}

fn residual(problem: &Problem<'_>, a: &Operand<'_>, b: &Matrix, x: &Matrix) -> Result<Matrix> {
    let mut r = b.copy()?;
    add_scaled(&mut r.data, -1.0, &product(problem.runtime, a, x)?.data);
    Ok(r)
}

/// T's rank was decided with A's rows scaled, but the policy scales its columns.
fn rank_carries_over(
    problem: &Problem<'_>,
    tall: &Problem<'_>,
    RankRevealed { factor, dependence, subspace }: &RankRevealed,
    options: &Options<'_>,
) -> Result<bool> {
    if options.rcond.is_some() {
        return Ok(problem.ridge == 0.0);
    }
    let floor = Policy::of(&tall.profile).floor() * factor.largest;
    let is_null = dependence.as_ref().is_some_and(|found| found.null_residual() <= floor);
    let sizes = problem.read(Request::Magnitudes(Columns::All))?.data;
    Ok(is_null
        && problem.ridge == 0.0
        && spread(&sizes[..problem.profile.cols]) <= MOST_SPREAD
        && subspace.cond <= MOST_CONDITION)
}
