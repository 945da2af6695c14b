//! One A, with many right-hand sides to come: the factors of the first route that succeeds are
//! kept.

use crate::error::{Result, require};
use crate::exec::runtime::Runtime;
use crate::matrix::Precision;
use crate::solve::options::Options;
use crate::solve::problem::Problem;
use crate::solve::route::{self, Factors, Outcome, Route};
use crate::solve::solution::Solution;
use crate::source::{Columns, Request, Source};

/// What the planner assumes, so that it pays more for a factor that saves passes later.
const EXPECTED_SOLVES: f64 = 16.0;

/// All of a solve that does not depend on b.
pub struct Factored {
    options: Options<'static>,
    ridges: Option<Vec<f64>>,
    single_columns: Option<Vec<bool>>,
    cols: usize,
    scales: Option<Vec<f64>>,

    /// None if each solve starts afresh, as for a wide A.
    factors: Option<Factors>,
    /// None stands for the kept factors. Then come the routes for a b that those cannot serve.
    routes: Vec<Option<Route>>,
}

impl Factored {
    /// Factors the A of `source`, which should have no right-hand sides.
    pub fn new(runtime: &dyn Runtime, source: &dyn Source, options: Options<'_>) -> Result<Self> {
        options.refuse_bounds("factorize")?;
        let mut problem = Problem::posed(runtime, source, &options)?;
        let routes = route::routes(&problem, &options, EXPECTED_SOLVES)?;
        let (factors, winner) = route::first_certified(&routes, |route| {
            Ok(Outcome::Certified((route.factor(&mut problem, &options)?, route.clone())))
        })?;
        if factors.is_none() {
            // Non-finite entries are still refused now.
            problem.read(Request::Magnitudes(Columns::All))?;
        }

        // The last route is its own fallback, since it does better when it sees b.
        let tried = routes.iter().position(|route| *route == winner).map_or(0, |place| place + 1);
        let fallbacks = routes[tried.min(routes.len() - 1)..].iter().cloned().map(Some);
        Ok(Self {
            options: options.unborrowed(),
            ridges: options.ridges.map(<[f64]>::to_vec),
            single_columns: options.single_columns.map(<[bool]>::to_vec),
            cols: problem.profile.cols,
            scales: problem.scales,

            factors,
            routes: [None].into_iter().chain(fallbacks).collect(),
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
        let (ridges, single_columns) = (self.ridges.as_deref(), self.single_columns.as_deref());
        let options = Options { eps, precision, ridges, single_columns, ..self.options };
        let mut problem = Problem::posed(runtime, source, &options)?;
        require!(problem.profile.cols == self.cols, "a", "has changed shape since it was factored");
        let Some(factors) = &self.factors else { return route::solve(runtime, source, &options) };

        let run = |route: &Option<Route>, problem: &mut Problem<'_>, options: &Options<'_>| {
            if let Some(route) = route {
                // At full precision, a seeded answer does not depend on which fallback gives it.
                problem.forget_scales();
                return route.solve(problem, &Options { eps: None, ..*options });
            }
            // A gets the scales that it was factored with, and b its own.
            problem.scales.clone_from(&self.scales);
            problem.equilibrate(Columns::Rhs)?;
            factors.solve(problem, options)
        };
        let candidate = route::best_candidate(&mut problem, &self.routes, &options, run)?;
        route::finish(&problem, candidate, &options)
    }
}
