//! Carries out one stage of a plan: reads a Gram matrix or a sketch, and factors it.

use crate::exec::memory::ensure_available;
use crate::matrix::{Matrix, Precision};
use crate::sketch::{self, Spec};
use crate::solve::api::options::{Method, Options};
use crate::solve::api::solution::Algorithm;
use crate::solve::dense::factor::{Accuracy, Factor, OnBreakdown, calibrate};
use crate::solve::dense::rank::{RankRevealed, reveal, reveal_full_rank, reveal_truncated};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Provenance;
use crate::solve::iterate::Preconditioner;
use crate::solve::plan::Stage;
use crate::solve::problem::Problem;
use crate::source::{Request, longest_gram_sum};

pub fn precondition(
    problem: &mut Problem<'_>,
    stage: &Stage,
    options: &Options<'_>,
) -> Attempt<(RankRevealed, Provenance)> {
    let (d, k) = (problem.profile.cols as f64, problem.profile.rhs as f64);
    ensure_available(32.0 * d * (d + 2.0 * k))?;

    let seed = options.operator.map_or(options.seed, |operator| operator.seed());
    let (attempt, route, sketch) = match stage {
        Stage::Gram(precision) => (from_gram(problem, *precision, options), Algorithm::Gram, None),
        Stage::Sketch(spec) => {
            (from_sketch(problem, spec, options), Algorithm::Sketch, Some((spec.rows, Some(seed))))
        }
        Stage::TruncatedSketch(spec) => {
            (from_truncated(problem, spec, options), Algorithm::Sketch, Some((spec.rows, None)))
        }
    };
    if !matches!(attempt, Ok(_) | Err(Failure::Fatal(_))) {
        let note = format_args!("that cannot resolve a: it is too ill-conditioned, or was unlucky");
        problem.runtime.note(note);
    }

    let method =
        if options.method == Method::Sketch { Method::Sketch } else { Method::Precondition };
    Ok((attempt?, Provenance { method, route, sketch, is_rank_known: true }))
}

fn from_gram(
    problem: &mut Problem<'_>,
    precision: Precision,
    options: &Options<'_>,
) -> Attempt<RankRevealed> {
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

    match precision {
        Precision::Single => {
            let revealed = reveal_full_rank(problem, factor, options.rcond)?;
            let contracts = revealed.subspace.preconditioner.contraction().is_some();
            if contracts { Ok(revealed) } else { Err(Failure::IllConditioned) }
        }
        Precision::Double => reveal_from_gram(problem, factor, options),
    }
}

fn reveal_from_gram(
    problem: &Problem<'_>,
    mut factor: Factor,
    options: &Options<'_>,
) -> Attempt<RankRevealed> {
    // A seeded `eps` answer must come from the route that it always has.
    let is_free = options.eps.is_none() || options.is_unseeded;
    if is_free && calibrate(problem, &mut factor)? {
        return reveal_full_rank(problem, factor, options.rcond);
    }
    let revealed = reveal(problem, factor, options.rcond)?;
    let contracts = revealed.subspace.preconditioner.contraction().is_some();
    if contracts { Ok(revealed) } else { Err(Failure::IllConditioned) }
}

/// S·[A b], and a bound on the distortion of S.
fn read_sketch(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Attempt<(Matrix, f64)> {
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
    Ok((rows, sketch::family(spec.kind)?.distortion(spec, problem.profile.cols)))
}

fn from_truncated(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Attempt<RankRevealed> {
    if options.rcond.is_some() {
        return Err(Failure::RankUndecided);
    }
    let (rows, distortion) = read_sketch(problem, spec, options)?;
    reveal_truncated(
        problem,
        Factor::from_rows(problem, rows, Accuracy::of_sketch(distortion, 1.0))?,
    )
}

fn from_sketch(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Attempt<RankRevealed> {
    let (rows, distortion) = read_sketch(problem, spec, options)?;

    // Cholesky is several times faster than QR, but only good enough when refinement follows.
    if options.method != Method::Sketch {
        match Factor::from_gram_of(problem, rows.view().into(), Precision::Double, Some(distortion))
            .and_then(|factor| reveal_full_rank(problem, factor, options.rcond))
        {
            Ok(revealed) => return Ok(revealed),
            Err(failure) => failure.unless_fatal()?,
        }
    }

    let terms = 8.0 * problem.profile.rows as f64 / spec.rows as f64;
    let factor = Factor::from_rows(problem, rows, Accuracy::of_sketch(distortion, terms))?;
    reveal(problem, factor, options.rcond)
}
