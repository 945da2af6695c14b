//! One problem for each group of a table's rows.

use super::fits::Fits;
use super::kernel::{Kernel, TASK_ENTRIES, check_options, check_table, work};
use super::member::{Member, Selection, Table};
use crate::error::{Result, require_size};
use crate::exec::runtime::Runtime;
use crate::linalg::interleaved::LANES;
use crate::linalg::sort::sorted_rows;
use crate::matrix::Element;
use crate::solve::options::Options;

/// The fits of groups `0..count`. `codes` gives each row's, and a row with any other is left out.
pub fn solve_groups<T: Element>(
    runtime: &dyn Runtime,
    table: &Table<'_>,
    (codes, count): (&[usize], usize),
    options: &Options<'_>,
) -> Result<Fits<T>> {
    check_options(options, "a group")?;
    check_table(options, table)?;
    table.check_shapes()?;
    let (n, options) = (table.rows(), &Options { weights: None, ..*options });
    require_size!(codes.len(), n, "groups", "has {} labels, but a has {n} rows", codes.len());
    let (starts, order) = sorted_rows(runtime, codes, count)?;
    let rows_of = |group: usize| &order[starts[group]..starts[group + 1]];

    // A task has consecutive groups of about equal work in all. The router threads a large one.
    let (mut firsts, mut load, mut total) = (vec![0], 0, 0_usize);
    for group in 0..count {
        let own = work(table.growth() * rows_of(group).len(), table.widths());
        (load, total) = (own.saturating_add(load), total.saturating_add(own));
        if load >= 2 * TASK_ENTRIES || group + 1 == count {
            firsts.push(group + 1);
            load = 0;
        }
    }
    let counts = Vec::from_iter(firsts.windows(2).map(|pair| pair[1] - pair[0]));

    Fits::filled(table, options, &counts, None, |slots| {
        runtime.for_each(
            total.saturating_mul(4),
            firsts.iter().zip(slots),
            |(&first, mut slots)| {
                // Groups of like size share a vector, since the shorter are padded.
                let mut groups = Vec::from_iter(first..first + slots.len());
                groups.sort_by_key(|&group| rows_of(group).len());
                let tallest = groups.last().map_or(0, |&group| rows_of(group).len());
                let mut kernel =
                    Kernel::new(runtime, options, table.widths(), table.growth() * tallest)?;
                for some in groups.chunks(LANES) {
                    let members =
                        Vec::from_iter(some.iter().map(|&group| member(table, rows_of(group))));
                    kernel.solve(&members, &mut |place, outcome| {
                        slots.record(some[place] - first, outcome)
                    })?;
                }
                Ok(())
            },
        )
    })
}

fn member<'a>(table: &'a Table<'a>, rows: &'a [usize]) -> Member<'a> {
    /// The most rows that are asked for ahead of their use.
    const PREFETCHED: usize = 256;
    let rows = match *rows {
        [first, .., last] if last.checked_sub(first) == Some(rows.len() - 1) => {
            Selection::Range(first..last + 1)
        }
        _ => {
            table.prefetch(&rows[..rows.len().min(PREFETCHED)]);
            Selection::Listed(rows)
        }
    };
    Member { table, rows, reduced: None }
}
