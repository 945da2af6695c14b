//! A preconditioner from one pass over A: the Cholesky factor of AᵀA, or the R factor of S·A.
//!
//! The first is cheaper unless d is large, but resolves only κ up to about ε^(−1/2). The second
//! makes κ(A·P) that of the sketch on the range of A, whatever κ(A) is (Rokhlin and Tygert, *A fast
//! randomized algorithm for overdetermined linear least-squares regression*, 2008).

use super::candidates::Preconditioned;
use super::factor::{Accuracy, Factor, OnBreakdown, SINGLE_RANGE, calibrate};
use super::rank::{RankRevealed, reveal, reveal_full_rank, reveal_truncated};
use crate::exec::memory;
use crate::linalg::gram::{DEPTH, GramPrecision, gram};
use crate::linalg::vector::norm;
use crate::matrix::{Matrix, MatrixView, Operand, Output, Precision};
use crate::sketch::{self, Spec};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::Provenance;
use crate::solve::iterate::Preconditioner;
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::solution::Algorithm;
use crate::source::{Request, longest_gram_sum};

/// If it `may_calibrate`, a factor that its error bound rejects gets its error measured instead.
pub fn by_gram(
    problem: &mut Problem<'_>,
    precision: GramPrecision,
    may_calibrate: bool,
    rcond: Option<f64>,
) -> Attempt<Preconditioned> {
    let name = match precision {
        GramPrecision::Integer => "16-bit integers, which a sample of rows allows",
        GramPrecision::Single => "float32, which a sample of rows allows",
        GramPrecision::Double => "float64",
    };
    problem.runtime.note(format_args!(
        "precondition: the Gram matrix costs less than a sketch here; forming it in {name}"
    ));
    let mut factor = match precision {
        GramPrecision::Integer => factor_in_integers(problem)?,
        GramPrecision::Single => factor_gram(problem, Precision::Single, OnBreakdown::GiveUp)?,
        GramPrecision::Double => factor_gram(problem, Precision::Double, OnBreakdown::Shift)?,
    };

    // Calibration assumes that no product has underflowed.
    let is_in_range = factor.norms.iter().all(|norm| SINGLE_RANGE.contains(norm));
    let is_double = precision == GramPrecision::Double;
    let may_calibrate = may_calibrate && (is_in_range || is_double);
    let is_calibrated = may_calibrate && calibrate(problem, &mut factor, precision)?;
    let revealed = if is_double && !is_calibrated {
        reveal(problem, factor, rcond)?
    } else {
        reveal_full_rank(problem, factor, rcond)?
    };
    if !is_calibrated && revealed.subspace.preconditioner.contraction().is_none() {
        return Err(Failure::IllConditioned);
    }
    Ok(Preconditioned { revealed, provenance: Provenance::preconditioned(Algorithm::Gram) })
}

fn factor_gram(
    problem: &mut Problem<'_>,
    precision: Precision,
    on_breakdown: OnBreakdown,
) -> Attempt<Factor> {
    let gram = problem.summary(Request::Gram(precision))?;
    let accuracy = Accuracy::of_gram(precision, longest_gram_sum(&problem.profile), None);
    Factor::from_gram(problem, &gram, accuracy, on_breakdown)
}

/// For a dense A in memory.
fn factor_in_integers(problem: &Problem<'_>) -> Attempt<Factor> {
    let (a, b) = problem.dense_as_given().ok_or(Failure::OutOfRange)?;
    let (gram, d) = (gram(problem.runtime, &a, &b, GramPrecision::Integer)?, a.cols());
    problem.runtime.count_read();
    require_single_range(&gram)?;
    let accuracy = Accuracy::of_gram(Precision::Double, longest_gram_sum(&problem.profile), None);
    let mut factor = Factor::from_gram(problem, &gram, accuracy, OnBreakdown::GiveUp)?;

    // ‖E·D⁻¹‖_F. An entry is also rounded up to four times in `f32`, on its way to an integer.
    let error = |j: usize| gram[(d, j)].sqrt() / factor.norms[j] + 2.0 * f64::from(f32::EPSILON);
    let bound = norm(&Vec::from_iter((0..d).map(error)));
    factor.accuracy = accuracy.perturbed(bound, factor.largest);
    Ok(factor)
}

