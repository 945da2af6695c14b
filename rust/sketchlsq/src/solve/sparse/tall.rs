//! Iterative refinement for a large tall problem that has been analysed.

use crate::error::Result;
use crate::linalg::vector::{add_scaled, norm};
use crate::matrix::{Matrix, Precision};

use crate::solve::evidence::quotient;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Provenance, round_entrywise};
use crate::solve::iterate::{ErrorEstimates, Refined};
use crate::solve::problem::Problem;
use crate::solve::sparse::analysis::Analysis;
use crate::source::{Profile, Residual};

pub const MOST_ROUNDS: usize = 10;
/// A correction below this share of x carries no rounding error that x could show.
pub const SMALL_CORRECTION: f64 = 1e-7;

/// Corrects `x` from its true gradient, until a small correction has been solved for in full.
pub fn refine(problem: &Problem<'_>, analysis: &Analysis, mut x: Matrix) -> Attempt<Refined> {
    let epsilon =
        if problem.profile.is_matrix_free { problem.profile.epsilon } else { f64::EPSILON };
    let small = SMALL_CORRECTION.max(100.0 * epsilon);
    let mut iterations = analysis.steps;
    analysis.project(problem, &mut x)?;

    for round in 1.. {
        // 1. Solve for the correction.
        let (g, objectives) = problem.gradient(&x, Residual::Compensated)?;
        let lengths = Vec::from_iter((0..x.cols).map(|j| analysis.length(x.col(j))));
        let sizes = Vec::from_iter(
            lengths
                .iter()
                .zip(&objectives)
                .map(|(length, objective)| length + objective.sqrt() / 8.0),
        );
        let targets = Vec::from_iter(sizes.iter().map(|size| epsilon / 2.0 * size));
        // An operator's gradient is not compensated. Its rounding has a part in the null space.
        let noise = objectives.iter().filter(|_| problem.profile.is_matrix_free);
        let noise = Vec::from_iter(noise.map(|objective| 2.0 * epsilon * objective.sqrt()));
        // A run in the caller's units could overlook a tiny column, which the scaled gradient shows.
        let slope = |j: usize| {
            norm(&Vec::from_iter(g.col(j).iter().zip(&analysis.norms).map(|(g, by)| g / by)))
        };
        let is_flat = (0..x.cols).all(|j| slope(j) <= 100.0 * small * sizes[j]);
        let mut run = analysis.correct(problem, g, &targets, &noise)?;
        iterations += run.steps;

        // 2. Keep the least norm, and take the step.
        let shares =
            Vec::from_iter((0..x.cols).map(|j| quotient(analysis.length(run.dx.col(j)), sizes[j])));
        if shares.iter().any(|&share| share > 1e-13) {
            analysis.project(problem, &mut run.dx)?;
        }
        add_scaled(&mut x.data, 1.0, &run.dx.data);

        // 3. Stop if every column is done, or no more can be.
        let converged = run.is_complete
            && is_flat
            && (0..x.cols).all(|j| shares[j] <= small && run.errors[j] <= 2.0 * targets[j]);
        if converged || !run.is_complete || round == MOST_ROUNDS {
            let estimates = |j: usize| ErrorEstimates {
                backward_error: noise.get(j).map_or(0.5, |_| 2.0) * epsilon
                    + quotient(run.errors[j], sizes[j]),
                ..ErrorEstimates::UNMEASURED
            };
            let errors = (0..x.cols).map(estimates).collect();
            let is_known = converged
                && objectives
                    .iter()
                    .zip(&run.energies)
                    .all(|(before, gain)| *gain <= 1e-6 * before);
            let objectives = if is_known {
                objectives.iter().zip(&run.energies).map(|(before, gain)| before - gain).collect()
            } else {
                problem.gradient(&x, Residual::Compensated)?.1
            };
            return Ok(Refined { errors, ..Refined::backward_stable(x, objectives, iterations) }
                .certified_if(converged));
        }
    }
    unreachable!("the last round returns")
}

/// For when nothing can vouch for an answer: the best fit that there is, marked as such.
pub fn unvouched(
    problem: &Problem<'_>,
    lengths: &[f64],
    precision: Precision,
) -> Result<Candidate> {
    let analysis = Analysis::for_fit_alone(problem, lengths)?;
    let start = Matrix::zeros(lengths.len(), problem.profile.rhs)?;
    let refined = refine(problem, &analysis, start).map_err(Failure::into_error)?;
    let refined = refined.certified_if(false);
    finish(problem, &analysis, refined, (&analysis.norms, None), precision)
}

/// Rounds x, and measures it again if that moved it. `rank` is None if it is not known.
pub fn finish(
    problem: &Problem<'_>,
    analysis: &Analysis,
    refined: Refined,
    (norms, rank): (&[f64], Option<usize>),
    precision: Precision,
) -> Result<Candidate> {
    let (candidate, Profile { rows, cols, .. }) =
        (round_entrywise(problem, refined, norms, precision)?, problem.profile);
    let rank = if problem.ridge > 0.0 { Some(cols) } else { rank };
    let provenance = Provenance::preconditioned(analysis.route());
    let (is_rank_known, rank) = (rank.is_some(), rank.unwrap_or(cols.min(rows)));
    Ok(Candidate { rank, is_rank_known, provenance, ..candidate })
}
