//! Many independent problems, shared among threads.

use super::driver::solve;
use super::options::{Method, Options};
use super::problem::WORKING_RANGE;
use super::rank::CUTOFF_EPSILONS;
use super::solution::{Route, Solution};
use crate::error::{Result, require};
use crate::linalg::vector::{Upper, dot_with, norm};
use crate::linalg::{householder, norm_estimate};
use crate::matrix::Matrix;
use crate::operand::Operand;
use crate::runtime::Runtime;
use crate::simd::dispatch;
use crate::source::Block;
use crate::view::MatrixView;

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
    let (options, ((n, d), (_, k))) =
        (options.method(Method::Direct), (problem(0).0.shape(), problem(0).1.shape()));
    crate::memory::ensure_available(count as f64 * (256.0 + 8.0 * (d as f64 + 1.0) * k as f64))?;
    let each = n.saturating_mul(d + k).saturating_mul(4).saturating_add(1024);
    let group = ((1 << 17) / each).max(1);
    let mut results = vec![Err(crate::Error::Interrupted); count];
    runtime.for_each(
        count.saturating_mul(each),
        results.chunks_mut(group).enumerate(),
        |(number, results)| {
            let mut scratch = Matrix::zeros(0, 0)?;
            for (offset, result) in results.iter_mut().enumerate() {
                let (a, b) = problem(number * group + offset);
                *result =
                    solve_small(runtime, a, b, &options, &mut scratch).transpose().unwrap_or_else(
                        || solve(runtime, &Block::new(a.into(), b, None, false, 0)?, &options),
                    );
            }
            runtime.check()
        },
    )?;
    Ok(results)
}

/// Householder QR for the usual case: small, finite, moderate in scale and plainly of full rank.
fn solve_small(
    runtime: &dyn Runtime,
    a: MatrixView<'_>,
    b: MatrixView<'_>,
    options: &Options<'_>,
    work: &mut Matrix,
) -> Result<Option<Solution>> {
    let ((n, d), k) = (a.shape(), b.shape().1);
    let rows = n.saturating_add(if options.ridge > 0.0 { d } else { 0 });
    if b.shape().0 != n || d == 0 || n < d || rows.saturating_mul(d.saturating_add(k)) > SMALL {
        return Ok(None);
    }
    if work.shape() != (rows, d + k) || rows > n {
        *work = Matrix::zeros(rows, d + k)?;
    }
    Operand::from(a).load_columns(&mut work.data, rows);
    Operand::from(b).load_columns(&mut work.data[d * rows..], rows);
    (n..rows).for_each(|i| work[(i, i - n)] = options.ridge.sqrt());
    let mut norms = Vec::with_capacity(d + k);
    dispatch!(|simd| for column in work.data.chunks(rows) {
        norms.push(dot_with(simd, column, column).sqrt());
    });
    if !norms.iter().all(|norm| WORKING_RANGE.contains(norm)) {
        return Ok(None);
    }
    let mut v = vec![0.0; d];
    householder::factor(runtime, &mut work.data, rows, 0, &mut v)?;
    let r = Upper(work);
    let inverse = norm_estimate(&mut v, |v| r.solve(v), |v| r.solve_transposed(v));
    let cond = inverse * norm_estimate(&mut v, |v| r.times(v), |v| r.transpose_times(v));
    // Scaling the columns to equal length raises the condition number by at most √d.
    let cutoff = options.rcond.unwrap_or(CUTOFF_EPSILONS * a.epsilon() * (d as f64).sqrt());
    if cond.is_nan() || cond * cutoff > 0.01 {
        return Ok(None);
    }
    let mut x = work.block(0..d, d..d + k)?;
    x.columns_mut().for_each(|column| r.solve(column));
    let residual_norms = (d..d + k).map(|j| norm(&work.col(j)[d..])).collect();
    Ok(Some(
        Route { method: Method::Direct, rank: d, cond: cond.max(1.0), sketch: None }
            .unmeasured(x, residual_norms),
    ))
}
