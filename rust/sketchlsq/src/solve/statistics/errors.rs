//! Classical standard errors: the roots of the diagonal of s²·(AᵀA)⁻¹, with s² = ‖r‖²/(n − rank).
//!
//! An error is NaN if its coefficient is not identified. All are NaN if no degree of freedom is
//! left, if rounding explains the residual, or if R⁻¹ has too few digits.

use super::identification::{Identified, identify};
use super::noise::{RESIDUAL_LEVEL, rounding_residual};
use super::span::row_norms;
use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::linalg::blas::solve;
use crate::linalg::vector::{norm, scaled_norm};
use crate::matrix::{Matrix, Precision};
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::rank::{cutoff, rounded_columns, rules_out_rounding};
use crate::solve::route;
use crate::solve::solution::Solution;
use crate::source::{Block, ReducedRows, Source, TRIANGLE_EPSILON};

/// The ‖r‖ ÷ ‖D·x‖ from which a residual norm in working precision has six correct digits.
const PLAIN_RESIDUAL: f64 = 1e-10;
/// The same for one that was measured after x had been rounded to `f32`.
const PLAIN_SINGLE_RESIDUAL: f64 = 1e-3;
/// The relative error of RᵀR, and the ‖R⁻¹‖, up to which the factor of a solve serves.
const FACTOR_ERROR: f64 = 1e-9;
const PLAIN_CONDITION: f64 = 1e9;

/// The formats that a fit's data came in.
#[derive(Clone, Copy)]
pub struct Precisions {
    /// Whether any column of A was in `f32`.
    pub has_single_columns: bool,
    /// The relative precision of b.
    pub rhs_epsilon: f64,
}

impl Precisions {
    /// Whether rounding explains the residual, even if no column in `f32` has been rounded.
    #[inline]
    pub(crate) fn is_plain_rounding(self, residual: f64, x_norm: f64, rhs_norm: f64) -> bool {
        residual <= rounding_residual(RESIDUAL_LEVEL, x_norm, 0.0, self.rhs_epsilon * rhs_norm)
    }

    /// Whether the residual norm from QR is accurate, and surely more than rounding error.
    #[inline]
    pub(crate) fn is_plain_noise(self, residual: f64, x_norm: f64, rhs_norm: f64) -> bool {
        let rounded_norm = if self.has_single_columns { x_norm } else { 0.0 };
        residual
            > rounding_residual(PLAIN_RESIDUAL, x_norm, rounded_norm, self.rhs_epsilon * rhs_norm)
    }
}

/// Solves `block`, with the standard errors if `options` ask for them. b has the relative precision
/// `rhs_epsilon`, which may be coarser than that of its copy in the block.
pub fn solve_with_errors(
    runtime: &dyn Runtime,
    block: &Block<'_>,
    options: &Options<'_>,
    rhs_epsilon: f64,
) -> Result<Solution> {
    options.check_values()?;
    if !options.stderr {
        return route::solve(runtime, block, options);
    }
    let is_single = block.single_columns(options.single_columns);
    let solution = route::solve(runtime, block, &for_errors(options, is_single.as_deref()))?;
    let errors = errors_of_rows(runtime, block, &solution, options, rhs_epsilon)?;
    Ok(Solution { stderr: Some(errors), ..solution })
}

/// The options of a solve whose x will get standard errors. It must have the rank that
/// [`identify`] finds, or they would be those of another model.
pub(crate) fn for_errors<'a>(
    options: &Options<'a>,
    single_columns: Option<&'a [bool]>,
) -> Options<'a> {
    Options {
        stderr: false,
        needs_accurate_factor: true,
        ignores_b_for_rank: true,
        single_columns,
        ..*options
    }
}

/// For the `solution` of `block` with these `options`.
pub fn errors_of_rows(
    runtime: &dyn Runtime,
    block: &Block<'_>,
    solution: &Solution,
    options: &Options<'_>,
    rhs_epsilon: f64,
) -> Result<Matrix> {
    let is_single = block.single_columns(options.single_columns);
    let plain = Options { single_columns: is_single.as_deref(), ..Options::new() };
    Fit { runtime, source: block, solution, options, plain, rhs_epsilon }.errors()
}

/// The same for the rows that `reduced` stands for.
pub fn errors_of_reduced(
    runtime: &dyn Runtime,
    reduced: &ReducedRows,
    solution: &Solution,
    options: &Options<'_>,
    rhs_epsilon: f64,
) -> Result<Matrix> {
    let origin = reduced.origin.by_marks();
    let source = &reduced.source_with(&origin, solution.x.rows, false)?;
    let single_columns = origin.is_rounded.contains(&true).then_some(&origin.is_rounded[..]);
    let plain = Options { single_columns, ..Options::new() }.method(Method::Direct);
    Fit { runtime, source, solution, options, plain, rhs_epsilon }.errors()
}

struct Fit<'a> {
    runtime: &'a dyn Runtime,
    source: &'a dyn Source,
    solution: &'a Solution,
    /// Those that gave the solution, and those for the fit that judges it.
    options: &'a Options<'a>,
    plain: Options<'a>,
    rhs_epsilon: f64,
}

