//! A wide problem with a penalty for each column, for which nothing of size d × d may be formed.
//!
//! Dividing each column by the root of its penalty leaves an ordinary ridge of 1: the standard form S
//! of Tikhonov's problem. The columns F that have next to no penalty are set apart, by the
//! Frisch–Waugh–Lovell theorem.

use crate::error::Result;
use crate::linalg::blas::product;
use crate::linalg::householder::triangularize;
use crate::linalg::operand_product;
use crate::linalg::vector::{Upper, add_scaled, multiply, scaled_norm};
use crate::matrix::{Matrix, Operand};
use crate::solve::api::options::{Method, Options};
use crate::solve::dense::qr::{read_triangle, reveal_exactly};
use crate::solve::finish::{Candidate, Provenance, round_entrywise};
use crate::solve::iterate::Preconditioner;
use crate::solve::iterate::{ErrorEstimates, Refined};
use crate::solve::problem::Problem;
use crate::solve::staged::by_stages;
use crate::solve::wide::in_place as transposed;
use crate::source::{Block, Columns, Design, Residual};

/// Columns up to which QR of the stacked problem is as quick.
const LEAST_COLS: usize = 256;
/// A column this many times the usual length in standard form would swamp the others' digits.
const SWAMPING: f64 = 1e3;
/// A scaled gradient up to this share of ‖r‖ + ‖x‖ is rounding.
const SLOPE: f64 = 1e-11;

pub fn suits(problem: &Problem<'_>, options: &Options<'_>) -> bool {
    let (n, d) = (problem.profile.rows, problem.profile.cols);
    problem.ridges.is_some() && options.rcond.is_none() && n > 0 && d > (2 * n).max(LEAST_COLS)
}

