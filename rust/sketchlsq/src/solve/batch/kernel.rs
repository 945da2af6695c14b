//! Solves the members of one task: side by side where it can, and else by the router.

use super::lanes::Workspace;
use super::member::{Member, Table};
use crate::error::{Error, Result, require};
use crate::exec::runtime::Runtime;
use crate::linalg::interleaved::LANES;
use crate::solve::options::{Method, Options};
use crate::solve::running_qr::solve_reduced;
use crate::solve::solution::Solution;
use crate::solve::statistics::{errors_of_reduced, errors_of_rows, solve_with_errors};
use crate::source::ReducedRows;

/// Entries of [A b] up to which unblocked QR in lanes beats the router.
const MOST_ENTRIES: usize = 1 << 14;
/// Entries of a window up to which the router takes all its rows, and not a triangle for some.
const FEW_ENTRIES: usize = 1 << 11;
/// About how many entries a task reads.
pub(super) const TASK_ENTRIES: usize = 1 << 17;

/// How one member ended.
#[allow(clippy::large_enum_variant, reason = "it is passed on at once, and never stored")]
pub(super) enum Outcome<'a> {
    /// Of full rank, by Householder QR in this lane.
    InLane(&'a Workspace<'a>, usize),
    Routed(Result<Solution>),
    /// It has no row of positive weight.
    Empty,
}

/// `what` names the caller.
pub(super) fn check_options(options: &Options<'_>, what: &str) -> Result<()> {
    options.check_values()?;
    options.refuse_bounds(what)?;
    let is_plain = options.is_direct() && options.eps.is_none();
    require!(
        is_plain,
        "options",
        "{what} is solved directly, and takes only weights, ridge, single_columns, rcond and stderr"
    );
    let weights = options.weights.unwrap_or_default();
    for (row, &weight) in weights.iter().enumerate() {
        // NaN and infinity fail only the problems that they are in.
        require!(
            weight >= 0.0 || weight.is_nan(),
            "weights",
            { index: row },
            "must not be negative, but row {row} has {weight}"
        );
    }
    Ok(())
}

/// The checks of `options` against problems like that of `table`.
pub(super) fn check_table(options: &Options<'_>, table: &Table<'_>) -> Result<()> {
    require!(!options.stderr || table.imaginary.is_none(), "stderr", "needs real data");
    options.check_columns(table.widths().0)
}

/// A measure of a member's work, in entries.
pub(super) fn work(height: usize, (d, k): (usize, usize)) -> usize {
    height.max(d).saturating_mul(d + k).saturating_mul(1 + d / 16).saturating_add(64)
}

pub(super) struct Kernel<'a> {
    runtime: &'a dyn Runtime,
    options: &'a Options<'a>,
    /// d and k of the members that may go in lanes, and their greatest height.
    widths: (usize, usize),
    height: usize,
    lanes: Option<Workspace<'a>>,
}

impl<'a> Kernel<'a> {
    /// For members that mostly have these `widths`, and at most this `height`.
    pub fn new(
        runtime: &'a dyn Runtime,
        options: &'a Options<'a>,
        widths: (usize, usize),
        height: usize,
    ) -> Result<Self> {
        let (d, k) = widths;
        let most = MOST_ENTRIES / d.saturating_add(k).max(1);
        let (suits, height) = (
            (1..=most).contains(&d) && options.check_columns(d).is_ok(),
            height.clamp(d.min(most), most),
        );
        let lanes = suits.then(|| Workspace::new(widths, height, options)).transpose()?;
        Ok(Self { runtime, options, widths, height, lanes })
    }

