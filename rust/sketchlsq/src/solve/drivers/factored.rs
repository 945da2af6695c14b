//! A factor kept for many right-hand sides.

use super::direct::direct;
use super::outlook::plan;
use super::qr::{read_triangle, reveal_exactly};
use super::stage::precondition;
use super::stiff::restore_hidden_rank;
use super::transposed;
use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::Precision;
use crate::solve::finish::{Answer, Course, Improve, conclude};
use crate::solve::iterate::Goal;
use crate::solve::options::{Method, Options};
use crate::solve::problem::Problem;
use crate::solve::rank::Revealed;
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
    kept: Option<(Revealed, Course)>,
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
        precision: Precision,
    ) -> Result<Solution> {
        let options = Options { eps, precision, ..self.options };
        let mut problem = Problem::new(runtime, source, options.ridge);
        options.check(&problem.profile)?;
        require!(problem.profile.cols == self.cols, "a", "has changed shape since it was factored");

        let outcome = match self.by_kept_factor(&mut problem, &options)? {
            Some(outcome) => outcome,
            None => {
                problem = Problem::new(runtime, source, options.ridge);
                match transposed::solve(&problem, &options)? {
                    Some(outcome) => outcome,
                    None => (direct(&mut problem, &options)?, Course::DIRECT),
                }
            }
        };
        let (answer, course) = restore_hidden_rank(&problem, outcome, &options)?;
        answer.report(&problem, course, eps)
    }

    /// None if there is no factor, or it does not serve these right-hand sides.
    fn by_kept_factor(
        &self,
        problem: &mut Problem<'_>,
        options: &Options<'_>,
    ) -> Result<Option<(Answer, Course)>> {
        let Some((revealed, course)) = &self.kept else { return Ok(None) };
        problem.scales = self.scales.clone();
        problem.equilibrate(Columns::Rhs)?;
        match conclude(problem, revealed, Improve::Until(Goal::of(options.eps)), options.precision)
        {
            Ok(answer) => Ok(answer.converged.then_some((answer, *course))),
            Err(setback) => setback.unless_fatal().map(|()| None),
        }
    }
}

/// The first factor of the plan that serves, or else that of QR.
fn factor(problem: &mut Problem<'_>, options: &Options<'_>) -> Result<(Revealed, Course)> {
    for stage in plan(problem, options, EXPECTED_SOLVES)? {
        match precondition(problem, &stage, options) {
            Ok(found) => return Ok(found),
            Err(setback) => setback.unless_fatal()?,
        }
    }
    let triangle = read_triangle(problem, options)?;
    let course = Course { method: Method::Precondition, ..Course::DIRECT };
    Ok((reveal_exactly(problem, triangle, options.rcond)?, course))
}
