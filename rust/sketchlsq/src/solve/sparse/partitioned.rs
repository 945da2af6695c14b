//! A few numeric columns D beside many sparse ones S, by the Frisch–Waugh–Lovell theorem.
//!
//! Only D can be ill conditioned in the way of a polynomial or a timestamp, which no iteration and no
//! Gram matrix can resolve. So S is fitted to each column of [D b], and what is left of those is a
//! dense problem, with the usual rank policy. This is a block QR factorisation of [S D].

use super::search::{Way, after_brief, attempt};
use super::tall::{finish, refine};
use crate::error::Result;
use crate::linalg::blas::product;
use crate::linalg::householder::{factor, triangularize};
use crate::linalg::tsqr::Reduction;
use crate::linalg::vector::{norm, scaled_norm};
use crate::matrix::{Compressed, Matrix, Operand, Precision};
use crate::solve::dense::factor::{Accuracy, Factor};
use crate::solve::dense::rank::reveal;
use crate::solve::dense::{Refinement, solve_with_factor};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Tolerance};
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::{Analysis, Patience, prepare, shortest_along};
use crate::source::{Block, Design, Request, Residual, structure};

/// Entries of D that may be held for each stored entry of A, and in any case.
const ROOM_PER_ENTRY: usize = 4;
const LEAST_ROOM: usize = 1 << 23;
const MOST_COLS: usize = 256;
/// An indicator of over one row in this many joins components as a constant does.
const LEAST_SHARE: usize = 32;

/// None if A has no numeric columns. After `RankInDoubt`, a constant counts as one: without it, the
/// groups may fall apart into components, whose null spaces are found all at once.
pub fn solve(
    problem: &Problem<'_>,
    lengths: &[f64],
    failure: &Failure,
    precision: Precision,
) -> Attempt<Option<Candidate>> {
    let Some((a, b)) = problem.sparse().filter(|_| problem.scales.is_none()) else {
        return Ok(None);
    };
    let (runtime, n, d, k) = (problem.runtime, a.rows, a.cols(), b.cols());
    let room = a.entry_count().saturating_mul(ROOM_PER_ENTRY).max(LEAST_ROOM) / n;
    let full = if matches!(failure, Failure::RankUndecided) && problem.ridge == 0.0 {
        n / LEAST_SHARE
    } else {
        usize::MAX
    };
    let numeric = structure::numeric_columns(runtime, &a, room.min(MOST_COLS).min(d / 4), full)?;
    let m = numeric.len();
    if m == 0 {
        return Ok(None);
    }
    runtime.note(format_args!("{m} numeric columns are set apart, to be solved for densely"));

    // 1. Split A. S keeps its width, with D's columns empty.
    let mut places = vec![None; d];
    numeric.iter().enumerate().for_each(|(place, &j)| places[j] = Some(place));
    let has_ones = a.ones && places[d - 1].is_none();
    let stored = d - usize::from(has_ones);
    let mut rest =
        Matrix::zeros(n, m)?.beside(&Operand { roots: None, ..b }.to_matrix()?.data, k)?;
    a.unweighted().for_rows(runtime, 0..n, |i, entries| {
        for &(j, value) in entries {
            places[j].inspect(|&place| rest[(i, place)] += value);
        }
    })?;
    let kept = Compressed::gathered(runtime, &a.unweighted(), (n, stored), |i, j| {
        (j < stored && places[j].is_none()).then_some((i, j))
    })?;
    let block = Block::new(Design::Sparse(kept.csr()?), rest.view(), a.roots, has_ones, 0)?;
    let sparse_ridges = problem
        .ridges
        .map(|all| Vec::from_iter((0..d).map(|j| if places[j].is_none() { all[j] } else { 0.0 })));
    let mut sparse =
        Problem::new(runtime, &block, problem.ridge).with_ridges(sparse_ridges.as_deref());
    let sparse_lengths = prepare(&mut sparse)?;

    // 2. C = S⁺·[D b], of least norm.
    let fit = |analysis: Analysis, start| {
        let refined = refine(&sparse, &analysis, start)?;
        if refined.is_backward_stable() {
            Ok((analysis, refined))
        } else {
            Err(Failure::NoConvergence)
        }
    };
    let (analysis, Refined { x: c, iterations, .. }) =
        attempt(&sparse, &sparse_lengths, Way::Iteration(Patience::Brief), fit).or_else(
            |failure| after_brief(&sparse, &sparse_lengths, failure.if_not_fatal()?, fit),
        )?;

    // 3. What is left, with the rows of S's penalty.
    let (s, targets) = sparse.sparse().ok_or(Failure::TooMuchFill)?;
    let mut left = Matrix::zeros(n + if problem.is_penalised() { d } else { 0 }, m + k)?;
    let height = left.rows;
    targets.load_columns(&mut left.data, height);
    s.add_product(runtime, &mut left, -1.0, &c)?;
    for (j, column) in left.columns_mut().enumerate() {
        column[n..]
            .iter_mut()
            .enumerate()
            .for_each(|(i, entry)| *entry = -problem.penalty_root(i) * c[(i, j)]);
    }
    let noise = Vec::from_iter(
        numeric.iter().enumerate().map(|(place, &j)| lengths[j].max(analysis.length(c.col(place)))),
    );
    let dense = solve_dense(problem, &numeric, &left, &noise)?;

    // 4. x is b's fit, less that of D·x_D.
    let lift = |y: &Matrix| -> Result<Matrix> {
        let mut x = product(runtime, c.faer().subcols(0, m), y.faer())?;
        x.data.iter_mut().for_each(|entry| *entry = -*entry);
        (0..y.cols)
            .for_each(|j| numeric.iter().zip(y.col(j)).for_each(|(&i, &value)| x[(i, j)] = value));
        Ok(x)
    };
    let mut x = lift(&dense.x)?.plus(c.block(0..d, m..m + k)?)?;
    let mut objectives = problem.gradient(&x, Residual::Compensated)?.1;

    // 5. Take the least norm along what D adds to the null space, unless that costs the fit.
    if let Some(basis) = dense.basis.as_ref().filter(|_| problem.ridge == 0.0) {
        let weights = Vec::from_iter((0..d).map(|i| f64::from(!problem.is_intercept(i))));
        let shortest =
            shortest_along(runtime, &x, &lift(&complement(problem, basis, &noise)?)?, &weights)?;
        let theirs = problem.gradient(&shortest, Residual::Compensated)?.1;
        for (j, column) in dense.columns.iter().enumerate() {
            let tolerance = Tolerance {
                precision,
                rhs_norm: norm(&b.col_range(j..j + 1).to_matrix()?.data),
                ..column.tolerance
            };
            let fit =
                |objective: f64, x: &Matrix| (objective.sqrt(), scaled_norm(x.col(j), lengths));
            if theirs[j].is_finite()
                && !tolerance.is_worse(fit(theirs[j], &shortest), fit(objectives[j], &x))
            {
                x.col_mut(j).copy_from_slice(shortest.col(j));
                objectives[j] = theirs[j];
            }
        }
    }

    let rank = analysis.nullity().map(|nullity| d - nullity + dense.rank);
    let refined =
        Refined::backward_stable(x, objectives, iterations).certified_if(dense.meets(None));
    Ok(Some(finish(problem, &analysis, refined, (lengths, rank), precision)?))
}

