//! Weights do not lower the rank.
//!
//! Beside a very heavy row, the directions that only light rows determine look null. So the rank is
//! taken from the same rows with equal weights, and the weighted problem is solved on that subspace
//! by a QR factorisation that is stable row by row.

use crate::error::Result;
use crate::linalg::blas::product;
use crate::linalg::pivoted::Pivoted;
use crate::linalg::stiff::stiff_qr;
use crate::linalg::tsqr::Reduction;
use crate::linalg::vector::{Upper, multiply, norm, scale};
use crate::matrix::Matrix;
use crate::solve::api::options::Options;
use crate::solve::dense::factor::{Accuracy, Factor};
use crate::solve::finish::measured::measured;
use crate::solve::finish::{Candidate, Metric, Provenance};
use crate::solve::problem::Problem;
use crate::solve::staged::by_stages;
use crate::source::{Columns, Request, Weighting};

/// The spread of the weights' roots up to which they can hide only a direction near the cutoff.
const STIFF: f64 = 100.0;

/// Whether the weights might be why `answer` is deficient.
pub fn may_hide_rank(problem: &Problem<'_>, rank: usize, options: &Options<'_>) -> bool {
    let most = problem.profile.cols.min(problem.profile.rows);
    rank < most && options.rcond.is_none() && problem.source.weight_spread() > STIFF
}

pub fn restore_hidden_rank(
    problem: &Problem<'_>,
    (mut candidate, provenance): (Candidate, Provenance),
    options: &Options<'_>,
) -> Result<(Candidate, Provenance)> {
    if !may_hide_rank(problem, candidate.rank, options) {
        return Ok((candidate, provenance));
    }

    // 1. Find the rank, and the subspace of least norm, with equal weights.
    problem.runtime.note(format_args!("the weights may hide rank, so a is examined without them"));
    let mut equal = Problem::new(problem.runtime, problem.source, 0.0).with_ridges(problem.ridges);
    equal.weighting = Weighting::Equal;
    let plain = Options { seed: options.seed, precision: options.precision, ..Options::new() };
    let (unweighted, _) = by_stages(&mut equal, &plain)?;
    if unweighted.rank <= candidate.rank {
        return Ok((candidate, provenance));
    }

    // 2. Solve the weighted problem there.
    let stiff = solve_stiff(problem, &equal, &unweighted, options)?;

    // 3. Fit comes first, even here.
    if candidate.take_from(&stiff, |_, ours, theirs| !theirs.is_worse_than(ours)) {
        return Ok((candidate, Provenance::DIRECT));
    }
    Ok((Candidate { rank: unweighted.rank, ..candidate }, provenance))
}

fn solve_stiff(
    problem: &Problem<'_>,
    equal: &Problem<'_>,
    unweighted: &Candidate,
    options: &Options<'_>,
) -> Result<Candidate> {
    let (runtime, d, k) = (problem.runtime, problem.profile.cols, problem.profile.rhs);

    // Read with the unweighted columns brought to like sizes, so that a row's size shows its weight.
    let sizes = equal.read(Request::Magnitudes(Columns::All))?.data;
    let level = |j: usize| {
        if sizes[j] > 0.0 {
            libm::scalbn(1.0, -libm::ilogb(sizes[j]).clamp(-1000, 1000))
        } else {
            1.0
        }
    };
    let mut levelled =
        Problem::new(runtime, problem.source, problem.ridge).with_ridges(problem.ridges);
    levelled.scales = Some((0..d + k).map(|j| level(j) * equal.scale(j)).collect());
    let rows = levelled.with_penalty_rows(levelled.read(Request::Triangle(Reduction::Stiff))?)?;

    // Restrict the rows to the subspace, in those units.
    let mut basis = unweighted.basis.as_ref().map_or_else(|| Matrix::identity(d), Matrix::copy)?;
    let units = Vec::from_iter((0..d).map(|i| 1.0 / level(i)));
    for column in basis.columns_mut() {
        multiply(column, &units);
        let length = norm(column);
        scale(column, 1.0 / length);
    }
    let both = product(runtime, rows.faer().subcols(0, d), basis.faer())?
        .beside(&rows.data[d * rows.rows..], k)?;

    // Factor and back-substitute.
    let Pivoted { r, order, rank } = stiff_qr(runtime, both, basis.cols)?;
    let mut y = Matrix::zeros(basis.cols, k)?;
    for j in 0..k {
        let mut column = r.col(basis.cols + j)[..rank].to_vec();
        Upper(&r).solve(&mut column);
        order.iter().zip(column).for_each(|(&i, value)| y[(i, j)] = value);
    }

    // Go back to the problem's own scales, and finish there.
    let ratio = |j: usize| problem.scale(j) / levelled.scale(j);
    let x = product(runtime, basis.faer(), y.faer())?;
    let x = Matrix::from_fn(d, k, |i, j| x[(i, j)] / ratio(i) * ratio(d + j))?;
    let rows = Matrix::from_fn(rows.rows, d, |i, j| rows[(i, j)] * ratio(j))?;
    let factor =
        Factor::from_rows(&Problem::new(runtime, problem.source, 0.0), rows, Accuracy::EXACT)?;
    let metric = Metric { factor: &factor, condition: unweighted.cond, error: Some(0.0) };
    let cond = if rank > 0 { (r[(0, 0)] / r[(rank - 1, rank - 1)]).abs() } else { f64::NAN };
    Ok(Candidate {
        rank: unweighted.rank,
        cond,
        ..measured(problem, metric, x, options.precision)?
    })
}
