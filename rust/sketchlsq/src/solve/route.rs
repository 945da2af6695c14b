//! The router: which routes suit a problem, and the one loop that tries them in order.
//!
//! `solve/mod.rs` draws the decision tree that [`routes`] implements.

use crate::error::{Error, Result};
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::linalg::gram::GramPrecision;
use crate::linalg::tsqr::Reduction;
use crate::matrix::Matrix;
use crate::solve::dense::{self, Preconditioned, Refinement};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, report};
use crate::solve::iterate::Goal;
use crate::solve::options::{Method, Options};
use crate::solve::plan::{self, Stage};
use crate::solve::problem::Problem;
use crate::solve::rank::Policy;
use crate::solve::solution::{Algorithm, Solution};
use crate::solve::units::solve_in_plain_units;
use crate::solve::{bounds, rank, sparse, wide};
use crate::source::{Block, Request, Source};

#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    /// An active-set method on the triangle of [A b].
    Bounded,
    /// For a sparse A with many columns, or an operator.
    Sparse,
    /// For a wide A with a ridge for each column.
    ColumnRidges,
    /// For a large wide A, in place: by Cholesky of A·Aᵀ, or by QR of Aᵀ.
    WideGram,
    WideQr,
    /// For a small A with very many right-hand sides.
    ManyRhs,
    /// The best solution of these sketched problems, with no refinement.
    SketchAndSolve(Vec<Stage>),
    /// Refinement against A, preconditioned by the factor of a Gram matrix or sketch.
    Precondition(Stage),
    /// QR of all of A. It is backward stable, and comes last.
    Qr,
}

/// Whether the answer must stay what this seed has given in every release.
///
/// An approximate answer depends on the route and on where iteration stops. So such a call follows
/// `plan/frozen.rs`, and takes no shortcut that was added later. All other calls may take any
/// route.
pub fn is_frozen(options: &Options<'_>) -> bool {
    !options.is_unseeded && (options.eps.is_some() || options.method == Method::Sketch)
}