/// Fails if some column of [A b] with this Gram matrix is not finite, or does not suit `f32`.
fn require_single_range(gram: &Matrix) -> Attempt<()> {
    let is_in_range = |j: usize| SINGLE_RANGE.contains(&gram[(j.min(gram.rows - 1), j)].sqrt());
    if (0..gram.cols).all(is_in_range) { Ok(()) } else { Err(Failure::OutOfRange) }
}

pub fn by_sketch(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Attempt<Preconditioned> {
    let method =
        if options.method == Method::Sketch { Method::Sketch } else { Method::Precondition };
    let seed = options.operator.map_or(options.seed, |operator| operator.seed());
    let sketch = Some((spec.rows, Some(seed)));
    let provenance = Provenance { method, algorithm: Algorithm::Sketch, sketch };
    Ok(Preconditioned { revealed: factor_sketch(problem, spec, options)?, provenance })
}

/// The same for a sketch of fixed seed, which is not reported.
pub fn by_unseeded_sketch(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Attempt<Preconditioned> {
    Ok(Preconditioned {
        revealed: factor_sketch(problem, spec, options)?,
        provenance: unseeded(spec),
    })
}

/// For a dense A in memory and of plainly full rank. `precision` is that of the sketch's own Gram
/// matrix, which is formed again in `f64` if `f32` does not resolve it.
pub fn by_single_sketch(
    problem: &Problem<'_>,
    spec: &Spec,
    precision: Precision,
    rcond: Option<f64>,
) -> Attempt<Preconditioned> {
    let (a, b) = problem.dense_as_given().ok_or(Failure::OutOfRange)?;
    let (runtime, m, d, width) = (problem.runtime, spec.rows, a.cols(), a.cols() + b.cols());
    runtime.note(format_args!(
        "precondition, the cheapest route: {} with {m} rows, in float32",
        spec.kind
    ));

    let (drawn, mut entries) = (sketch::draw(spec)?, memory::zero_matrix::<f32>(m, width)?);
    let (left, right) = entries.split_at_mut(m * d);
    drawn.sketch().accumulate(runtime, &a, 0, Output::F32(left))?;
    drawn.sketch().accumulate(runtime, &b, 0, Output::F32(right))?;
    runtime.count_read();
    let rows = Operand::from(MatrixView::column_major(&entries, m, width)?);
    let (a, b) = (rows.col_range(0..d), rows.col_range(d..width));
    let distortion = Some(sketch::family(spec.kind)?.distortion(spec, d));

    let factored = |precision| {
        let gram = gram(runtime, &a, &b, precision)?;
        require_single_range(&gram)?;
        let accuracy =
            Accuracy::of_gram(precision, (m / DEPTH) as f64, distortion).of_single_sketch();
        reveal_full_rank(
            problem,
            Factor::from_gram(problem, &gram, accuracy, OnBreakdown::GiveUp)?,
            rcond,
        )
    };
    let revealed = match factored(precision) {
        Err(Failure::RankUndecided) if precision == Precision::Single => {
            factored(Precision::Double)
        }
        first => first,
    };
    Ok(Preconditioned { revealed: revealed?, provenance: unseeded(spec) })
}

fn unseeded(spec: &Spec) -> Provenance {
    Provenance { sketch: Some((spec.rows, None)), ..Provenance::preconditioned(Algorithm::Sketch) }
}

/// For a spectrum with no gap. The sketch has a fixed seed, so none is reported.
pub fn by_truncated_sketch(
    problem: &mut Problem<'_>,
    spec: &Spec,
    options: &Options<'_>,
) -> Attempt<Preconditioned> {
    if options.rcond.is_some() {
        return Err(Failure::RankUndecided);
    }
    let (rows, distortion) = read_sketch(problem, spec, options)?;
    let factor = Factor::from_rows(problem, rows, Accuracy::of_sketch(distortion, 1.0))?;
    Ok(Preconditioned { revealed: reveal_truncated(problem, factor)?, provenance: unseeded(spec) })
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

fn factor_sketch(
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
