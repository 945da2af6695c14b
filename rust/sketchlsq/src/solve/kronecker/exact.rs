//! The routes for an exact Kronecker problem, and their order.

use super::diagonal::Design;
use super::factor::Axis;
use super::rounded::solve_at_own_precisions;
use crate::error::{Error, Result, require, require_size};
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, MatrixView, Operand};
use crate::solve::evidence::Theorem;
use crate::solve::failure::Failure;
use crate::solve::finish::{Candidate, report_columns};
use crate::solve::options::{Method, Options};
use crate::solve::rank::Policy;
use crate::solve::route::{Outcome, first_certified, solve};
use crate::solve::solution::{Algorithm, Solution};
use crate::source::{
    Block, Columns, Observed, Request, Scaling, Source, Summary, TRIANGLE_EPSILON,
};
use crate::tensor::projection::{Projection, project};

/// Multiplications up to which QR of the whole product takes a few hundredths of a second.
pub const SMALL_PRODUCT: f64 = (1 << 26) as f64;
/// A condition number beyond which refinement against the product itself gains digits.
pub const SENSITIVE: f64 = 100.0;
/// Unknowns up to which the dense solver takes no more than a second or two on ⊗Rᵢ.
pub const DENSE_CORE: usize = 1024;

enum Route {
    /// The closed form from the factors' SVDs.
    ByFactors,
    /// The dense solver, on the product itself or on the product of the triangles.
    Formed,
    FormedCore,
    /// Truncated and damped SVDs.
    Regularised,
}

