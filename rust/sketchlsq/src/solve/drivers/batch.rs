//! Many independent problems, shared among threads.

use super::lstsq::solve;
use super::report::Route;
use crate::error::{Error, Result, require};
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::householder;
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::{Upper, dot_with, norm};
use crate::matrix::{Matrix, MatrixView, Operand};
use crate::solve::options::{Method, Options};
use crate::solve::problem::WORKING_RANGE;
use crate::solve::rank::unscaled_cutoff;
use crate::solve::setback::{Attempt, Setback};
use crate::solve::solution::Solution;
use crate::source::Block;

/// Entries of [A b] up to which one QR in cache beats the general route.
const SMALL: usize = 1 << 15;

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
    solve(runtime, &Block::new(a.into(), b, None, false, 0)?, options)
}

/// Householder QR for the usual case: finite, moderate in scale and plainly of full rank.
fn solve_small(
    runtime: &dyn Runtime,
    a: MatrixView<'_>,
    b: MatrixView<'_>,
    options: &Options<'_>,
    work: &mut Matrix,
) -> Attempt<Solution> {
    // Load [A b] above the penalty's rows.
    let ((n, d), k, rows) = (a.shape(), b.shape().1, work.rows);
    Operand::from(a).load_columns(&mut work.data, rows);
    Operand::from(b).load_columns(&mut work.data[d * rows..], rows);
    (n..rows).for_each(|i| work[(i, i - n)] = options.ridge.sqrt());
    let mut in_range = true;
    dispatch!(|simd| for column in work.data.chunks(rows) {
        in_range &= WORKING_RANGE.contains(&dot_with(simd, column, column).sqrt());
    });
    if !in_range {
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
    let residual_norms = (d..d + k).map(|j| norm(&work.col(j)[d..])).collect();
    let route = Route { method: Method::Direct, rank: d, cond: cond.max(1.0), sketch: None };
    Ok(route.unmeasured(x, residual_norms))
}
