//! A preconditioner kept for many right-hand sides.

use super::driver::{direct, factor_exactly, read_triangle, run_stage};
use super::options::{Method, Options};
use super::plan;
use super::preconditioner::Preconditioner;
use super::problem::Problem;
use super::refine::{Goal, refine};
use super::solution::{Route, Solution};
use crate::error::{Result, require};
use crate::matrix::Matrix;
use crate::runtime::Runtime;
use crate::source::{Request, Source};

/// What the planner assumes, so that it pays more for a factor that saves reads later.
const EXPECTED_SOLVES: f64 = 16.0;

/// All of a solve that does not depend on b.
pub struct Factored {
    options: Options<'static>,
    cols: usize,
    scales: Option<Vec<f64>>,
    /// None for a wide matrix, which is solved afresh each time.
    kept: Option<(Preconditioner, Route)>,
}

impl Factored {
    /// Factors the A of `source`, which should have no right-hand sides.
    pub fn new(
        runtime: &dyn Runtime,
        source: &dyn Source,
        options: Options<'static>,
    ) -> Result<Self> {
        let mut problem = Problem::new(runtime, source, options.ridge);
        options.check(&problem.profile)?;
        let mut found = None;
        for stage in plan::stages(&problem.profile, &options, EXPECTED_SOLVES) {
            if found.is_none() {
                found = run_stage(&mut problem, &stage, &options)?;
            }
        }
        if problem.profile.rows < problem.profile.cols {
            problem.read(Request::Magnitudes { rhs_only: false })?;
        } else if found.is_none() {
            let rows = read_triangle(&mut problem, &options)?;
            found = Some(factor_exactly(&problem, rows, &options)?);
        }
        let kept = found.map(|(prepared, route)| {
            (prepared.preconditioner, Route { method: Method::Precondition, ..route })
        });
        Ok(Self { options, cols: problem.profile.cols, scales: problem.scales, kept })
    }

    /// Solves for the right-hand sides of `source`, whose A is the one that was factored.
    pub fn solve(
        &self,
        runtime: &dyn Runtime,
        source: &dyn Source,
        eps: Option<f64>,
    ) -> Result<Solution> {
        let options = Options { eps, ..self.options };
        let mut problem = Problem::new(runtime, source, options.ridge);
        options.check(&problem.profile)?;
        require!(problem.profile.cols == self.cols, "a", "has changed shape since it was factored");
        if let Some((preconditioner, route)) = &self.kept {
            problem.scales = self.scales.clone();
            problem.rescale(true)?;
            let start = Matrix::zeros(self.cols, problem.profile.rhs)?;
            let refined = refine(&problem, preconditioner, start, Goal { eps, with_rhs: true })?;
            if refined.converged {
                return route.solution(&problem, refined, eps);
            }
        }
        direct(&mut Problem::new(runtime, source, options.ridge), &options)
    }
}
