//! Stiff problems, whose weights span many orders of magnitude.
//!
//! rank(W^½·A) = rank(A) for positive weights. But beside a very heavy row, the directions that
//! only light rows determine have tiny singular values. So the rank is taken from the same rows
//! with equal weights. The weighted problem is then solved on that subspace by QR with row and
//! column pivoting, which is stable row by row (Powell and Reid, 1969; Cox and Higham, 1998).

use std::sync::Arc;

use crate::error::Result;
use crate::linalg::blas::product;
use crate::linalg::householder::triangularize;
use crate::linalg::pivoted::Pivoted;
use crate::linalg::stiff::stiff_qr;
use crate::linalg::tsqr::Reduction;
use crate::linalg::vector::{
    Upper, equilibrating_power, multiply, norm, normalise, scale_columns_to_unit_norm, scaled_norm,
    scaled_times,
};
use crate::matrix::Matrix;
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::finish::{Candidate, Metric, Provenance, measure_and_round};
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::source::{Columns, Request, Weighting};

/// Weights change σᵢ/σ₁ by at most the square of √(max w ÷ min w). Up to this, they can hide only a
/// direction that is near the cutoff anyway.
const STIFF: f64 = 100.0;

/// Ordinary QR gives a coefficient the errors of the heavy rows, even if its column lies in light
/// ones. This ratio of their weights' roots costs it half its digits. The same goes for a combination
/// of columns, and then the weights raise κ by the inverse of the ratio.
const LIGHT_COLUMN: f64 = 1e-8;

/// ‖A·D⁻¹·z‖ ÷ ‖z‖ up to which a difference z of two solutions counts as a null vector. It is far
/// above any cutoff, since z has the errors of both.
const NULL: f64 = 1e-3;

/// Solves again if the weights are why a dense route has found `candidate` deficient, or nearly.
pub fn restore_hidden_rank(
    problem: &Problem<'_>,
    mut candidate: Candidate,
    options: &Options<'_>,
    solve: impl Fn(&mut Problem<'_>, &Options<'_>) -> Result<Candidate>,
) -> Result<Candidate> {
    let is_deficient = candidate.rank < problem.profile.cols.min(problem.profile.rows);
    let is_nearly_deficient = options.eps.is_none() && LIGHT_COLUMN * candidate.cond > 1.0;
    let least_spread = if is_deficient { STIFF } else { 1.0 / LIGHT_COLUMN };
    if !(is_deficient || is_nearly_deficient) || problem.source.weight_spread() <= least_spread {
        return Ok(candidate);
    }

    // 1. Find the rank, and the subspace of least norm, with equal weights.
    problem.runtime.note(format_args!("the weights may hide rank, so a is examined without them"));
    let ridges;
    let mut equal = Problem::new(problem.runtime, problem.source, 0.0);
    (equal.weighting, equal.profile) = (Weighting::Equal, problem.profile);
    if let Some(given) = problem.ridges {
        ridges = even_ridges(&equal, given)?;
        equal.ridges = Some(&ridges);
    }
    let plain = Options { seed: options.seed, precision: options.precision, ..Options::new() };
    let unweighted = solve(&mut equal, &plain)?;
    let may_have_lost_digits = unweighted.rank == candidate.rank
        && options.eps.is_none()
        && (LIGHT_COLUMN * candidate.cond > unweighted.cond
            || (is_deficient && has_a_light_column(problem, &equal)?));
    if unweighted.rank <= candidate.rank && !may_have_lost_digits {
        return Ok(candidate);
    }

    // 2. Solve the weighted problem there, and take that solution unless it fits worse.
    let stiff = solve_stiff(problem, &equal, &unweighted, options)?;
    let wanted = if may_have_lost_digits {
        gains_at_same_rank(problem, &equal, &candidate.x, &stiff.x)?
    } else {
        vec![true; stiff.x.cols]
    };
    if candidate.take_from(&stiff, |j, ours, theirs| wanted[j] && !theirs.is_worse_than(ours)) {
        return Ok(Candidate { provenance: Provenance::QR, ..candidate });
    }
    Ok(Candidate { rank: unweighted.rank, ..candidate })
}

