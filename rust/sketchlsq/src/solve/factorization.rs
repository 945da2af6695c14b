//! A factor kept for many right-hand sides.

use std::sync::Arc;

use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::{Matrix, Precision};
use crate::solve::api::options::{Method, Options};
use crate::solve::api::solution::Solution;
use crate::solve::dense::candidates::{Refinement, solve_with_factor};
use crate::solve::dense::precondition::precondition;
use crate::solve::dense::qr::{read_triangle, reveal_exactly};
use crate::solve::dense::rank::RankRevealed;
use crate::solve::dense::stiff::restore_hidden_rank;
use crate::solve::direct::direct;
use crate::solve::finish::Provenance;
use crate::solve::iterate::Goal;
use crate::solve::plan::condition::plan;
use crate::solve::problem::Problem;
use crate::solve::route::solve;
use crate::solve::sparse as large;
use crate::solve::sparse::analysis::Analysis;
use crate::source::{Columns, PackedRows, Request, Source};

/// What the planner assumes, so that it pays more for a factor that saves reads later.
const EXPECTED_SOLVES: f64 = 16.0;

/// All of a solve that does not depend on b.
pub struct Factored {
    options: Options<'static>,
    ridges: Option<Vec<f64>>,
    cols: usize,
    scales: Option<Vec<f64>>,
    packed: Option<Arc<PackedRows>>,
    kept: Kept,
}

enum Kept {
    Dense(Box<RankRevealed>, Provenance),
    Large(Box<Analysis>),
    /// A wide matrix, or a sparse one with numeric columns set apart, is solved afresh each time.
    Nothing,
}

impl Factored {
    /// Factors the A of `source`, which should have no right-hand sides.
    pub fn new(runtime: &dyn Runtime, source: &dyn Source, options: Options<'_>) -> Result<Self> {
        let mut problem = Problem::posed(runtime, source, &options)?;
        let kept = if problem.profile.rows < problem.profile.cols {
            // Bad entries are still refused now.
            problem.read(Request::Magnitudes(Columns::All))?;
            Kept::Nothing
        } else if large::suits(&problem.profile, &options)
            && let Some((_, analysis)) = large::solve(&mut problem, &options)?
        {
            analysis.map_or(Kept::Nothing, |analysis| Kept::Large(Box::new(analysis)))
        } else {
            let (revealed, provenance) = factor(&mut problem, &options)?;
            Kept::Dense(Box::new(revealed), provenance)
        };
        Ok(Self {
            options: options.unborrowed(),
            ridges: options.ridges.map(<[f64]>::to_vec),
            cols: problem.profile.cols,
            scales: problem.scales,
            packed: problem.packed.filter(|_| matches!(kept, Kept::Large(_))),
            kept,
        })
    }

    /// Solves for the right-hand sides of `source`, whose A is the one that was factored.
    pub fn solve(
        &self,
        runtime: &dyn Runtime,
        source: &dyn Source,
        eps: Option<f64>,
        precision: Precision,
    ) -> Result<Solution> {
        let options = Options { eps, precision, ridges: self.ridges.as_deref(), ..self.options };
        let mut problem = Problem::posed(runtime, source, &options)?;
        require!(problem.profile.cols == self.cols, "a", "has changed shape since it was factored");

        let attempt = match &self.kept {
            Kept::Nothing => return solve(runtime, source, &options),
            Kept::Dense(revealed, provenance) => {
                self.rescale(&mut problem)?;
                solve_with_factor(&problem, revealed, Refinement::Until(Goal::of(eps)), precision)
                    .map(|candidate| (candidate, *provenance))
            }
            Kept::Large(analysis) => {
                self.rescale(&mut problem)?;
                let start = Matrix::zeros(self.cols, problem.profile.rhs)?;
                return match large::with_analysis(&problem, analysis, start, precision) {
                    Ok((candidate, provenance)) => candidate.report(&problem, provenance, None),
                    Err(failure) => {
                        failure.unless_fatal().and_then(|()| solve(runtime, source, &options))
                    }
                };
            }
        };

        // The factor may not serve these right-hand sides.
        let outcome =
            match attempt.map(Some).or_else(|failure| failure.unless_fatal().map(|()| None))? {
                Some(outcome) if outcome.0.converged => outcome,
                _ => {
                    problem = Problem::posed(runtime, source, &options)?;
                    (direct(&mut problem, &options)?, Provenance::DIRECT)
                }
            };
        let (candidate, provenance) = restore_hidden_rank(&problem, outcome, &options)?;
        candidate.report(&problem, provenance, eps)
    }

    /// Gives A the scales that it was factored with, and b its own.
    fn rescale(&self, problem: &mut Problem<'_>) -> Result<()> {
        (problem.scales, problem.packed) = (self.scales.clone(), self.packed.clone());
        problem.equilibrate(Columns::Rhs)
    }
}

/// The first factor of the plan that serves, or else that of QR.
fn factor(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<(RankRevealed, Provenance)> {
    for stage in plan(problem, options, EXPECTED_SOLVES)? {
        match precondition(problem, &stage, options) {
            Ok(found) => return Ok(found),
            Err(failure) => failure.unless_fatal()?,
        }
    }
    let triangle = read_triangle(problem, options)?;
    let provenance = Provenance { method: Method::Precondition, ..Provenance::DIRECT };
    Ok((reveal_exactly(problem, triangle, options.rcond)?, provenance))
}
