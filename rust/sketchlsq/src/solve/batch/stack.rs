//! Problems that each have a table of their own.

use std::ops::Range;

use super::fits::Fits;
use super::kernel::{Kernel, Outcome, TASK_ENTRIES, check_options, check_table, work};
use super::member::{Member, Selection, Table};
use crate::error::{Error, Result, require_size};
use crate::exec::memory::ensure_available;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::linalg::interleaved::LANES;
use crate::matrix::{Element, MatrixView};
use crate::solve::finish::report_empty;
use crate::solve::options::Options;
use crate::solve::solution::Solution;

type Tables<'t, 'a> = &'t (dyn Fn(usize) -> Table<'a> + Sync);

/// The fits of `table(0..count)`, which all have the shapes of `like`.
pub fn solve_stack<'a, T: Element>(
    runtime: &dyn Runtime,
    (count, like): (usize, &Table<'_>),
    table: Tables<'_, 'a>,
    options: &Options<'_>,
) -> Result<Fits<T>> {
    let (each, per_task) = task_size(like, options)?;
    ensure_available(32.0 * count as f64)?;
    let counts = Vec::from_iter(pieces(0..count, per_task).map(|task| task.len()));
    Fits::filled(like, options, &counts, None, |slots| {
        runtime.for_each(
            count.saturating_mul(each),
            pieces(0..count, per_task).zip(slots),
            |(task, mut slots)| {
                run(runtime, like, (task, table), options, |slot, outcome| {
                    slots.record(slot, outcome)
                })
            },
        )
    })
}

/// [`lstsq_batch`](crate::lstsq_batch) on a chosen runtime.
pub fn solve_each(
    runtime: &dyn Runtime,
    problems: &[(MatrixView<'_>, MatrixView<'_>)],
    options: &Options<'_>,
) -> Result<Vec<Result<Solution>>> {
    let Some(&(a, b)) = problems.first() else {
        return check_options(options, "a batch").map(|()| Vec::new());
    };
    let (count, like) = (problems.len(), Table::real(a, b, options));
    let ((each, per_task), (d, k)) = (task_size(&like, options)?, like.widths());
    ensure_available(count as f64 * (256.0 + 8.0 * (d as f64 + 1.0) * k as f64))?;

    let mut rows = 0_usize;
    let starts = Vec::from_iter(problems.iter().map(|(a, _)| {
        let end = rows.saturating_add(a.shape().0);
        std::mem::replace(&mut rows, end)
    }));
    let given = options.weights.map_or(rows, <[f64]>::len);
    require_size!(given, rows, "weights", "has {given} entries, but the problems have {rows} rows");
    let table = |index: usize| {
        let (a, b) = problems[index];
        let weights = options.weights.map(|all| &all[starts[index]..][..a.shape().0]);
        Table::real(a, b, &Options { weights, ..*options })
    };

    let mut results = vec![Err(Error::Interrupted); count];
    let tasks = pieces(0..count, per_task).zip(results.chunks_mut(per_task));
    let options = &Options { weights: None, ..*options };
    runtime.for_each(count.saturating_mul(each), tasks, |(task, results)| {
        let first = task.start;
        run(runtime, &like, (task, &table), options, |slot, outcome| {
            results[slot] = match outcome {
                Outcome::InLane(lanes, lane) => Ok(lanes.solution(lane)?),
                Outcome::Empty => {
                    let (a, b) = problems[first + slot];
                    report_empty(a.shape().1, b.shape().1, options.stderr)
                }
                Outcome::Routed(result) => result.map(Solution::published),
            };
            Ok(())
        })
    })?;
    Ok(results)
}

/// The work of one problem, and how many make a task.
fn task_size(like: &Table<'_>, options: &Options<'_>) -> Result<(usize, usize)> {
    check_options(options, "a batch")?;
    check_table(options, like)?;
    let each = work(like.rows().saturating_mul(like.growth()), like.widths());
    let count = (TASK_ENTRIES / each).max(1);
    Ok((each.saturating_mul(4), if count > 1 { count.next_multiple_of(LANES) } else { 1 }))
}

fn run(
    runtime: &dyn Runtime,
    like: &Table<'_>,
    (task, table): (Range<usize>, Tables<'_, '_>),
    options: &Options<'_>,
    mut report: impl FnMut(usize, Outcome<'_>) -> Result<()>,
) -> Result<()> {
    let mut kernel =
        Kernel::new(runtime, options, like.widths(), like.rows().saturating_mul(like.growth()))?;
    for some in pieces(task.clone(), LANES) {
        // Spare places repeat the last problem, and are not used.
        let tables: [_; LANES] =
            std::array::from_fn(|place| table((some.start + place).min(some.end - 1)));
        let members = tables.each_ref().map(|table| Member {
            rows: Selection::Range(0..table.rows()),
            table,
            reduced: None,
        });
        kernel.solve(&members[..some.len()], &mut |place, outcome| {
            report(some.start - task.start + place, outcome)
        })?;
    }
    Ok(())
}