/// Solves the problem that `source` holds. The source applies any weights, and not `options`.
pub fn solve(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<Solution> {
    match Block::of_source(source) {
        Some(block) => solve_in_plain_units(runtime, &block, options, |block, options| {
            solve_as_posed(runtime, block, options)
        }),
        None => solve_as_posed(runtime, source, options),
    }
}

fn solve_as_posed(
    runtime: &dyn Runtime,
    source: &dyn Source,
    options: &Options<'_>,
) -> Result<Solution> {
    let mut problem = Problem::posed(runtime, source, options)?;
    let routes = routes(&problem, options, 1.0)?;
    let candidate = best_candidate(&mut problem, &routes, options, Route::solve)?;
    finish(&problem, candidate, options)
}

/// The routes to try, in order. `solves` is how many solves will share one factorisation.
pub fn routes(problem: &Problem<'_>, options: &Options<'_>, solves: f64) -> Result<Vec<Route>> {
    let (profile, mut routes) = (&problem.profile, Vec::new());
    if options.bounds.is_some() {
        return Ok(vec![Route::Bounded]);
    }
    let is_tied_to_sketch = || {
        is_frozen(options)
            && matches!(plan::frozen::stages(profile, options, 1.0)[..], [Stage::Sketch(_), ..])
    };
    if sparse::suits(problem, options, is_tied_to_sketch) {
        routes.push(Route::Sparse);
        if !sparse::has_dense_fallback(profile) {
            return Ok(routes);
        }
    }
    if wide::column_ridges::suits(problem, options) {
        routes.push(Route::ColumnRidges);
    } else {
        routes.extend(dense_routes(problem, options, solves)?);
    }
    Ok(routes)
}

/// Those that hold a dense factor of order min(n, d).
fn dense_routes(problem: &Problem<'_>, options: &Options<'_>, solves: f64) -> Result<Vec<Route>> {
    let mut routes = Vec::new();
    if wide::in_place::suits(problem, options) {
        routes.extend([Route::WideGram, Route::WideQr]);
    }
    if !is_frozen(options) && dense::many_rhs::suits(problem, options) {
        routes.push(Route::ManyRhs);
    }
    let stages = if is_frozen(options) {
        plan::frozen::stages(&problem.profile, options, solves)
    } else {
        plan::by_sample(problem, options, solves)?
    };
    if options.method != Method::Sketch {
        routes.extend(stages.into_iter().map(Route::Precondition));
    } else if !stages.is_empty() {
        routes.push(Route::SketchAndSolve(stages));
    }
    routes.push(Route::Qr);
    Ok(routes)
}

/// What a route hands to [`first_certified`].
pub enum Outcome<T> {
    Certified(T),
    /// With the norm of its measured residuals.
    Uncertified(T, f64),
}

impl Outcome<Solution> {
    pub fn of(solution: Solution) -> Self {
        if solution.converged == Some(true) {
            return Self::Certified(solution);
        }
        let residual = solution.residual_norms.iter().copied().fold(0.0, f64::hypot);
        Self::Uncertified(solution, residual)
    }
}

/// The one fallback loop. It tries `routes` in order, and stops at the first certified outcome.
///
/// If there is none, it returns the outcome of least residual, or else the last route's error.
pub fn first_certified<R, T>(
    routes: &[R],
    mut attempt: impl FnMut(&R) -> Attempt<Outcome<T>>,
) -> Result<T> {
    let (mut best, mut failure) = (None, Failure::IllConditioned);
    for (place, route) in routes.iter().enumerate() {
        if matches!(failure, Failure::NeedsQr) && place + 1 < routes.len() {
            continue;
        }
        match attempt(route) {
            Ok(Outcome::Certified(found)) => return Ok(found),
            Ok(Outcome::Uncertified(found, residual)) => {
                if best
                    .as_ref()
                    .is_none_or(|&(_, least): &(T, f64)| residual <= least || least.is_nan())
                {
                    best = Some((found, residual));
                }
            }
            Err(lack @ Failure::Fatal(Error::OutOfMemory { .. })) => failure = lack,
            Err(other) => failure = other.if_not_fatal()?,
        }
    }
    best.map(|(found, _)| found).ok_or_else(|| failure.into_error())
}

/// [`first_certified`] for routes that give candidates. `problem` is left with the winner's scales.
pub fn best_candidate<R>(
    problem: &mut Problem<'_>,
    routes: &[R],
    options: &Options<'_>,
    run: impl Fn(&R, &mut Problem<'_>, &Options<'_>) -> Attempt<Candidate>,
) -> Result<Candidate> {
    let (candidate, scales) = first_certified(routes, |route| {
        let candidate = run(route, problem, options)?;
        // Sketch-and-solve promises `eps` only with some probability, and so needs no certificate.
        if candidate.meets(options.eps) || candidate.provenance.method == Method::Sketch {
            return Ok(Outcome::Certified((candidate, problem.scales.clone())));
        }
        problem.runtime.note(format_args!("no convergence in {} steps", candidate.iterations));
        let residual = candidate.residual_norms(problem).into_iter().fold(0.0, f64::hypot);
        Ok(Outcome::Uncertified((candidate, problem.scales.clone()), residual))
    })?;
    problem.scales = scales;
    Ok(candidate)
}

/// Settles the rank, and reports.
pub fn finish(
    problem: &Problem<'_>,
    candidate: Candidate,
    options: &Options<'_>,
) -> Result<Solution> {
    if let Some(bounds) = options.bounds {
        // Undoing the scales can take an entry that has underflowed out of its bounds.
        let mut solution = report(problem, candidate, None)?;
        for (i, entry) in solution.x.columns_mut().flat_map(|it| it.iter_mut().enumerate()) {
            *entry = bounds.round_into(i, *entry, options.precision);
        }
        return Ok(solution);
    }
    let candidate = settle_rank(problem, candidate, options)?;
    report(problem, candidate.or_zero(problem, options.eps)?, options.eps)
}

/// A dense route has judged the weighted columns, all at one precision. This allows for the rank
/// that the weights hide, and for the columns that are less precise than the others.
fn settle_rank(
    problem: &Problem<'_>,
    found: Candidate,
    options: &Options<'_>,
) -> Result<Candidate> {
    let is_dense =
        matches!(found.provenance.algorithm, Algorithm::Gram | Algorithm::Sketch | Algorithm::Qr);
    if !is_dense || options.rcond.is_some() {
        return Ok(found);
    }
    let full = rank::restore_hidden_rank(problem, found, options, solve_densely)?;
    if !rank::may_hide_a_dependence(problem, &full) {
        return Ok(full);
    }
    let Some(is_rounded) = rank::rounded_columns(problem)? else { return Ok(full) };

    // Solve again from the triangle, with each column at its own precision.
    let at_own_precisions = |problem: &Problem<'_>, triangle: Matrix| {
        dense::solve_with_rounded_columns(problem, triangle, &is_rounded, options.precision)
    };
    let triangle = problem.read(Request::Triangle(Reduction::Cholesky))?;
    let Some(lower) = at_own_precisions(problem, triangle)? else { return Ok(full) };
    let lower = rank::restore_hidden_rank(problem, lower, options, |even, options| {
        let triangle = dense::qr::read_triangle(even, options)?;
        match at_own_precisions(even, triangle.copy()?)? {
            Some(lower) => Ok(lower),
            None => from_triangle(even, triangle, options),
        }
    })?;
    if lower.rank >= full.rank || !lower.meets(None) {
        return Ok(full);
    }

    let rank = lower.rank;
    problem.runtime.note(format_args!("with each column at its own precision, the rank is {rank}"));
    let lower = Candidate { rounded_columns: Some(is_rounded), ..lower };
    if options.ignores_b_for_rank {
        return Ok(lower);
    }
    Ok(Policy::for_rounded_columns(problem.observed_rows()?).keep_significant(lower, &full, None))
}

