//! Fills in a `Solution`, in the caller's units.

use super::candidate::{Candidate, Column, Provenance};
use super::tolerance::UNSEEN_ERROR;
use super::verdict::{Promise, Verdict, verdict};
use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::options::Method;
use crate::solve::problem::Problem;
use crate::solve::solution::{Algorithm, Solution};

/// For a candidate in the scaled units of `problem`.
pub fn report(problem: &Problem<'_>, candidate: Candidate, eps: Option<f64>) -> Result<Solution> {
    // If A is a triangle or sketch of rows that are gone, its own rounding errors of about
    // ε·‖D·x‖ may hide a larger residual on those rows.
    let is_certain = |c: &Column| {
        c.tolerance.is_negligible_in_quadrature(c.residual, UNSEEN_ERROR * c.scaled_norm)
    };
    let has_bound =
        problem.profile.summarised_rows.is_none() || candidate.columns.iter().all(is_certain);

    let residual_norms = candidate.residual_norms(problem);
    let solution = report_columns(Candidate { x: problem.restore(candidate.x)?, ..candidate }, eps);
    let residual_bound = solution.residual_bound.filter(|_| has_bound);
    Ok(Solution { residual_norms, residual_bound, ..solution })
}

/// For a candidate that is in the caller's units already.
pub fn report_columns(candidate: Candidate, eps: Option<f64>) -> Solution {
    let Candidate { x, columns, rank, cond, provenance, .. } = candidate;
    let Provenance { method, algorithm, sketch } = provenance;
    let promise =
        if method == Method::Sketch { Promise::Probable(eps) } else { Promise::Checked(eps) };
    let Verdict { converged, residual_bound } = verdict(&columns, promise);

    // Relative to ‖A·D⁻¹‖_F, which is √d.
    let errors = columns.iter().map(|c| c.backward_error + c.rounding_error.unwrap_or(0.0));
    let backward_error =
        errors.max_by(f64::total_cmp).unwrap_or(0.0) / (x.rows.max(1) as f64).sqrt();
    Solution {
        x,
        residual_norms: columns.iter().map(|column| column.residual).collect(),
        rank,
        cond: (rank > 0 && !cond.is_nan()).then_some(cond),
        residual_bound,
        backward_error: (!backward_error.is_nan()).then_some(backward_error),
        converged,
        method,
        sketch_size: sketch.map(|(rows, _)| rows),
        iterations: candidate.iterations,
        seed: sketch.and_then(|(_, seed)| seed),
        stderr: None,
        algorithm,
        is_rank_known: candidate.is_rank_known,
        rounded_columns: candidate.rounded_columns,
        is_least_norm: candidate.is_least_norm,
        failure: candidate.failure,
        r_factor: candidate.r_factor,
    }
}

/// The fast path of batches. It has checked the conditions of `Theorem::HouseholderQr`, and that
/// rounding leaves the residual alone. So the verdict is known, and no columns need be built.
pub fn report_backward_stable(x: Matrix, residual_norms: Vec<f64>, cond: f64) -> Solution {
    Solution {
        rank: x.rows,
        x,
        residual_norms,
        cond: Some(cond),
        residual_bound: Some(1.0),
        backward_error: None,
        converged: Some(true),
        method: Method::Direct,
        sketch_size: None,
        iterations: 0,
        seed: None,
        stderr: None,
        algorithm: Algorithm::Qr,
        is_rank_known: true,
        rounded_columns: None,
        is_least_norm: true,
        failure: None,
        r_factor: None,
    }
}

impl Solution {
    /// Takes over column `j` of `other`, which has the higher rank. The weaker verdict stands.
    pub(crate) fn take_column(&mut self, other: &Self, j: usize) {
        self.x.col_mut(j).copy_from_slice(other.x.col(j));
        self.residual_norms[j] = other.residual_norms[j];
        (self.rank, self.cond) = (other.rank, other.cond);
        let larger = |ours: Option<f64>, theirs: Option<f64>| Some(ours?.max(theirs?));
        self.converged = self.converged.min(other.converged);
        self.residual_bound = larger(self.residual_bound, other.residual_bound);
        self.backward_error = larger(self.backward_error, other.backward_error);
    }
}

/// For a member of a batch that has no row of positive weight, and so is not fitted.
pub fn report_empty(d: usize, k: usize, has_errors: bool) -> Result<Solution> {
    let x = Matrix::from_fn(d, k, |_, _| f64::NAN)?;
    let stderr = has_errors.then(|| x.copy()).transpose()?;
    let unfitted = Solution { stderr, ..report_backward_stable(x, vec![f64::NAN; k], f64::NAN) };
    Ok(Solution { rank: 0, cond: None, residual_bound: None, converged: Some(false), ..unfitted })
}

/// `small` minimises ‖S(b − A·x)‖ for a sketch S of this many `rows`. A is gone, so nothing can be
/// shown of ‖b − A·x‖. Only a failure of the small solve carries over.
pub fn report_sketched(small: Solution, rows: usize, seed: u64) -> Solution {
    Solution {
        residual_norms: Vec::new(),
        residual_bound: None,
        backward_error: None,
        converged: small.converged.filter(|converged| !converged),
        method: Method::Sketch,
        sketch_size: Some(rows),
        iterations: 0,
        seed: Some(seed),
        algorithm: Algorithm::Sketch,
        ..small
    }
}
