//! Tries the planned stages in turn, and the direct route if none delivers.

use super::factor::{Factor, Fidelity};
use super::options::{Method, Options};
use super::plan::{self, Stage};
use super::problem::Problem;
use super::rank::{Prepared, prepare, prepare_full_rank};
use super::refine::{Goal, Refined, measure, refine};
use super::solution::{Route, Solution};
use super::wide;
use crate::error::{Error, Result};
use crate::linalg::vector::norm;
use crate::matrix::Matrix;
use crate::memory::ensure_available;
use crate::runtime::Runtime;
use crate::sketch::Spec;
use crate::source::{Request, Source};
use crate::view::MatrixView;

/// Solves the problem that `source` holds. Weights are the source's business, not the options'.
pub fn solve(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<Solution> {
    let mut problem = Problem::new(runtime, source, options.ridge);
    options.check(&problem.profile)?;
    let stages = plan::stages(&problem.profile, options, 1.0);
    if options.method == Method::Sketch {
        return match best_of_sketches(&mut problem, &stages, options)? {
            Some(solution) => Ok(solution),
            None => direct(&mut problem, options),
        };
    }
    let mut unconverged = None;
    for stage in &stages {
        let attempt = match run_stage(&mut problem, stage, options) {
            Err(Error::OutOfMemory { .. }) => None,
            attempt => attempt?,
        };
        let Some((prepared, route)) = attempt else { continue };
        let goal = Goal { eps: options.eps, with_rhs: true };
        let refined = refine(&problem, &prepared.preconditioner, prepared.start, goal)?;
        if refined.converged {
            runtime.note(format_args!("converged in {} steps", refined.iterations));
            return route.solution(&problem, refined, options.eps);
        }
        runtime.note(format_args!("no convergence in {} steps", refined.iterations));
        unconverged = route.solution(&problem, refined, options.eps).ok();
    }
    match (direct(&mut problem, options), unconverged) {
        (Err(Error::OutOfMemory { .. }), Some(solution)) => Ok(solution),
        (result, _) => result,
    }
}

/// Reads and factors. None if this stage cannot give a preconditioner to trust.
pub(super) fn run_stage(
    problem: &mut Problem<'_>,
    stage: &Stage,
    options: &Options<'_>,
) -> Result<Option<(Prepared, Route)>> {
    let (d, k) = (problem.profile.cols as f64, problem.profile.rhs as f64);
    ensure_available(32.0 * d * (d + 2.0 * k))?;
    let prepared = match stage {
        Stage::Gram { probe, worth_a_gamble } => {
            from_gram(problem, *probe, *worth_a_gamble, options)?
        }
        Stage::Sketch(spec) => from_sketch(problem, spec, options)?,
    };
    let Some(prepared) = prepared else {
        problem
            .runtime
            .note(format_args!("that cannot resolve a: it is too ill-conditioned, or was unlucky"));
        return Ok(None);
    };
    let route = route(
        if options.method == Method::Sketch { Method::Sketch } else { Method::Precondition },
        &prepared,
    );
    Ok(Some(match stage {
        Stage::Gram { .. } => (prepared, route),
        Stage::Sketch(spec) => {
            (prepared, route.with_sketch(spec, options.operator.map_or(options.seed, |s| s.seed())))
        }
    }))
}

fn route(method: Method, prepared: &Prepared) -> Route {
    Route { method, rank: prepared.preconditioner.rank(), cond: prepared.cond, sketch: None }
}

fn from_gram(
    problem: &mut Problem<'_>,
    probe: bool,
    worth_a_gamble: bool,
    options: &Options<'_>,
) -> Result<Option<Prepared>> {
    let verdict = if probe { sample_allows_single(problem)? } else { None };
    let precisions: &[bool] = match (verdict, worth_a_gamble || !probe) {
        (Some(true), true) => &[true, false],
        (Some(true), false) => &[true],
        (_, true) => &[false],
        (_, false) => &[],
    };
    for &single in precisions {
        let name = if single { "float32, which a sample of rows allows" } else { "float64" };
        problem.runtime.note(format_args!(
            "precondition: the Gram matrix costs less than a sketch here; forming it in {name}"
        ));
        let Some(gram) = problem.summary(Request::Gram { single })? else { continue };
        let Some(factor) = Factor::from_gram(
            problem,
            &gram,
            Fidelity::of_gram(single, problem.profile.longest_sum(), None),
            !single,
        )?
        else {
            continue;
        };
        drop(gram);
        let prepared =
            if single { prepare_full_rank } else { prepare }(problem, &factor, options.rcond)?;
        if let Some(prepared) =
            prepared.filter(|prepared| prepared.preconditioner.contraction().is_some())
        {
            return Ok(Some(prepared));
        }
    }
    Ok(None)
}

/// Whether a few rows are well conditioned and within the range of `f32`. None if there is no sample.
fn sample_allows_single(problem: &Problem<'_>) -> Result<Option<bool>> {
    let Some(sample) = problem.source.sample(2 * problem.profile.cols)? else { return Ok(None) };
    let rows = sample.faer().transpose();
    let in_range = |j: usize| {
        let size = norm(&Vec::from_iter(rows.col(j).iter().step_by(16).copied()));
        size == 0.0 || (1e-10..1e10).contains(&size)
    };
    if sample.rows != problem.profile.cols + problem.profile.rhs || !(0..sample.rows).all(in_range)
    {
        return Ok(Some(false));
    }
    let factor = Factor::from_gram_of(problem, MatrixView::of(rows).into(), true, None)?;
    Ok(Some(factor.is_some_and(|factor| {
        let whole = super::preconditioner::Preconditioner::new(&factor, None, factor.r.clone());
        whole.condition() < 100.0 && factor.norms.iter().all(|norm| (1e-10..1e10).contains(norm))
    })))
}

fn from_sketch(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Result<Option<Prepared>> {
    let why = if options.method == Method::Auto && !options.names_a_sketch() {
        "the cheapest route left"
    } else {
        "as asked"
    };
    let name = if options.method == Method::Sketch { "sketch" } else { "precondition" };
    problem.runtime.note(format_args!("{name}, {why}: {:?} with {} rows", spec.kind, spec.rows));
    let drawn;
    let sketch = match options.operator.filter(|operator| operator.spec() == spec) {
        Some(operator) => operator,
        None => {
            drawn = spec.build()?;
            &*drawn
        }
    };
    let Some(rows) = problem.summary(Request::Sketch(sketch))? else { return Ok(None) };
    let stretch = plan::stretch(spec, problem.profile.cols);
    // Cholesky is several times faster than QR, but only good enough when refinement follows.
    if options.method != Method::Sketch
        && let Some(factor) =
            Factor::from_gram_of(problem, rows.view().into(), false, Some(stretch))?
        && let Some(prepared) = prepare_full_rank(problem, &factor, options.rcond)?
    {
        return Ok(Some(prepared));
    }
    let fidelity =
        Fidelity::of_sketch(stretch, 8.0 * problem.profile.rows as f64 / spec.rows as f64);
    prepare(problem, &Factor::from_rows(problem, rows, false, fidelity)?, options.rcond)
}

/// Sketch and solve, keeping for each right-hand side the trial with the least residual.
fn best_of_sketches(
    problem: &mut Problem<'_>,
    stages: &[Stage],
    options: &Options<'_>,
) -> Result<Option<Solution>> {
    let mut best: Option<(Refined, Route)> = None;
    for stage in stages {
        let Some((prepared, route)) = run_stage(problem, stage, options)? else { continue };
        let trial = measure(problem, &prepared.preconditioner, prepared.start, false)?;
        let Some((kept, _)) = &mut best else {
            best = Some((trial, route));
            continue;
        };
        for j in 0..trial.x.cols {
            if trial.objectives[j] < kept.objectives[j] {
                kept.x.col_mut(j).copy_from_slice(trial.x.col(j));
                (kept.objectives[j], kept.qualities[j]) = (trial.objectives[j], trial.qualities[j]);
            }
        }
    }
    best.map(|(refined, route)| route.solution(problem, refined, options.eps)).transpose()
}

pub(super) fn direct(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Solution> {
    let rows = read_triangle(problem, options)?;
    if let Some(solution) = wide::shortcut(problem, &rows, options)? {
        return Ok(solution);
    }
    let (prepared, route) = factor_exactly(problem, rows, options)?;
    let Prepared { preconditioner, start, .. } = prepared;
    // QR is backward stable as it is. A step gains digits, but only while κ² is far from 1/ε.
    let mut refined = match preconditioner.contraction() {
        Some(share) if share < 1e-3 => {
            refine(problem, &preconditioner, start, Goal { eps: None, with_rhs: true })?
        }
        _ => measure(problem, &preconditioner, start, true)?,
    };
    refined.converged = true;
    route.solution(problem, refined, None)
}

pub(super) fn read_triangle(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Matrix> {
    let (n, d, k) =
        (problem.profile.rows as f64, problem.profile.cols as f64, problem.profile.rhs as f64);
    let why = if options.method == Method::Direct {
        "as asked"
    } else {
        "since no other route is both cheaper and sure"
    };
    problem.runtime.note(format_args!("direct, {why}: QR of all {n} rows"));
    ensure_available(8.0 * (n.min(8.0 * d + 64.0) + 4.0 * n.min(d)) * (d + k) + 32.0 * d * k)?;
    let unresolved = Error::Numerical("a or its weights span too wide a range for float64");
    problem.summary(Request::Triangle)?.ok_or(unresolved)
}

pub(super) fn factor_exactly(
    problem: &Problem<'_>,
    rows: Matrix,
    options: &Options<'_>,
) -> Result<(Prepared, Route)> {
    let factor = Factor::from_rows(problem, rows, true, Fidelity::EXACT)?;
    let prepared = prepare(problem, &factor, options.rcond)?
        .ok_or(Error::Numerical("the rank of a could not be decided"))?;
    let route = route(Method::Direct, &prepared);
    Ok((prepared, route))
}