/// `b` has a row for each row of the product. Of `options`, the ridge and the precisions count.
pub fn solve_kronecker(
    runtime: &dyn Runtime,
    factors: &[MatrixView<'_>],
    b: MatrixView<'_>,
    options: &Options<'_>,
) -> Result<Solution> {
    let shape = check(factors, b, options)?;
    let solve = |factors: &[MatrixView<'_>]| at_one_precision(runtime, factors, shape, b, options);
    match options.single_columns {
        Some(is_single) => solve_at_own_precisions(runtime, factors, b, is_single, solve),
        None => solve(factors),
    }
}

fn at_one_precision(
    runtime: &dyn Runtime,
    factors: &[MatrixView<'_>],
    (height, width): (usize, usize),
    b: MatrixView<'_>,
    options: &Options<'_>,
) -> Result<Solution> {
    let k = b.shape().1;
    let epsilon = factors.iter().map(|factor| factor.precision().epsilon()).fold(0.0, f64::max);
    let core_epsilon = epsilon.max(TRIANGLE_EPSILON);
    let dense = Options { ridge: options.ridge, precision: options.precision, ..Options::new() };
    let on_whole = || {
        let copies = factors.iter().map(|&factor| Operand::from(factor).to_matrix());
        let a = formed(copies.collect::<Result<Vec<_>>>()?.iter())?;
        let block = Block::new(a.view().into(), b, None, false, 0)?;
        let source = Summary { block, epsilon, summarised_rows: None };
        solve(runtime, &source, &dense.method(Method::Direct))
    };
    if height == 0 || width == 0 {
        return on_whole();
    }

    // 1. Factor each factor, and make one pass over b.
    let axes =
        factors.iter().map(|&factor| Axis::new(runtime, factor, core_epsilon, options.ridge > 0.0));
    let axes = axes.collect::<Result<Vec<_>>>()?;
    let projection = if k == 0 {
        Projection {
            core: Matrix::zeros(axes.iter().map(|axis| axis.r.rows).product(), 0)?,
            outside: vec![],
        }
    } else {
        project(runtime, &Vec::from_iter(axes.iter().map(|axis| axis.q.faer())), b)?
    };
    if !projection.outside.iter().all(|norm| norm.is_finite()) {
        let alone = Block::new(b.col_range(0..0).into(), b, None, false, 0)?;
        alone.read(runtime, Request::Magnitudes(Columns::Rhs), Scaling::default())?;
        return Err(Error::Numerical("the norm of b overflows float64: rescale it"));
    }
    let policy = Policy { epsilon: core_epsilon, rows: Observed::alike(height) };
    let design = Design {
        runtime,
        axes,
        projection,
        policy,
        ridge: dense.ridge,
        precision: dense.precision,
    };
    if design.axes.iter().any(|axis| axis.reduced.values.is_empty()) {
        return of_zeros(&design, width);
    }

    // 2. A small product is formed at once if that is more accurate.
    let is_small = height as f64 * width as f64 * (width as f64 + 16.0) <= SMALL_PRODUCT;
    let routes: &[Route] = match width {
        _ if is_small && design.smallest() * SENSITIVE < 1.0 => &[Route::Formed],
        _ if is_small => &[Route::ByFactors, Route::Formed],
        ..=DENSE_CORE => &[Route::ByFactors, Route::FormedCore],
        _ => &[Route::ByFactors, Route::Regularised],
    };
    let solution = first_certified(routes, |route| {
        let solution = match route {
            Route::ByFactors => {
                let solution = report_columns(design.by_factors(0.0)?, None);
                if solution.converged != Some(true) || !design.is_rank_separable()? {
                    let why = "the product is too ill-conditioned to be solved factor by factor";
                    runtime.note(format_args!("{why}"));
                    return Err(Failure::IllConditioned);
                }
                solution
            }
            Route::Formed => on_whole()?,
            Route::FormedCore => on_core(&design, &dense)?,
            Route::Regularised => report_columns(design.regularised()?, None),
        };
        Ok(Outcome::of(solution))
    })?;
    let too_large =
        Error::Numerical("the solution is too large for float64: rescale the factors or b");
    if solution.x.is_finite() { Ok(solution) } else { Err(too_large) }
}

/// Gives the shape of the product.
fn check(
    factors: &[MatrixView<'_>],
    b: MatrixView<'_>,
    options: &Options<'_>,
) -> Result<(usize, usize)> {
    options.check_values()?;
    options.refuse_bounds("a Kronecker design")?;
    options.refuse_stderr()?;
    let is_plain = options.weights.is_none() && options.rcond.is_none() && options.ridges.is_none();
    require!(
        is_plain && options.is_direct(),
        "options",
        "a Kronecker design is solved exactly, and takes only ridge and single_columns"
    );
    require!(
        factors.len() >= 2,
        "factors",
        { expected: 2, found: factors.len() },
        "needs two or more, not {}",
        factors.len()
    );
    options.check_columns(
        factors.iter().map(|factor| factor.shape().1).fold(0, usize::saturating_add),
    )?;

    let shapes = factors.iter().map(MatrixView::shape);
    let (height, width) = shapes.fold((1_usize, 1_usize), |(height, width), (n, d)| {
        (height.saturating_mul(n), width.saturating_mul(d))
    });
    let (rows, k) = b.shape();
    require_size!(
        rows,
        height,
        "b",
        "has {rows} rows, but the product of the factors has {height}"
    );
    ensure_available(48.0 * width as f64 * (k as f64 + 1.0))?;
    Ok((height, width))
}

fn formed<'a>(mut factors: impl Iterator<Item = &'a Matrix>) -> Result<Matrix> {
    factors.try_fold(Matrix::identity(1)?, |left, right| {
        let (n, d) = right.shape();
        Matrix::from_fn(left.rows.saturating_mul(n), left.cols.saturating_mul(d), |i, j| {
            left[(i / n, j / d)] * right[(i % n, j % d)]
        })
    })
}

/// On ⊗Rᵢ above a row of zeros, beside which b has the norm of its part outside the range.
fn on_core(design: &Design<'_>, options: &Options<'_>) -> Result<Solution> {
    let (Projection { core, outside }, Policy { epsilon, rows: Observed { count: rows, .. } }) =
        (&design.projection, design.policy);
    let a = formed(design.axes.iter().map(|axis| &axis.r))?;
    let a = a.stacked(&Matrix::zeros(1, a.cols)?)?;
    let b = core.stacked(&Matrix::from_fn(1, core.cols, |_, j| outside[j])?)?;
    let block = Block::new(a.view().into(), b.view(), None, false, 0)?;
    let solution =
        solve(design.runtime, &Summary { block, epsilon, summarised_rows: Some(rows) }, options)?;
    Ok(Solution {
        method: Method::Direct,
        algorithm: Algorithm::Factors,
        sketch_size: None,
        seed: None,
        ..solution
    })
}

/// For a design with a factor of zeros.
fn of_zeros(design: &Design<'_>, width: usize) -> Result<Solution> {
    let k = design.projection.core.cols;
    let residuals = Vec::from_iter((0..k).map(|j| design.rhs_norm(j)));
    let zero = design.measured(Matrix::zeros(width, k)?, &residuals, Theorem::KroneckerSvd)?;
    let rank = if design.ridge > 0.0 { width } else { 0 };
    Ok(report_columns(Candidate { rank, cond: 1.0, ..zero }, None))
}
