//! R·x = Qᵀb by one Householder QR of [√Λ 0; A b] in cache.
//!
//! This is the fast path for the usual case: finite data of moderate scale, a rank that is plainly
//! full, and a residual that rounding x does not raise. Any other problem is refused.

use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::householder;
use crate::linalg::interleaved::{self, Interleaved, LANES, Lanes};
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::{Upper, dot_with, norm};
use crate::matrix::{Matrix, MatrixView, Operand, Precision};
use crate::solve::api::options::Options;
use crate::solve::api::solution::Solution;
use crate::solve::dense::rank::unscaled_cutoff;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Tolerance, report_backward_stable};
use crate::solve::iterate::is_sensitive;
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::source::{Block, Residual};

/// The condition number up to which one correction is enough, and rounding leaves the residual
/// alone.
const ONE_STEP: f64 = 1e5;

fn is_plainly_full(cond: f64, a: MatrixView<'_>, options: &Options<'_>) -> bool {
    cond * unscaled_cutoff(options.rcond, a.precision().epsilon(), a.shape().1) <= 0.01
}

/// One Householder QR in cache.
pub fn solve_small(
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
    (0..rows - n).for_each(|i| work[(i, i)] = options.ridge_of(i).sqrt());
    let mut norms = Vec::with_capacity(d + k);
    dispatch!(|simd| for column in work.data.chunks(rows) {
        norms.push(dot_with(simd, column, column).sqrt());
    });
    if !norms.iter().all(|norm| WORKING_RANGE.contains(norm)) {
        return Err(Failure::OutOfRange);
    }

    // Factor it, and check the condition number.
    let mut v = vec![0.0; d];
    householder::factor(runtime, &mut work.data, rows, 0, &mut v)?;
    let cond = condition_estimate(Upper(work), &mut v);
    if !is_plainly_full(cond, a, options) {
        return Err(Failure::RankUndecided);
    }

    // Back-substitute.
    let mut x = work.block(0..d, d..d + k)?;
    x.columns_mut().for_each(|column| Upper(work).solve(column));
    let mut residual_norms = Vec::from_iter((d..d + k).map(|j| norm(&work.col(j)[d..])));

    let (precision, epsilon) = (options.precision, a.precision().epsilon());
    let tolerance = |j: usize| Tolerance { precision, epsilon, rhs_norm: norms[d + j] };

    // Refine a sensitive x. Only the condition number with scaled columns counts for that.
    let x_norm =
        |x: &[f64]| x.iter().zip(&norms).map(|(x, by)| (x * by).powi(2)).sum::<f64>().sqrt();
    let sensitive =
        |cond| (0..k).any(|j| is_sensitive(d, cond, x_norm(x.col(j)), residual_norms[j]));
    if options.precision == Precision::Double && sensitive(cond) {
        let scaled = Matrix::from_fn(d, d, |i, j| work[(i, j)] / norms[j])?;
        let condition = condition_estimate(Upper(&scaled), &mut v);
        let hidden =
            |j: usize| tolerance(j).is_lost_to_cancellation(residual_norms[j], x_norm(x.col(j)));
        if condition > ONE_STEP || (0..k).any(hidden) {
            return Err(Failure::IllConditioned);
        }
        if sensitive(condition) {
            let block = Block::new(a.into(), b, None, false, 0)?;
            let problem = Problem::posed(runtime, &block, options)?;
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
            return Err(Failure::IllConditioned);
        }
    }
    Ok(report_backward_stable(x, residual_norms, cond.max(1.0)))
}

/// The same for problems of one shape, side by side. Those that need refining get None.
pub fn solve_side_by_side(
    problems: &[(MatrixView<'_>, MatrixView<'_>); LANES],
    options: &Options<'_>,
    work: &mut Interleaved,
) -> [Option<Solution>; LANES] {
    let ((n, d), k, precision) =
        (problems[0].0.shape(), problems[0].1.shape().1, options.precision);
    work.rows = n + if options.is_penalised() { d } else { 0 };
    work.entries.clear();
    work.entries.resize(work.rows * (d + k), Lanes::default());
    let mut vectors = vec![Lanes::default(); (2 + k) * d + 4 * k];
    let (norms, rest) = vectors.split_at_mut(d + k);
    let (v, rest) = rest.split_at_mut(d);
    let (x, measures) = rest.split_at_mut(d * k);
    let measures = measures.as_chunks_mut::<3>().0;

    let conds = dispatch!(|_simd| {
        // Load [A b] below the penalty's rows, and factor it.
        let top = work.rows - n;
        for (lane, &(a, b)) in problems.iter().enumerate() {
            work.load(lane, (top, 0), a);
            work.load(lane, (top, d), b);
        }
        (0..top).for_each(|i| {
            work.entries[i * work.rows + i] = Lanes([options.ridge_of(i).sqrt(); LANES])
        });
        for (j, norm) in norms.iter_mut().enumerate() {
            *norm = interleaved::norm(work.col(j));
        }
        work.factor(d);

        // Back-substitute and round. Measure ‖D·x‖, the optimal ‖r‖, and ‖R·δx‖ for the rounding
        // δx.
        for (j, (x, [x_norm, optimum, moved])) in x.chunks_mut(d).zip(&mut *measures).enumerate() {
            x.copy_from_slice(&work.col(d + j)[..d]);
            work.solve(x);
            (0..d).for_each(|i| v[i] = x[i] * norms[i]);
            (*x_norm, *optimum) = (interleaved::norm(v), interleaved::norm(&work.col(d + j)[d..]));
            if precision == Precision::Single {
                for (change, x) in v.iter_mut().zip(x) {
                    let rounded = x.map(|value| precision.round(value));
                    *change = rounded - std::mem::replace(x, rounded);
                }
                work.times(v);
                *moved = interleaved::norm(v);
            }
        }
        work.condition(v)
    });

    let mut solutions = [const { None }; LANES];
    for (lane, solution) in solutions.iter_mut().enumerate() {
        let (a, cond) = (problems[lane].0, conds.0[lane]);
        let residual = |[_, optimum, moved]: &[Lanes; 3]| {
            (optimum.0[lane].powi(2) + moved.0[lane].powi(2)).sqrt()
        };
        let stands = |(measures, norm): (&[Lanes; 3], &Lanes)| {
            let tolerance =
                Tolerance { precision, epsilon: a.precision().epsilon(), rhs_norm: norm.0[lane] };
            let (x_norm, optimum) = (measures[0].0[lane], measures[1].0[lane]);
            match precision {
                Precision::Double => !is_sensitive(d, cond, x_norm, optimum),
                Precision::Single => tolerance.ratio(residual(measures), optimum) == 1.0,
            }
        };
        let in_range = norms.iter().all(|norm| WORKING_RANGE.contains(&norm.0[lane]));
        if in_range
            && is_plainly_full(cond, a, options)
            && measures.iter().zip(&norms[d..]).all(stands)
        {
            let x =
                Matrix { data: x.iter().map(|entry| entry.0[lane]).collect(), rows: d, cols: k };
            *solution = Some(report_backward_stable(
                x,
                measures.iter().map(residual).collect(),
                cond.max(1.0),
            ));
        }
    }
    solutions
}
