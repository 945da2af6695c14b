//! Turns the end of an iteration into a [`Solution`].

use crate::error::Result;
use crate::matrix::Matrix;
use crate::solve::iterate::Refined;
use crate::solve::options::Method;
use crate::solve::problem::Problem;
use crate::solve::rank::Prepared;
use crate::solve::solution::Solution;

/// How a solution was reached.
#[derive(Clone, Copy)]
pub struct Route {
    pub method: Method,
    pub rank: usize,
    pub cond: f64,
    /// The sketch's size and the solve's seed.
    pub sketch: Option<(usize, u64)>,
}

impl Route {
    pub fn of(method: Method, prepared: &Prepared) -> Self {
        Self { method, rank: prepared.preconditioner.rank(), cond: prepared.cond, sketch: None }
    }

    /// A solution by a backward-stable factorisation, with nothing more measured.
    pub fn unmeasured(self, x: Matrix, residual_norms: Vec<f64>) -> Solution {
        Solution {
            x,
            residual_norms,
            rank: self.rank,
            cond: (self.rank > 0).then_some(self.cond),
            residual_bound: Some(1.0),
            backward_error: None,
            converged: Some(true),
            method: self.method,
            sketch_size: self.sketch.map(|(rows, _)| rows),
            iterations: 0,
            seed: self.sketch.map(|(_, seed)| seed),
        }
    }

    pub fn report(
        self,
        problem: &Problem<'_>,
        refined: Refined,
        eps: Option<f64>,
    ) -> Result<Solution> {
        let Refined { x, objectives, qualities, iterations, converged } = refined;
        let one_shot = self.method == Method::Sketch;

        // The worst bound among the columns that are short of full precision.
        let exact = self.method == Method::Direct || (converged && !one_shot && eps.is_none());
        let rough = qualities.iter().filter(|quality| !exact && !quality.is_at_full_precision());
        let bound = rough.map(|quality| quality.ratio_bound).fold(1.0, f64::max);
        let within = eps.is_some_and(|eps| bound <= 1.0 + eps);
        // Refinement that converged without reaching `eps` stopped at full precision.
        let bound = if converged && !one_shot && !within { 1.0 } else { bound };

        let worst = qualities.iter().map(|quality| quality.backward_error).fold(0.0, f64::max);
        let (x, residual_norms) = problem.restore(x, &objectives)?;
        Ok(Solution {
            residual_bound: bound.is_finite().then_some(bound),
            backward_error: Some(worst / (x.rows.max(1) as f64).sqrt()),
            converged: if one_shot { within.then_some(true) } else { Some(converged) },
            iterations,
            ..self.unmeasured(x, residual_norms)
        })
    }
}
