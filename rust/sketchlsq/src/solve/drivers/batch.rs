//! Many independent problems, shared among threads.

use super::lstsq::solve;
use crate::error::{Error, Result, require};
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::householder;
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::{Upper, dot_with, norm};
use crate::matrix::{Matrix, MatrixView, Operand, Precision};
use crate::solve::finish::Tolerance;
use crate::solve::iterate::is_sensitive;
use crate::solve::options::{Method, Options};
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::solve::rank::unscaled_cutoff;
use crate::solve::setback::{Attempt, Setback};
use crate::solve::solution::Solution;
use crate::source::{Block, Residual};

/// Entries of [A b] up to which one QR in cache beats the general route.
const SMALL: usize = 1 << 15;

/// The condition number up to which one correction is enough, and rounding leaves the residual alone.
const ONE_STEP: f64 = 1e5;

/// [`lstsq_batch`](crate::lstsq_batch) on a chosen runtime, for the pairs `problem(0..count)`.
pub fn solve_batch<'a>(
    runtime: &dyn Runtime,
    count: usize,
    problem: &(dyn Fn(usize) -> (MatrixView<'a>, MatrixView<'a>) + Sync),
    options: &Options<'_>,
) -> Result<Vec<Result<Solution>>> {
    options.check_values()?;
    let plain = options.eps.is_none() && options.weights.is_none() && !options.names_a_sketch();
    let direct = matches!(options.method, Method::Auto | Method::Direct);
    require!(
        plain && direct,
        "options",
        "a batch is solved directly, and takes only ridge and rcond"
    );
    if count == 0 {
        return Ok(Vec::new());
    }

    // Tasks take groups of problems, sized by the first.
    let ((n, d), (_, k)) = (problem(0).0.shape(), problem(0).1.shape());
    ensure_available(count as f64 * (256.0 + 8.0 * (d as f64 + 1.0) * k as f64))?;
    let each = n.saturating_mul(d + k).saturating_mul(4).saturating_add(1024);
    let group = ((1 << 17) / each).max(1);

    let options = options.method(Method::Direct);
    let mut results = vec![Err(Error::Interrupted); count];
    let groups = results.chunks_mut(group).enumerate();
    runtime.for_each(count.saturating_mul(each), groups, |(number, results)| {
        let mut scratch = Matrix::zeros(0, 0)?;
        for (offset, result) in results.iter_mut().enumerate() {
            let (a, b) = problem(number * group + offset);
            *result = solve_one(runtime, a, b, &options, &mut scratch);
        }
        runtime.check()
    })?;
    Ok(results)
}

fn solve_one(
    runtime: &dyn Runtime,
    a: MatrixView<'_>,
    b: MatrixView<'_>,
    options: &Options<'_>,
    scratch: &mut Matrix,
) -> Result<Solution> {
    let ((n, d), k) = (a.shape(), b.shape().1);
    let rows = n.saturating_add(if options.ridge > 0.0 { d } else { 0 });
    if b.shape().0 == n && (1..=n).contains(&d) && rows.saturating_mul(d.saturating_add(k)) <= SMALL
    {
        if scratch.shape() != (rows, d + k) || rows > n {
            *scratch = Matrix::zeros(rows, d + k)?;
        }
        match solve_small(runtime, a, b, options, scratch) {
            Ok(solution) => return Ok(solution),
            Err(setback) => setback.unless_fatal()?,
        }
    }
    let block = Block::new(a.into(), b, None, false, 0)?;
    Ok(Solution { stand_in: None, ..solve(runtime, &block, options)? })
}

/// Householder QR for the usual case, in which the finishing step would have nothing to do: the data
/// are finite and moderate in scale, the rank is plainly full, and x is not spoilt by rounding.
fn solve_small(
    runtime: &dyn Runtime,
    a: MatrixView<'_>,
    b: MatrixView<'_>,
    options: &Options<'_>,
    work: &mut Matrix,
) -> Attempt<Solution> {
    // Load [A b] below the penalty's rows.
    let ((n, d), k, rows) = (a.shape(), b.shape().1, work.rows);
    Operand::from(a).load_columns(&mut work.data[rows - n..], rows);
    Operand::from(b)
        .load_columns(&mut work.data[(d * rows + rows - n).min(rows * (d + k))..], rows);
    (0..rows - n).for_each(|i| work[(i, i)] = options.ridge.sqrt());
    let mut norms = Vec::with_capacity(d + k);
    dispatch!(|simd| for column in work.data.chunks(rows) {
        norms.push(dot_with(simd, column, column).sqrt());
    });
    if !norms.iter().all(|norm| WORKING_RANGE.contains(norm)) {
        return Err(Setback::LostColumn);
    }

    // Factor it, and check the condition number.
    let mut v = vec![0.0; d];
    householder::factor(runtime, &mut work.data, rows, 0, &mut v)?;
    let cond = condition_estimate(Upper(work), &mut v);
    if cond.is_nan() || cond * unscaled_cutoff(options.rcond, a.precision().epsilon(), d) > 0.01 {
        return Err(Setback::RankInDoubt);
    }

    // Back-substitute.
    let mut x = work.block(0..d, d..d + k)?;
    x.columns_mut().for_each(|column| Upper(work).solve(column));
    let mut residual_norms = Vec::from_iter((d..d + k).map(|j| norm(&work.col(j)[d..])));

    let (precision, epsilon) = (options.precision, a.precision().epsilon());
    let tolerance = |j: usize| Tolerance { precision, epsilon, rhs_norm: norms[d + j] };

    // Refine a sensitive x. Columns in unlike units raise the condition number, but do not count.
    let length =
        |x: &[f64]| x.iter().zip(&norms).map(|(x, by)| (x * by).powi(2)).sum::<f64>().sqrt();
    let sensitive =
        |cond| (0..k).any(|j| is_sensitive(d, cond, length(x.col(j)), residual_norms[j]));
    if options.precision == Precision::Double && sensitive(cond) {
        let scaled = Matrix::from_fn(d, d, |i, j| work[(i, j)] / norms[j])?;
        let condition = condition_estimate(Upper(&scaled), &mut v);
        let hidden = |j: usize| tolerance(j).hides_residual(residual_norms[j], length(x.col(j)));
        if condition > ONE_STEP || (0..k).any(hidden) {
            return Err(Setback::IllConditioned);
        }
        if sensitive(condition) {
            let block = Block::new(a.into(), b, None, false, 0)?;
            let problem = Problem::new(runtime, &block, options.ridge);
            let (mut g, _) = problem.gradient(&x, Residual::Compensated)?;
            for column in g.columns_mut() {
                Upper(work).solve_transposed(column);
                Upper(work).solve(column);
            }
            x = x.plus(g)?;
        }
    }

    // Round.
    for (j, column) in
        x.columns_mut().enumerate().filter(|_| options.precision == Precision::Single)
    {
        for (change, value) in v.iter_mut().zip(column) {
            let rounded = options.precision.round(*value);
            *change = rounded - std::mem::replace(value, rounded);
        }
        Upper(work).times(&mut v);
        let optimum = residual_norms[j];
        residual_norms[j] = optimum.hypot(norm(&v));
        if tolerance(j).ratio(residual_norms[j], optimum) != 1.0 {
            return Err(Setback::IllConditioned);
        }
    }
    Ok(Solution::direct(x, residual_norms, Some(cond.max(1.0))))
}