impl Fit<'_> {
    fn errors(&self) -> Result<Matrix> {
        let rows = self.source.observed_rows()?.count;
        if let Some(errors) = self.by_own_factor(rows)? {
            return Ok(errors);
        }
        let is_weighted = self.source.weight_spread() > 1.0;
        match identify(self.runtime, self.source, &self.plain, is_weighted) {
            Ok(found) => self.by_identification(&found, rows),
            Err(error @ (Error::Interrupted | Error::OutOfMemory { .. })) => Err(error),
            // The solve has accepted the data, so its norms have left the range of `f64`.
            Err(_) => self.unknown(),
        }
    }

    fn unknown(&self) -> Result<Matrix> {
        Matrix::from_fn(self.solution.x.rows, self.solution.x.cols, |_, _| f64::NAN)
    }

    /// The usual case, which takes no pass: a rank that is plainly full, and plain noise or none.
    fn by_own_factor(&self, rows: usize) -> Result<Option<Matrix>> {
        let Solution { x, residual_norms, rank, r_factor, .. } = self.solution;
        let (d, k) = x.shape();
        let Some(factor) = r_factor else { return Ok(None) };
        let is_accurate = factor.error.is_some_and(|error| error <= FACTOR_ERROR);
        if !is_accurate || *rank < d || rows <= d || factor.r.shape() != (d, d) {
            return Ok(None);
        }
        let mut inverse = Matrix::identity(d)?;
        solve(self.runtime, factor.r.faer(), inverse.faer_mut())?;

        let (condition, has_single_columns) =
            (norm(&inverse.data), self.plain.single_columns.is_some());
        let precisions = Precisions { has_single_columns, rhs_epsilon: self.rhs_epsilon };
        let x_norms = Vec::from_iter((0..k).map(|j| scaled_norm(x.col(j), &factor.norms)));
        let is_exact = |j: usize| precisions.is_plain_rounding(residual_norms[j], x_norms[j], 0.0);
        let is_plain = |j: usize| {
            let (residual, x_norm) = (residual_norms[j], x_norms[j]);
            let most_rhs_norm = (d as f64).sqrt() * x_norm + residual;
            precisions.is_plain_noise(residual, x_norm, most_rhs_norm)
                && (self.options.precision == Precision::Double
                    || residual > PLAIN_SINGLE_RESIDUAL * x_norm)
        };
        let is_full = if has_single_columns {
            rules_out_rounding(condition)
        } else {
            condition <= PLAIN_CONDITION
        };
        let is_decided = |j: usize| is_exact(j) || is_plain(j);
        if !(is_full && (0..k).all(is_decided) && factor.norms.iter().all(|it| it.is_normal())) {
            return Ok(None);
        }
        let (sensitivities, root) = (row_norms(&inverse)?, ((rows - d) as f64).sqrt());
        let error = |i: usize, j: usize| {
            let residual = if is_exact(j) { f64::NAN } else { residual_norms[j] };
            residual / factor.norms[i] * sensitivities[i] / root
        };
        Matrix::from_fn(d, k, error).map(Some)
    }

    fn by_identification(&self, found: &Identified, rows: usize) -> Result<Matrix> {
        let Identified { span, x, residual_norms, is_unidentified, .. } = found;
        let (freedom, inverse) = (rows.saturating_sub(span.rank), span.inverse(self.runtime)?);
        // If `rcond` has given x another rank, these errors are not its own.
        let is_other_fit = self.options.rcond.is_some() && self.solution.rank != span.rank;
        // A triangle has a coarser cutoff than its rows. With no gap in the singular values, the
        // directions that only they would keep change every error.
        let may_lack_rank = self.source.profile().summarised_rows.is_some()
            && span.rank < x.rows
            && norm(&inverse.data) > PLAIN_CONDITION;
        if freedom == 0
            || span.rank == 0
            || is_other_fit
            || may_lack_rank
            || span.is_ill_conditioned(self.runtime, &inverse)?
        {
            return self.unknown();
        }

        let has_noise = self.has_noise(found)?;
        let (sensitivities, root) = (row_norms(&inverse)?, (freedom as f64).sqrt());
        Matrix::from_fn(x.rows, x.cols, |i, j| {
            if is_unidentified[i] || !has_noise[j] {
                return f64::NAN;
            }
            residual_norms[j] / span.column_norms[i] * sensitivities[i] / root
        })
    }

    /// For each right-hand side, whether its residual is more than rounding error.
    fn has_noise(&self, found: &Identified) -> Result<Vec<bool>> {
        let norms = &found.span.column_norms;
        let marks = rounded_columns(&Problem::posed(self.runtime, self.source, &self.plain)?)?;
        let mut rounded_norms = vec![0.0; norms.len()];
        for (j, is_rounded) in marks.unwrap_or_default().into_iter().enumerate() {
            rounded_norms[j] = if is_rounded { norms[j] } else { 0.0 };
        }
        // The residual of a triangle has that triangle's own errors.
        let has_rows = self.source.profile().summarised_rows.is_none();
        let level = if has_rows { RESIDUAL_LEVEL } else { cutoff(TRIANGLE_EPSILON) };

        let is_noisy = |j: usize| {
            let (x, rhs_error) = (found.x.col(j), self.rhs_epsilon * found.rhs_norms[j]);
            let (x_norm, rounded_norm) = (scaled_norm(x, norms), scaled_norm(x, &rounded_norms));
            found.residual_norms[j] > rounding_residual(level, x_norm, rounded_norm, rhs_error)
        };
        Ok((0..found.x.cols).map(is_noisy).collect())
    }
}
