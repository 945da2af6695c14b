//! Solves G·x = Aᵀb, from an analysis of A.

use super::analysis::{Analysis, NullSpace};
use super::inverse::Inverse;
use super::least_norm::LeastNorm;
use super::normal::{Gram, NormalMatrix};
use super::refine::refine;
use super::search::{Demand, Effort, escalate};
use crate::error::Result;
use crate::linalg::power::scrambled;
use crate::matrix::{Matrix, Precision};
use crate::solve::evidence::Evidence;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Column, Provenance, round_entrywise};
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
    /// `unit` is as for [`LeastNorm::new`].
    pub fn new(gram: Gram<'_>, analysis: Analysis, unit: impl Fn(usize) -> f64) -> Result<Self> {
        let Analysis { inverse, null_space, steps, .. } = analysis;
        let gram = Gram { is_penalised: inverse.is_penalised, ..gram };
        let empty =
            (0..gram.matrix.order()).filter(|&j| gram.matrix.is_empty(j) && gram.penalty(j) == 0.0);
        let (nullity, is_verified) = match null_space {
            NullSpace::Basis(_, nullity) => (Some(nullity), true),
            NullSpace::Support(_, nullity) => (nullity, true),
            NullSpace::Unverified => (None, false),
        };
        let nullity = nullity.map(|nullity| nullity + empty.count());
        let least_norm = LeastNorm::new(gram, null_space, unit, (steps, inverse.is_precise))?;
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
        (problem, matrix): (&Problem<'_>, &NormalMatrix),
        first: Option<Vec<f64>>,
        precision: Precision,
    ) -> Attempt<Candidate> {
        let gram = Gram { problem, matrix, is_penalised: self.inverse.is_penalised };
        let (d, k) = (matrix.order(), problem.profile.rhs);
        let mut basic = transpose_times_rhs(problem, matrix, usize::from(first.is_some())..k)?;
        self.inverse.apply_to_columns(gram, &mut basic, |_| (0.0, 0.0))?;
        if let Some(data) = first {
            basic = Matrix { data, rows: d, cols: 1 }.beside(&basic.data, k - 1)?;
        }
        let finish = |refined: Refined| {
            let rounded = round_entrywise(
                problem,
                refined.certified_if(self.is_verified),
                &matrix.norms,
                precision,
            )?;
            Ok::<_, Failure>(self.describe(
                problem,
                rounded,
                self.nullity.map(|nullity| d - nullity),
            ))
        };
        if !self.is_verified && self.inverse.iterates() {
            let objectives = problem.gradient(&basic, Residual::Compensated)?.1;
            return finish(Refined::new(basic, objectives, Evidence::Unknown, 0));
        }

        // 1. The solution of least norm stands, unless it cancels so heavily that rounding matters.
        let (project, mut x) = (|x: &mut Matrix| self.least_norm.project(gram, x), basic.copy()?);
        let least = project(&mut x).and_then(|()| finish(refine(gram, &self.inverse, x, project)?));
        let least = least.map(Some).or_else(|failure| failure.unless_fatal().map(|()| None))?;
        let is_harmless = |c: &Column| {
            let error = 4.0 * c.tolerance.product_error(c.scaled_norm);
            c.evidence.meets(None)
                && c.tolerance.is_negligible_in_quadrature(c.unrounded_residual, error)
        };
        let is_unique = matches!(self.least_norm, LeastNorm::Unique);
        let least = match least {
            Some(least) if is_unique || least.columns.iter().all(is_harmless) => return Ok(least),
            least => least,
        };

        // 2. Otherwise compare it with the basic solution.
        let basic = finish(refine(gram, &self.inverse, basic, |_| Ok(()))?)?;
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

/// The first certified solution, and what it was prepared with. Failing that, the best that was
/// seen.
pub fn solve(
    (problem, matrix): (&Problem<'_>, &NormalMatrix),
    level: f64,
    precision: Precision,
) -> Attempt<(Candidate, Option<Prepared>)> {
    // `factorize` has no b yet, so a random one in the range of A tests the iteration.
    let (gram, has_rhs) = (Gram { problem, matrix, is_penalised: false }, problem.profile.rhs > 0);
    let gradient = if has_rhs {
        transpose_times_rhs(problem, matrix, 0..1)?
    } else {
        let entry = |j, _| scrambled(j, 52) / matrix.norms[j];
        gram.times_columns(&Matrix::from_fn(matrix.order(), 1, entry)?)?
    };
    let gradient = Some(&gradient.data[..]);
    let unit = |j| if problem.is_intercept(j) { 0.0 } else { problem.scale(j) };

    let mut best: Option<Candidate> = None;
    // The level of a precise column is far below what pivots in `f64` resolve.
    let is_precise = matrix.level_fractions.is_some();
    let demand = Demand { level, effort: Effort::Full, is_precise };
    let outcome = escalate((problem, matrix), demand, gradient, |mut analysis| {
        let first = analysis.first.take().filter(|_| has_rhs);
        let prepared = Prepared::new(gram, analysis, unit)?;
        let candidate = prepared.solve((problem, matrix), first, precision)?;
        // For an operator there is nothing more to try.
        let is_least_norm = candidate.is_least_norm || problem.profile.is_matrix_free;
        if prepared.is_verified && candidate.meets(None) && is_least_norm {
            return Ok((candidate, Some(prepared)));
        }
        match &mut best {
            Some(best) => {
                best.take_from(&candidate, |_, ours, theirs| theirs.residual < ours.residual);
            }
            None => best = Some(candidate),
        }
        Err(if prepared.inverse.iterates() {
            Failure::NoConvergence
        } else {
            Failure::IllConditioned
        })
    });
    outcome.or_else(|failure| {
        let failure = failure.if_not_fatal()?;
        Ok((Candidate { is_rank_known: false, ..best.ok_or(failure)?.uncertified() }, None))
    })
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