/// Rank is judged beside `noise`, the sizes that each column's rounding errors are relative to.
fn solve_dense(
    whole: &Problem<'_>,
    numeric: &[usize],
    both: &Matrix,
    noise: &[f64],
) -> Attempt<Candidate> {
    let m = noise.len();
    let block = Block::split(both.view(), m, 0)?;
    let ridges = whole.ridges.map(|all| Vec::from_iter(numeric.iter().map(|&j| all[j])));
    let mut problem =
        Problem::new(whole.runtime, &block, whole.ridge).with_ridges(ridges.as_deref());
    problem.profile.epsilon = whole.profile.epsilon;

    let rows = problem.with_penalty_rows(problem.read(Request::Triangle(Reduction::Cholesky))?)?;
    let norms = Vec::from_iter(
        (0..m).map(|j| noise[j].hypot(problem.penalty_root(j)).max(f64::MIN_POSITIVE)),
    );
    let factor =
        Factor::scaled_by(&triangularize(whole.runtime, rows, m)?, norms, Accuracy::EXACT)?;
    solve_with_factor(
        &problem,
        &reveal(&problem, factor, None)?,
        Refinement::IfPossible,
        Precision::Double,
    )
}

/// A basis of the vectors that are orthogonal to `basis`. It is found where the columns have these `norms`.
fn complement(problem: &Problem<'_>, basis: &Matrix, norms: &[f64]) -> Result<Matrix> {
    // QR of [basis I] leaves Qᵀ in the place of I.
    let (m, rank) = basis.shape();
    let mut both = Matrix::from_fn(m, rank + m, |i, j| {
        if j < rank { basis[(i, j)] / norms[i] } else { f64::from(i + rank == j) }
    })?;
    factor(problem.runtime, &mut both.data, m, 0, &mut vec![0.0; rank])?;
    Matrix::from_fn(m, m - rank, |i, j| both[(rank + j, rank + i)] / norms[i])
}