    /// Tells `report` the outcome of each of up to [`LANES`] `members`, with its place among them.
    pub fn solve(
        &mut self,
        members: &[Member<'_>],
        report: &mut impl FnMut(usize, Outcome<'_>) -> Result<()>,
    ) -> Result<()> {
        let least = if self.options.is_penalised() { 0 } else { self.widths.0 };
        let fits = |member: &&Member<'_>| {
            let table = &member.table;
            table.widths() == self.widths
                && table.b.shape().0 == table.rows()
                && (least..=self.height).contains(&member.height())
        };
        let (runtime, options, mut done) = (self.runtime, self.options, 0);
        while done < members.len() {
            let run = members[done..].iter().take(LANES).take_while(fits).count();
            let Some(lanes) = self.lanes.as_mut().filter(|_| run > 0) else {
                report(done, routed(runtime, &members[done], options))?;
                done += 1;
                continue;
            };
            let members = &members[done..done + run];
            for ((lane, member), is_solved) in members.iter().enumerate().zip(lanes.solve(members))
            {
                let outcome = match member.reduced {
                    _ if is_solved && lanes.lacks_errors(lane) => Outcome::Routed(with_errors(
                        runtime,
                        member,
                        lanes.solution(lane)?,
                        options,
                    )),
                    _ if is_solved => Outcome::InLane(lanes, lane),
                    // One NaN is in many windows, and nobody is told its place.
                    Some(_) if lanes.has_nan(lane) => {
                        Outcome::Routed(Err(Error::Numerical("a window holds NaN")))
                    }
                    // By QR too, so that the route does not depend on why the lanes refused it.
                    _ => routed(runtime, member, &options.method(Method::Direct)),
                };
                report(done + lane, outcome)?;
            }
            done += run;
        }
        Ok(())
    }
}

fn routed<'a>(runtime: &dyn Runtime, member: &Member<'_>, options: &Options<'_>) -> Outcome<'a> {
    match runtime.check().and_then(|()| member.table.check_shapes()) {
        Err(error) => Outcome::Routed(Err(error)),
        // A matrix with no rows at all gets zeros, as from LAPACK.
        Ok(()) if member.table.rows() > 0 && member.is_empty() => Outcome::Empty,
        Ok(()) => Outcome::Routed(by_router(runtime, member, options)),
    }
}

fn by_router(
    runtime: &dyn Runtime,
    member: &Member<'_>,
    options: &Options<'_>,
) -> Result<Solution> {
    let (table, d) = (&member.table, member.table.widths().0);
    let rhs_epsilon = table.precisions().rhs_epsilon;
    if let Some(reduced) = reduced_if_long(runtime, member)? {
        return solve_reduced(runtime, &reduced, d, false, options, rhs_epsilon);
    }
    let own = Options { single_columns: table.single_columns, ..*options };
    table.with_block(runtime, member.rows.clone(), |block| {
        solve_with_errors(runtime, &block, &own, rhs_epsilon)
    })
}

/// Adds the standard errors that the lanes could not show, to the `solution` that they found.
fn with_errors(
    runtime: &dyn Runtime,
    member: &Member<'_>,
    solution: Solution,
    options: &Options<'_>,
) -> Result<Solution> {
    let (table, rhs_epsilon) = (&member.table, member.table.precisions().rhs_epsilon);
    let own = Options { single_columns: table.single_columns, ..*options };
    runtime.check()?;
    let errors = match reduced_if_long(runtime, member)? {
        Some(reduced) => errors_of_reduced(runtime, &reduced, &solution, &own, rhs_epsilon)?,
        None => table.with_block(runtime, member.rows.clone(), |block| {
            errors_of_rows(runtime, &block, &solution, &own, rhs_epsilon)
        })?,
    };
    Ok(Solution { stderr: Some(errors), ..solution })
}

/// O(d) rows that stand for a long window. None for any other member.
fn reduced_if_long(runtime: &dyn Runtime, member: &Member<'_>) -> Result<Option<ReducedRows>> {
    let (d, k) = member.table.widths();
    let middle = match &member.reduced {
        Some(reduced) if member.rows.len().saturating_mul(d + k) > FEW_ENTRIES => reduced,
        _ => return Ok(None),
    };
    let [head, tail] = member.unreduced().map(|rows| member.table.reduce(runtime, rows));
    let (head, tail) = (head?, tail?);
    ReducedRows::stacked(runtime, &[middle.triangle.view(), head.view(), tail.view()], d).map(Some)
}
