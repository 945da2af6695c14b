//! A preconditioner kept for many right-hand sides.

use super::direct::direct;
use super::qr::{prepare_exactly, read_triangle};
use super::report::Route;
use super::stage::precondition;
use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;
use crate::solve::iterate::{Goal, refine};
use crate::solve::options::{Method, Options};
use crate::solve::plan;
use crate::solve::precondition::Triangular;
use crate::solve::problem::Problem;
use crate::solve::solution::Solution;
use crate::source::{Columns, Request, Source};

/// What the planner assumes, so that it pays more for a factor that saves reads later.
const EXPECTED_SOLVES: f64 = 16.0;

/// All of a solve that does not depend on b.
pub struct Factored {
    options: Options<'static>,
    cols: usize,
    scales: Option<Vec<f64>>,
    /// None for a wide matrix, which is solved afresh each time.
    kept: Option<(Triangular, Route)>,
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

        let kept = if problem.profile.rows < problem.profile.cols {
            // Bad entries are still refused now.
            problem.read(Request::Magnitudes(Columns::All))?;
            None
        } else {
            Some(factor(&mut problem, &options)?)
        };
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
            problem.equilibrate(Columns::Rhs)?;
            let start = Matrix::zeros(self.cols, problem.profile.rhs)?;
            let refined = refine(&problem, preconditioner, start, Goal::of(eps))?;
            if refined.converged {
                return route.report(&problem, refined, eps);
            }
        }
        direct(&mut Problem::new(runtime, source, options.ridge), &options)
    }
}

/// The first preconditioner of the plan that serves, or else that of QR.
fn factor(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<(Triangular, Route)> {
    for stage in plan::stages(&problem.profile, options, EXPECTED_SOLVES) {
        match precondition(problem, &stage, options) {
            Ok((prepared, route)) => return Ok((prepared.preconditioner, route)),
            Err(setback) => setback.unless_fatal()?,
        }
    }
    let triangle = read_triangle(problem, options)?;
    let prepared = prepare_exactly(problem, triangle, options.rcond)?;
    let route = Route::of(Method::Precondition, &prepared);
    Ok((prepared.preconditioner, route))
}
