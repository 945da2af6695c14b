//! Shares a batch among threads, and chooses a kernel for each problem.

use super::small::{solve_side_by_side, solve_small};
use crate::error::{Error, Result, require};
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::linalg::interleaved::{Interleaved, LANES};
use crate::matrix::{Matrix, MatrixView};
use crate::solve::api::options::Options;
use crate::solve::api::solution::Solution;
use crate::solve::route::solve;
use crate::source::Block;

/// Entries of [A b] up to which one QR in cache beats the general route.
const SMALL: usize = 1 << 15;
/// The same, for which a vector of problems stays in the first-level cache, or nearly.
const TINY: usize = 1 << 10;

/// [`lstsq_batch`](crate::lstsq_batch) on a chosen runtime, for the pairs `problem(0..count)`.
pub fn solve_batch<'a>(
    runtime: &dyn Runtime,
    count: usize,
    problem: &(dyn Fn(usize) -> (MatrixView<'a>, MatrixView<'a>) + Sync),
    options: &Options<'_>,
) -> Result<Vec<Result<Solution>>> {
    options.check_values()?;
    options.refuse_bounds("a batch")?;
    require!(
        options.is_direct() && options.eps.is_none() && options.weights.is_none(),
        "options",
        "a batch is solved directly, and takes only ridge and rcond"
    );
    if count == 0 {
        return Ok(Vec::new());
    }

    // Tasks take groups of problems, sized by the first.
    let ((n, d), (_, k)) = (problem(0).0.shape(), problem(0).1.shape());
    options.check_ridges(d)?;
    ensure_available(count as f64 * (256.0 + 8.0 * (d as f64 + 1.0) * k as f64))?;
    let each = n.saturating_mul(d + k).saturating_mul(4).saturating_add(1024);
    let is_tiny = (1..=n).contains(&d) && n.saturating_mul(d + k) <= TINY;
    let group = ((1 << 17) / each).max(1).next_multiple_of(if is_tiny { LANES } else { 1 });

    let mut results = vec![Err(Error::Interrupted); count];
    let groups = results.chunks_mut(group).enumerate();
    runtime.for_each(count.saturating_mul(each), groups, |(number, results)| {
        let (mut scratch, mut lanes) =
            (Matrix::zeros(0, 0)?, Interleaved { entries: Vec::new(), rows: 0 });
        for (results, first) in results.chunks_mut(LANES).zip((number * group..).step_by(LANES)) {
            // Spare lanes repeat the last problem.
            let problems = std::array::from_fn(|lane| problem(first + lane.min(results.len() - 1)));
            let is_alike = problems.iter().all(|(a, b)| (a.shape(), b.shape()) == ((n, d), (n, k)));
            let solved = if is_tiny && is_alike {
                solve_side_by_side(&problems, options, &mut lanes)
            } else {
                Default::default()
            };
            for ((result, solved), (a, b)) in results.iter_mut().zip(solved).zip(problems) {
                *result =
                    solved.map_or_else(|| solve_one(runtime, a, b, options, &mut scratch), Ok);
            }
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
    options.check_ridges(d)?;
    let rows = n.saturating_add(if options.is_penalised() { d } else { 0 });
    if b.shape().0 == n && (1..=n).contains(&d) && rows.saturating_mul(d.saturating_add(k)) <= SMALL
    {
        if scratch.shape() != (rows, d + k) || rows > n {
            *scratch = Matrix::zeros(rows, d + k)?;
        }
        match solve_small(runtime, a, b, options, scratch) {
            Ok(solution) => return Ok(solution),
            Err(failure) => failure.unless_fatal()?,
        }
    }
    let block = Block::new(a.into(), b, None, false, 0)?;
    solve(runtime, &block, options).map(Solution::published)
}