pub fn solve(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<(Candidate, Provenance)> {
    // A plain matrix is read in place. Its largest entries stand in for its columns' lengths.
    let (runtime, n, d, k) =
        (problem.runtime, problem.profile.rows, problem.profile.cols, problem.profile.rhs);
    problem.equilibrate(Columns::All)?;
    let copy;
    let (a, b) = match problem.source.in_memory() {
        Some((Design::Dense(a), b)) if a.plain().is_some() && problem.scales.is_none() => (a, b),
        _ => {
            copy = read_triangle(problem, options)?;
            let both = Operand::from(copy.view());
            (both.col_range(0..d), both.col_range(d..d + k))
        }
    };
    let roots = Vec::from_iter((0..d).map(|j| problem.penalty_root(j)));
    let sizes = Vec::from_iter((0..d).map(|j| problem.magnitude(j) * (n as f64).sqrt()));
    let free = free_columns(&sizes, &roots);
    let mut units = Vec::from_iter(roots.iter().map(|root| root.recip()));
    free.iter().for_each(|&j| units[j] = 0.0);

    // 1. An orthonormal basis F·B, with the rows of F's own penalty, on the x of least norm.
    let mut f = Matrix::zeros(n + free.len(), free.len())?;
    for (place, (column, &j)) in f.columns_mut().zip(&free).enumerate() {
        a.col_range(j..j + 1).load_columns(column, n);
        column[n + place] = roots[j];
    }
    let basis = least_norm_basis(problem, &f)?;
    let below = Matrix::zeros(free.len(), k)?;
    let mut left = product(runtime, f.faer(), basis.faer())?
        .beside(&b.to_matrix()?.stacked(&below)?.data, k)?;

    // 2. C is the ridge fit of S to each column of [F·B b].
    let s = Operand { scales: Some(&units), ..a };
    let (c, provenance, converged) =
        ridge_fit(problem, s, &left.block(0..n, 0..left.cols)?, options)?;

    // 3. What that leaves, with the rows of its penalty, is a small problem for F's part y.
    let fitted = operand_product::product(runtime, &s, &c)?;
    left.columns_mut().enumerate().for_each(|(j, column)| add_scaled(column, -1.0, fitted.col(j)));
    let rank = basis.cols;
    let triangle = triangularize(runtime, left.stacked(&c)?, rank)?;
    let mut y = triangle.block(0..rank, rank..rank + k)?;
    y.columns_mut().for_each(|column| Upper(&triangle).solve(column));

    // 4. x is b's fit, less that of F·B·y.
    let mut x = c.block(0..d, rank..rank + k)?;
    add_scaled(&mut x.data, -1.0, &product(runtime, c.faer().subcols(0, rank), y.faer())?.data);
    let own = product(runtime, basis.faer(), y.faer())?;
    for (j, column) in x.columns_mut().enumerate() {
        multiply(column, &units);
        free.iter().zip(own.col(j)).for_each(|(&i, &value)| column[i] = value);
    }

    // The change of variables can cost digits, so the gradient is checked in the problem's own.
    let norms = Vec::from_iter(sizes.iter().zip(&roots).map(|(size, root)| size.hypot(*root)));
    let (g, objectives) = problem.gradient(&x, Residual::Plain)?;
    let is_flat = |j: usize| {
        let most = SLOPE * (objectives[j].sqrt() + scaled_norm(x.col(j), &norms));
        g.col(j).iter().zip(&norms).all(|(slope, norm)| slope.abs() <= most * norm)
    };
    let (converged, errors) =
        (converged && (0..k).all(is_flat), vec![ErrorEstimates::UNMEASURED; k]);
    let refined = Refined { x, objectives, errors, iterations: 0, converged };
    let candidate = round_entrywise(problem, refined, &norms, options.precision)?;
    Ok((Candidate { rank: d - free.len() + rank, ..candidate }, provenance))
}

fn free_columns(sizes: &[f64], roots: &[f64]) -> Vec<usize> {
    // A column with no penalty gets infinity or NaN.
    let lengths = Vec::from_iter(sizes.iter().zip(roots).map(|(size, root)| size / root));
    let mut known = Vec::from_iter(lengths.iter().copied().filter(|length| length.is_normal()));
    known.sort_unstable_by(f64::total_cmp);
    let most = SWAMPING * known.get(known.len() / 2).map_or(1.0, |usual| usual.max(1.0));
    (0..sizes.len()).filter(|&j| lengths[j].is_nan() || lengths[j] > most).collect()
}

fn least_norm_basis(whole: &Problem<'_>, f: &Matrix) -> Result<Matrix> {
    if f.cols == 0 {
        return Matrix::zeros(0, 0);
    }
    let block = Block::of(f.view().into());
    let mut problem = Problem::new(whole.runtime, &block, 0.0);
    problem.profile.epsilon = whole.profile.epsilon;
    let triangle = triangularize(whole.runtime, f.copy()?, f.cols)?;
    let inverse = reveal_exactly(&problem, triangle, None)?.subspace.preconditioner;
    inverse.apply(whole.runtime, &Matrix::identity(inverse.rank())?)
}

/// With a ridge of 1. It also says whether that converged.
fn ridge_fit(
    whole: &Problem<'_>,
    s: Operand<'_>,
    targets: &Matrix,
    options: &Options<'_>,
) -> Result<(Matrix, Provenance, bool)> {
    let method = if options.method == Method::Direct { Method::Direct } else { Method::Auto };
    let options = Options::new().method(method);
    let block = Block::new(Design::Dense(s), targets.view(), None, false, 0)?;
    if let Some((candidate, provenance)) =
        transposed::solve(&Problem::new(whole.runtime, &block, 1.0), &options)?
    {
        return Ok((candidate.x, provenance, candidate.converged));
    }

    // The other routes may put scales of their own on the columns.
    let formed = s.to_matrix()?;
    let block = Block::new(formed.view().into(), targets.view(), None, false, 0)?;
    let mut problem = Problem::new(whole.runtime, &block, 1.0);
    let (candidate, provenance) = by_stages(&mut problem, &options)?;
    Ok((problem.restore(candidate.x)?, provenance, candidate.converged))
}