/// For each right-hand side, whether `new` is shorter than `old`, or fits some rows differently.
///
/// Outliers can spoil the equal weights' subspace. Then `new` is only `old` plus a null vector.
fn gains_at_same_rank(
    problem: &Problem<'_>,
    equal: &Problem<'_>,
    old: &Matrix,
    new: &Matrix,
) -> Result<Vec<bool>> {
    let d = problem.profile.cols;
    let units = Vec::from_iter((0..d).map(|i| problem.scale(i)));
    let triangle = equal.read(Request::Triangle(Reduction::Householder))?;
    let mut r = triangle.block(0..triangle.rows.min(d), 0..d)?;
    let norms = scale_columns_to_unit_norm(&mut r);
    let gains = |j| {
        let entry = |i| (new[(i, j)] - old[(i, j)]) * units[i] / equal.scale(i);
        let change = Vec::from_iter((0..d).map(entry));
        let is_null =
            norm(&scaled_times(&r, &norms, &change)) <= NULL * scaled_norm(&change, &norms);
        !is_null || scaled_norm(new.col(j), &units) < scaled_norm(old.col(j), &units)
    };
    Ok((0..new.cols).map(gains).collect())
}

/// Whether the weights shrink some column far more than another.
fn has_a_light_column(problem: &Problem<'_>, equal: &Problem<'_>) -> Result<bool> {
    let request = Request::Magnitudes(Columns::All);
    let (weighted, even) = (problem.read(request)?.data, equal.read(request)?.data);
    let (mut least, mut most) = (f64::INFINITY, 0.0);
    for j in (0..problem.profile.cols).filter(|&j| even[j] > 0.0) {
        let shrinkage = (weighted[j] / problem.scale(j)) / (even[j] / equal.scale(j));
        (least, most) = (least.min(shrinkage), shrinkage.max(most));
    }
    Ok(least < LIGHT_COLUMN * most)
}

/// A penalty is the weight of one more row, so each that is not zero counts as much as a row of A.
fn even_ridges(equal: &Problem<'_>, ridges: &[f64]) -> Result<Vec<f64>> {
    let magnitudes = equal.read(Request::Magnitudes(Columns::All))?.data;
    let even = |(&ridge, magnitude): (&f64, f64)| {
        if ridge > 0.0 { magnitude.powi(2).clamp(f64::MIN_POSITIVE, f64::MAX) } else { 0.0 }
    };
    Ok(ridges.iter().zip(magnitudes).map(even).collect())
}

fn solve_stiff(
    problem: &Problem<'_>,
    equal: &Problem<'_>,
    unweighted: &Candidate,
    options: &Options<'_>,
) -> Result<Candidate> {
    let (runtime, d, k) = (problem.runtime, problem.profile.cols, problem.profile.rhs);

    // Equilibrate the unweighted columns, so that the norm of a weighted row reflects its weight.
    let magnitudes = equal.read(Request::Magnitudes(Columns::All))?.data;
    let power = |j: usize| equilibrating_power(magnitudes[j]);
    let mut equilibrated =
        Problem::new(runtime, problem.source, problem.ridge).with_ridges(problem.ridges);
    equilibrated.scales = Some((0..d + k).map(|j| power(j) * equal.scale(j)).collect());
    let rows =
        equilibrated.with_penalty_rows(equilibrated.read(Request::Triangle(Reduction::Stiff))?)?;

    // Restrict the rows to the subspace, in those units.
    let mut basis = unweighted.basis.as_ref().map_or_else(|| Matrix::identity(d), Matrix::copy)?;
    let units = Vec::from_iter((0..d).map(|i| 1.0 / power(i)));
    for column in basis.columns_mut() {
        multiply(column, &units);
        normalise(column);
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
    let ratio = |j: usize| problem.scale(j) / equilibrated.scale(j);
    let x = product(runtime, basis.faer(), y.faer())?;
    let x = Matrix::from_fn(d, k, |i, j| x[(i, j)] / ratio(i) * ratio(d + j))?;
    let rows = Matrix::from_fn(rows.rows, d, |i, j| rows[(i, j)] * ratio(j))?;
    let triangle = triangularize(runtime, rows, d)?;
    let mut scaled = triangle.block(0..triangle.rows.min(d), 0..d)?;
    let norms = scale_columns_to_unit_norm(&mut scaled);
    let metric = Metric {
        r: &Arc::new(scaled),
        norms: &norms,
        condition: unweighted.cond,
        error: Some(0.0),
    };
    let cond = if rank > 0 { (r[(0, 0)] / r[(rank - 1, rank - 1)]).abs() } else { f64::NAN };
    Ok(Candidate {
        rank: unweighted.rank,
        cond,
        ..measure_and_round(
            problem,
            metric,
            x,
            Evidence::Proved(Theorem::PivotedQr),
            options.precision,
        )?
    })
}