/// For the subproblems that routes pose.
fn solve_densely(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<Candidate> {
    let routes = dense_routes(problem, options, 1.0)?;
    best_candidate(problem, &routes, options, Route::solve)
}

/// The part of a route that does not depend on b.
pub enum Factors {
    Dense(Box<Preconditioned>),
    Sparse(Box<sparse::SparseFactors>),
}

impl Factors {
    pub fn solve(&self, problem: &Problem<'_>, options: &Options<'_>) -> Attempt<Candidate> {
        match self {
            Self::Dense(factor) => {
                factor.solve(problem, Refinement::Until(Goal::of(options.eps)), options.precision)
            }
            Self::Sparse(factors) => factors.solve(problem, options.precision),
        }
    }
}

impl Route {
    pub fn solve(&self, problem: &mut Problem<'_>, options: &Options<'_>) -> Attempt<Candidate> {
        match self {
            Self::Bounded => Ok(within_bounds(problem, options)?),
            Self::Sparse => Ok(sparse::solve(problem, options.precision)?.0),
            Self::ColumnRidges => Ok(wide::column_ridges::solve(problem, options, solve_densely)?),
            Self::WideGram => wide::in_place::solve(problem, options, |tall, options| {
                precondition(tall, &Stage::Gram(GramPrecision::Double), options)
            }),
            Self::WideQr => wide::in_place::solve(problem, options, dense::qr::factor),
            Self::ManyRhs => dense::many_rhs::solve(problem, options),
            Self::SketchAndSolve(trials) => {
                dense::sketch_and_solve(problem, trials, options.precision, |problem, stage| {
                    precondition(problem, stage, options)
                })
            }
            Self::Precondition(stage) => {
                let factors = Factors::Dense(precondition(problem, stage, options)?.into());
                let candidate = factors.solve(problem, options)?;
                if candidate.meets(options.eps) {
                    let steps = candidate.iterations;
                    problem.runtime.note(format_args!("converged in {steps} steps"));
                }
                Ok(candidate)
            }
            Self::Qr => {
                let triangle = dense::qr::read_triangle(problem, options)?;
                Ok(from_triangle(problem, triangle, options)?)
            }
        }
    }

    /// None if the route has nothing to keep, and starts afresh for each b.
    pub fn factor(
        &self,
        problem: &mut Problem<'_>,
        options: &Options<'_>,
    ) -> Attempt<Option<Factors>> {
        Ok(match self {
            _ if problem.profile.rows < problem.profile.cols => None,
            Self::Sparse => {
                sparse::solve(problem, options.precision)?.1.map(|it| Factors::Sparse(it.into()))
            }
            Self::Precondition(stage) => {
                Some(Factors::Dense(precondition(problem, stage, options)?.into()))
            }
            Self::Qr => {
                let mut factor = dense::qr::factor(problem, options)?;
                // It has not seen b, so it can serve only as a preconditioner.
                factor.provenance.method = Method::Precondition;
                Some(Factors::Dense(factor.into()))
            }
            Self::Bounded
            | Self::ColumnRidges
            | Self::WideGram
            | Self::WideQr
            | Self::ManyRhs
            | Self::SketchAndSolve(_) => None,
        })
    }
}

/// The triangle of [A b], as accurate as that of Householder QR, and what gave it.
pub fn triangle(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<(Matrix, Algorithm)> {
    let only_qr = options.method == Method::Direct || problem.profile.cols == 0;
    first_certified(&[Algorithm::Gram, Algorithm::Qr][usize::from(only_qr)..], |&how| {
        let triangle = match how {
            Algorithm::Gram => dense::multilevel::multilevel_cholesky(problem)?,
            _ => dense::qr::read_triangle(problem, options)?,
        };
        Ok(Outcome::Certified((triangle, how)))
    })
}

/// The solution without bounds stands if it meets them, since it has the least norm.
fn within_bounds(problem: &mut Problem<'_>, given: &Options<'_>) -> Result<Candidate> {
    let options = Options { eps: None, bounds: None, ..*given };
    let (mut triangle, algorithm) = triangle(problem, &options)?;
    let is_feasible = |problem: &Problem<'_>, free: &Candidate| {
        given.bounds.is_none_or(|bounds| bounds::holds(problem, bounds, &free.x))
    };

    // Refinement takes passes, which are wasted on an x that is not feasible.
    let mut free = match dense::qr::unrefined(problem, &triangle)? {
        Some(free)
            if !is_feasible(problem, &free) && !rank::may_hide_a_dependence(problem, &free) =>
        {
            free
        }
        _ => settle_rank(problem, from_triangle(problem, triangle.copy()?, &options)?, &options)?,
    };
    free.provenance.algorithm = algorithm;
    match given.bounds {
        Some(bounds) if !is_feasible(problem, &free) => {
            if let Some(is_rounded) = &free.rounded_columns {
                dense::make_rounded_columns_exact(problem, &mut triangle, is_rounded)?;
            }
            bounds::solve(problem, (bounds, options.precision), triangle, free)
        }
        _ => Ok(free),
    }
}

/// From the answer to a triangle request, which for a wide A is the rows themselves.
pub fn from_triangle(
    problem: &Problem<'_>,
    triangle: Matrix,
    options: &Options<'_>,
) -> Result<Candidate> {
    if triangle.rows >= problem.profile.cols || problem.ridges.is_some() {
        dense::qr::solve(problem, triangle, options)
    } else if problem.ridge > 0.0 {
        wide::ridge::solve(problem, triangle, options)
    } else {
        wide::by_qr::solve(problem, triangle, options)
    }
}

fn precondition(
    problem: &mut Problem<'_>,
    stage: &Stage,
    options: &Options<'_>,
) -> Attempt<Preconditioned> {
    let (d, k) = (problem.profile.cols as f64, problem.profile.rhs as f64);
    ensure_available(32.0 * d * (d + 2.0 * k))?;
    let attempt = match stage {
        Stage::Gram(precision) => {
            let may_calibrate = !is_frozen(options);
            dense::precondition::by_gram(problem, *precision, may_calibrate, options.rcond)
        }
        Stage::Sketch(spec) => dense::precondition::by_sketch(problem, spec, options),
        Stage::UnseededSketch(spec) => {
            dense::precondition::by_unseeded_sketch(problem, spec, options)
        }
        Stage::SingleSketch(spec, precision) => {
            dense::precondition::by_single_sketch(problem, spec, *precision, options.rcond)
        }
        Stage::TruncatedSketch(spec) => {
            dense::precondition::by_truncated_sketch(problem, spec, options)
        }
    };
    let cause = match &attempt {
        Err(Failure::OutOfRange) => "a column leaves the range of its numbers",
        Err(Failure::IllConditioned) => "its errors are as large as a's least singular value",
        Err(Failure::RankUndecided | Failure::NeedsQr) => {
            "a singular value is near the rank cutoff"
        }
        _ => return attempt,
    };
    problem.runtime.note(format_args!("that factor cannot serve: {cause}"));
    attempt
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::noise;
    use crate::solve::testing::with_problem;

    fn routes_for(n: usize, d: usize, options: Options<'_>) -> Vec<Route> {
        let (a, b) = (noise(n, d, 0), noise(n, 1, 1));
        let mut found = Vec::new();
        with_problem(&a, &b, |problem, _| found = routes(problem, &options, 1.0).unwrap());
        found
    }

    #[test]
    fn each_kind_of_problem_gets_its_routes_with_qr_last() {
        use Route::*;
        let (auto, gram) = (Options::new(), Precondition(Stage::Gram(GramPrecision::Double)));
        assert_eq!(routes_for(20, 3, auto), [Qr]);
        assert_eq!(routes_for(4000, 8, auto), [gram, Qr]);
        assert_eq!(routes_for(4000, 8, auto.method(Method::Direct)), [Qr]);
        assert_eq!(routes_for(8, 40_000, auto), [WideGram, WideQr, Qr]);
        let one_shot = routes_for(4000, 8, auto.method(Method::Sketch).eps(0.5).trials(3));
        assert!(matches!(&one_shot[..], [SketchAndSolve(trials), Qr] if trials.len() == 3));
        let asked = routes_for(4000, 8, auto.method(Method::Precondition));
        assert!(matches!(&asked[..], [Precondition(Stage::Sketch(_)), .., Qr]));
    }

    #[test]
    fn only_a_seeded_approximate_answer_is_frozen() {
        let (exact, rough) = (Options::new(), Options::new().eps(0.1));
        assert!(is_frozen(&rough) && is_frozen(&exact.method(Method::Sketch).sketch_size(9)));
        assert!(!is_frozen(&exact) && !is_frozen(&Options { is_unseeded: true, ..rough }));
    }

    /// Each route is a letter. Gives the winner, and the routes that ran.
    fn run(routes: &str) -> (Result<char>, String) {
        let mut tried = String::new();
        let winner = first_certified(&Vec::from_iter(routes.chars()), |&route| {
            tried.push(route);
            match route {
                'c' => Ok(Outcome::Certified(route)),
                'f' => Err(Failure::IllConditioned),
                'q' => Err(Failure::NeedsQr),
                'm' => Err(Error::OutOfMemory { bytes: 1.0 }.into()),
                'i' => Err(Error::Interrupted.into()),
                _ => Ok(Outcome::Uncertified(route, f64::from(route as u8))),
            }
        });
        (winner, tried)
    }

    #[test]
    fn the_loop_stops_at_a_certificate_and_else_keeps_the_least_residual() {
        assert_eq!(run("f1mcf"), (Ok('c'), "f1mc".into()));
        assert_eq!(run("213m"), (Ok('1'), "213m".into()));
        assert_eq!(run("qffc"), (Ok('c'), "qc".into()));
        assert_eq!(run("1ic"), (Err(Error::Interrupted), "1i".into()));
        assert!(matches!(run("fm").0, Err(Error::OutOfMemory { .. })));
    }
}
