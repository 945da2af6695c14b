//! Solves G·x = Aᵀb, from an analysis of A.

mod least_norm;
mod refine;
mod rounding;

use self::least_norm::LeastNorm;
pub use self::refine::RATE_MARGIN;
use self::refine::refine;
use self::rounding::rounded;
use super::analysis::{self, Analysis, analyse};
use super::inverse::{Builder, Inverse};
use super::normal::{Gram, NormalMatrix};
use super::null_space::NullSpace;
use super::plans::{Found, Plan};
use super::reason::{Reason, Tried};
use crate::error::Result;
use crate::linalg::power::scrambled;
use crate::matrix::{Matrix, Precision};
use crate::solve::evidence::Evidence;
use crate::solve::finish::{Candidate, Column, Provenance};
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::solve::solution::Algorithm;
use crate::source::Residual;

/// All that a solve needs beside the normal matrix and b.
pub struct Prepared {
    pub inverse: Inverse,
    pub least_norm: LeastNorm,
    /// Of the matrix that was analysed, with its empty columns.
    pub nullity: Option<usize>,
    pub is_verified: bool,
    pub steps: usize,
}

impl Prepared {
    /// There is no `null_space` if the inverse failed its tests, which took these `steps`. `unit` is
    /// as for [`LeastNorm::new`].
    pub fn new(
        gram: Gram<'_>,
        inverse: Inverse,
        null_space: Option<NullSpace>,
        steps: usize,
        unit: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let gram = Gram { is_penalised: inverse.is_penalised, ..gram };
        let empty =
            (0..gram.matrix.order()).filter(|&j| gram.matrix.is_empty(j) && gram.penalty(j) == 0.0);
        let nullity = null_space.as_ref().and_then(NullSpace::nullity).map(|it| it + empty.count());
        let is_verified = null_space.is_some();
        let least_norm = match null_space {
            Some(null_space) => LeastNorm::new(gram, null_space, unit, steps, inverse.is_precise)?,
            None => LeastNorm::Unavailable,
        };
        Ok(Self { inverse, least_norm, nullity, is_verified, steps })
    }

    /// Says what ran, and gives `candidate` this `rank`, if that is known.
    pub fn describe(
        &self,
        problem: &Problem<'_>,
        candidate: Candidate,
        rank: Option<usize>,
    ) -> Candidate {
        let (n, d) = (problem.profile.rows, problem.profile.cols);
        let rank = if problem.ridge > 0.0 { Some(d) } else { rank };
        let algorithm = if self.inverse.has_sparse_factor() {
            Algorithm::SparseCholesky
        } else {
            Algorithm::Iteration
        };
        Candidate {
            rank: rank.unwrap_or(if problem.is_penalised() { d } else { d.min(n) }),
            is_rank_known: rank.is_some(),
            iterations: self.steps + candidate.iterations,
            provenance: Provenance::preconditioned(algorithm),
            ..candidate
        }
    }

    /// `first` is M·Aᵀb for the first right-hand side, if the analysis gave that.
    pub fn solve(
        &self,
        problem: &Problem<'_>,
        matrix: &NormalMatrix,
        first: Option<Vec<f64>>,
        precision: Precision,
    ) -> Tried<Candidate> {
        let gram = Gram { is_penalised: self.inverse.is_penalised, ..Gram::posed(problem, matrix) };
        let (d, k) = (matrix.order(), problem.profile.rhs);
        let mut basic = transpose_times_rhs(problem, matrix, usize::from(first.is_some())..k)?;
        self.inverse.apply_to_columns(gram, &mut basic, |_| (0.0, 0.0))?;
        if let Some(data) = first {
            basic = Matrix { data, rows: d, cols: 1 }.beside(&basic.data, k - 1)?;
        }
        let finish = |refined: Refined| -> Tried<Candidate> {
            let refined = refined.certified_if(self.is_verified);
            let found = rounded(problem, &self.inverse, refined, &matrix.norms, precision)?;
            Ok(self.describe(problem, found, self.nullity.map(|nullity| d - nullity)))
        };
        if !self.is_verified && self.inverse.iterates() {
            let objectives = problem.gradient(&basic, Residual::Compensated)?.1;
            return finish(Refined::new(basic, objectives, Evidence::Unknown, 0));
        }

        // 1. The solution of least norm stands, unless it cancels so heavily that rounding matters.
        let (project, mut x) = (|x: &mut Matrix| self.least_norm.project(gram, x), basic.copy()?);
        let least = project(&mut x)
            .and_then(|()| finish(refine(problem, gram, &self.inverse, x, project)?));
        let is_harmless = |c: &Column| {
            let error = 4.0 * c.tolerance.product_error(c.scaled_norm);
            c.evidence.meets(None)
                && c.tolerance.is_negligible_in_quadrature(c.unrounded_residual, error)
        };
        let is_unique = matches!(self.least_norm, LeastNorm::Unique);
        let least = match least {
            Ok(least) if is_unique || least.columns.iter().all(is_harmless) => return Ok(least),
            Ok(least) => Some(least),
            Err(reason) => reason.if_not_fatal().map(|_| None)?,
        };

        // 2. Otherwise compare it with the basic solution.
        let basic = finish(refine(problem, gram, &self.inverse, basic, |_| Ok(()))?)?;
        let Some(mut least) = least else { return Ok(Candidate { is_least_norm: false, ..basic }) };
        let is_better = |_, ours: &Column, theirs: &Column| {
            theirs.evidence.meets(None)
                && (ours.evidence == Evidence::Unknown || ours.is_worse_than(theirs))
        };
        if least.take_from(&basic, is_better) {
            problem.runtime.note(format_args!("the solution of least norm would fit worse"));
        }
        Ok(least)
    }
}

