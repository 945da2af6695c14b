//! Carries out one stage of a plan: reads a Gram matrix or a sketch, and factors it.

use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::linalg::vector::norm;
use crate::matrix::{MatrixView, Precision};
use crate::sketch::{self, Spec};
use crate::solve::finish::Course;
use crate::solve::options::{Method, Options};
use crate::solve::plan::{GramPrecision, Stage};
use crate::solve::precondition::{Accuracy, Factor, OnBreakdown, Preconditioner, Triangular};
use crate::solve::problem::Problem;
use crate::solve::rank::{Revealed, reveal, reveal_full_rank};
use crate::solve::setback::{Attempt, Setback};
use crate::solve::solution::Route;
use crate::source::{Request, longest_gram_sum};

/// Column lengths whose products neither overflow nor vanish in `f32`.
const SINGLE_RANGE: std::ops::Range<f64> = 1e-10..1e10;
/// The condition number of a sample up to which a Gram matrix in `f32` still contracts well.
const SINGLE_CONDITION: f64 = 100.0;

pub fn precondition(
    problem: &mut Problem<'_>,
    stage: &Stage,
    options: &Options<'_>,
) -> Attempt<(Revealed, Course)> {
    let (d, k) = (problem.profile.cols as f64, problem.profile.rhs as f64);
    ensure_available(32.0 * d * (d + 2.0 * k))?;

    let seed = options.operator.map_or(options.seed, |operator| operator.seed());
    let (attempt, route, sketch) = match stage {
        Stage::Gram(precision) => (from_gram(problem, *precision, options), Route::Gram, None),
        Stage::Sketch(spec) => {
            (from_sketch(problem, spec, options), Route::Sketch, Some((spec.rows, seed)))
        }
    };
    if !matches!(attempt, Ok(_) | Err(Setback::Fatal(_))) {
        let note = format_args!("that cannot resolve a: it is too ill-conditioned, or was unlucky");
        problem.runtime.note(note);
    }

    let method =
        if options.method == Method::Sketch { Method::Sketch } else { Method::Precondition };
    Ok((attempt?, Course { method, route, sketch }))
}

fn from_gram(
    problem: &mut Problem<'_>,
    plan: GramPrecision,
    options: &Options<'_>,
) -> Attempt<Revealed> {
    if plan != GramPrecision::Double && sample_allows_single(problem)? {
        match from_gram_in(problem, Precision::Single, options) {
            Ok(revealed) => return Ok(revealed),
            Err(setback) => setback.unless_fatal()?,
        }
    }
    if plan == GramPrecision::Single {
        return Err(Setback::IllConditioned);
    }
    from_gram_in(problem, Precision::Double, options)
}

fn from_gram_in(
    problem: &mut Problem<'_>,
    precision: Precision,
    options: &Options<'_>,
) -> Attempt<Revealed> {
    let (name, on_breakdown) = match precision {
        Precision::Single => ("float32, which a sample of rows allows", OnBreakdown::GiveUp),
        Precision::Double => ("float64", OnBreakdown::Shift),
    };
    problem.runtime.note(format_args!(
        "precondition: the Gram matrix costs less than a sketch here; forming it in {name}"
    ));

    let gram = problem.summary(Request::Gram(precision))?;
    let accuracy = Accuracy::of_gram(precision, longest_gram_sum(&problem.profile), None);
    let factor = Factor::from_gram(problem, &gram, accuracy, on_breakdown)?;
    drop(gram);

    let revealed = match precision {
        Precision::Single => reveal_full_rank(problem, factor, options.rcond)?,
        Precision::Double => reveal(problem, factor, options.rcond)?,
    };
    let contracts = revealed.prepared.preconditioner.contraction().is_some();
    if contracts { Ok(revealed) } else { Err(Setback::IllConditioned) }
}

/// Whether a few rows can be had, and are well conditioned and within the range of `f32`.
fn sample_allows_single(problem: &Problem<'_>) -> Result<bool> {
    let Some(sample) = problem.source.sample(2 * problem.profile.cols)? else { return Ok(false) };
    let rows = sample.faer().transpose();
    let in_range = |j: usize| {
        let size = norm(&Vec::from_iter(rows.col(j).iter().step_by(16).copied()));
        size == 0.0 || SINGLE_RANGE.contains(&size)
    };
    if sample.rows != problem.profile.cols + problem.profile.rhs || !(0..sample.rows).all(in_range)
    {
        return Ok(false);
    }

    match Factor::from_gram_of(problem, MatrixView::of(rows).into(), Precision::Single, None) {
        Ok(factor) => Ok(Triangular::whole(&factor).condition() < SINGLE_CONDITION
            && factor.norms.iter().all(|norm| SINGLE_RANGE.contains(norm))),
        Err(setback) => setback.unless_fatal().map(|()| false),
    }
}

fn from_sketch(problem: &mut Problem<'_>, spec: &Spec, options: &Options<'_>) -> Attempt<Revealed> {
    let chosen = options.method == Method::Auto && !options.names_a_sketch();
    let why = if chosen { "the cheapest route left" } else { "as asked" };
    let name = if options.method == Method::Sketch { "sketch" } else { "precondition" };
    problem.runtime.note(format_args!("{name}, {why}: {} with {} rows", spec.kind, spec.rows));

    // Draw S, unless the caller has, and read S·[A b].
    let drawn;
    let sketch = match options.operator.filter(|operator| operator.spec() == spec) {
        Some(operator) => operator,
        None => {
            drawn = sketch::draw(spec)?;
            drawn.sketch()
        }
    };
    let rows = problem.summary(Request::Sketch(sketch))?;
    let distortion = sketch::family(spec.kind)?.distortion(spec, problem.profile.cols);

    // Cholesky is several times faster than QR, but only good enough when refinement follows.
    if options.method != Method::Sketch {
        match Factor::from_gram_of(problem, rows.view().into(), Precision::Double, Some(distortion))
            .and_then(|factor| reveal_full_rank(problem, factor, options.rcond))
        {
            Ok(revealed) => return Ok(revealed),
            Err(setback) => setback.unless_fatal()?,
        }
    }

    let terms = 8.0 * problem.profile.rows as f64 / spec.rows as f64;
    let factor = Factor::from_rows(problem, rows, Accuracy::of_sketch(distortion, terms))?;
    reveal(problem, factor, options.rcond)
}