/// What the plans on this side share.
pub struct Primal<'a> {
    problem: &'a Problem<'a>,
    matrix: &'a NormalMatrix,
    builder: Builder<'a>,
    /// Aᵀb for the first right-hand side, once a plan has needed it.
    gradient: Option<Vec<f64>>,
}

impl<'a> Primal<'a> {
    /// A direction is null up to the σᵢ/σ₁ of this `level`.
    pub fn new(problem: &'a Problem<'a>, matrix: &'a NormalMatrix, level: f64) -> Self {
        let builder = Builder::new(Gram::posed(problem, matrix), level);
        Self { problem, matrix, builder, gradient: None }
    }

    pub fn attempt(
        &mut self,
        plan: &Plan,
        precision: Precision,
    ) -> Tried<Found<(Candidate, Option<Prepared>)>> {
        let Self { problem, matrix, .. } = *self;
        if self.gradient.is_none() {
            self.gradient = Some(first_gradient(problem, matrix)?);
        }
        let Analysis { inverse, mut null_space, doubt, first, steps } =
            analyse(&mut self.builder, plan, self.gradient.as_deref())?;
        if let (Some(reason), Ok(found)) = (doubt, &null_space) {
            null_space = self.with_equal_weights(found.nullity())?.ok_or(reason);
        }

        // An x from an inverse that failed its tests is worth having only if no better will follow.
        let (null_space, doubt) = match null_space {
            Ok(null_space) => (Some(null_space), None),
            Err(reason)
                if plan.is_brief_iteration()
                    || (plan.lacks_digits(&reason) && matrix.rows.is_some()) =>
            {
                return Err(reason);
            }
            Err(reason) => (None, Some(reason)),
        };

        let unit = |j| if problem.is_intercept(j) { 0.0 } else { problem.scale(j) };
        let prepared =
            Prepared::new(Gram::posed(problem, matrix), inverse, null_space, steps, unit)?;
        let first = if problem.profile.rhs > 0 { first } else { None };
        let candidate = prepared.solve(problem, matrix, first, precision)?;
        let reason = match doubt {
            Some(reason) => reason,
            None if !candidate.meets(None) => Reason::Stalled { steps: candidate.iterations },
            // For an operator there is nothing more to try.
            None if !candidate.is_least_norm && !problem.profile.is_matrix_free => {
                Reason::NoLeastNorm { nullity: prepared.nullity }
            }
            None => return Ok(Found::Certified((candidate, Some(prepared)))),
        };
        Ok(Found::Doubtful((candidate, None), reason))
    }

    /// The null space of the same rows with equal weights, if it has this `nullity` too. The
    /// weights then hide no direction, and have only blurred the null vectors.
    fn with_equal_weights(&self, nullity: Option<usize>) -> Result<Option<NullSpace>> {
        let Some(even) = self.matrix.with_equal_weights(self.problem)? else { return Ok(None) };
        let runtime = self.problem.runtime;
        runtime.note(format_args!("the weights may hide rank, so a is examined without them"));
        let found = analysis::verified(Gram::of(runtime, &even), self.builder.level, false)?;
        Ok(found.map(|it| it.1).filter(|it| nullity.is_some() && it.nullity() == nullity))
    }
}

/// `factorize` has no b yet, so a random one in the range of A tests the iteration.
fn first_gradient(problem: &Problem<'_>, matrix: &NormalMatrix) -> Result<Vec<f64>> {
    if problem.profile.rhs > 0 {
        return Ok(transpose_times_rhs(problem, matrix, 0..1)?.data);
    }
    let x = Matrix::from_fn(matrix.order(), 1, |j, _| scrambled(j, 52) / matrix.norms[j])?;
    Ok(Gram::posed(problem, matrix).times_columns(&x)?.data)
}

/// These `columns` of Aᵀb.
fn transpose_times_rhs(
    problem: &Problem<'_>,
    matrix: &NormalMatrix,
    columns: std::ops::Range<usize>,
) -> Result<Matrix> {
    let (d, k) = (matrix.order(), problem.profile.rhs);
    let mut g = Matrix::zeros(d, columns.len())?;
    if let Some((rows, (_, b))) = matrix.rows.as_ref().zip(problem.sparse()) {
        for (g, j) in g.columns_mut().zip(columns) {
            let b = b.col_range(j..j + 1).to_matrix()?;
            g.copy_from_slice(&matrix.transpose_times(problem.runtime, rows, &b.data)?);
        }
    } else if !columns.is_empty() {
        g = problem.gradient(&Matrix::zeros(d, k)?, Residual::Plain)?.0.block(0..d, columns)?;
    }
    Ok(g)
}
