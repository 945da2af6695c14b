//! Minimises ‖c − R·x‖ within a box, for a small R whose columns have norms near 1.
//!
//! This is the active-set method of Lawson and Hanson (*Solving Least Squares Problems*, 1974,
//! chapter 23), with the two-sided bounds of Stark and Parker (*Bounded-variable least-squares*,
//! 1995). Each variable is *free* or *held*. x minimises over the free ones. A step frees one more,
//! and moves toward the new minimum, holding each variable that meets a bound on the way.
//!
//! Let qⱼ be the part of column j orthogonal to the free columns. Freeing j lowers ‖r‖² by up to
//! (qⱼᵀr)² ÷ ‖qⱼ‖². That chooses j, and says when to stop. The gradient qⱼᵀr alone does not: on an
//! ill-conditioned R it can be at rounding level while most of the residual could still be removed.
//!
//! A column that is dependent on the free ones, to within the data's precision, would only fit
//! rounding errors. The method first leaves such columns out. It then goes on with them, in case
//! they are real, and the caller measures both results on A.

use super::updated_qr::UpdatedQr;
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::householder::triangularize;
use crate::linalg::vector::{Upper, add_scaled, dot, norm};
use crate::matrix::Matrix;

/// A ‖qⱼ‖ that is surely rounding error.
const NOISE: f64 = 4.0 * f64::EPSILON;
/// The variables that are worth holding all at once.
const MANY: usize = 48;

/// The precision of one problem.
#[derive(Clone, Copy)]
pub struct Precisions {
    /// The σᵢ/σ₁ above which a direction is surely real.
    pub cutoff: f64,
    /// The error in R·x, as a multiple of ‖x‖, from rounding R and x.
    pub product: f64,
}

impl Precisions {
    /// The residual, with that error.
    pub fn merit(self, residual: f64, x_norm: f64) -> f64 {
        residual.hypot(self.product * x_norm)
    }
}

/// A feasible x, and its residual norm.
#[derive(Clone)]
pub struct Point {
    pub x: Vec<f64>,
    pub residual: f64,
}

pub struct Outcome {
    /// The optimum over the directions that are surely real.
    pub sure: Point,
    /// A better point, if the others give one.
    pub doubtful: Option<Point>,
    /// False if the limit on steps ended the search.
    pub is_optimal: bool,
    pub steps: usize,
}

pub struct ActiveSet<'a> {
    runtime: &'a dyn Runtime,
    /// Of [R c]. The free variables are its chosen columns.
    qr: UpdatedQr,
    bounds: Vec<(f64, f64)>,
    precisions: Precisions,
    x: Vec<f64>,
    steps: usize,
}

impl<'a> ActiveSet<'a> {
    /// `both` is [R c]. If R is well conditioned, `start` may be the solution without bounds. The
    /// variables that it leaves inside them then start free, which saves most of the steps.
    pub fn new(
        runtime: &'a dyn Runtime,
        both: Matrix,
        bounds: Vec<(f64, f64)>,
        start: Option<&[f64]>,
        precisions: Precisions,
    ) -> Result<Self> {
        let clip = |(j, &(lower, upper)): (usize, &(f64, f64))| {
            start.map_or(0.0, |x| x[j]).max(lower).min(upper)
        };
        let mut x = Vec::from_iter(bounds.iter().enumerate().map(clip));
        let inside = |x: &[f64]| {
            let is_free = |&j: &usize| start.is_some() && bounds[j].0 < x[j] && x[j] < bounds[j].1;
            Vec::from_iter((0..x.len()).filter(is_free))
        };

        // While many free variables would leave the box, a new QR costs less than dropping each.
        let (mut free, mut before) = (inside(&x), x.len());
        while free.len() > MANY && before > free.len() + MANY {
            let mut target = both.col(x.len()).to_vec();
            for j in (0..x.len()).filter(|j| free.binary_search(j).is_err()) {
                add_scaled(&mut target, -x[j], both.col(j));
            }
            let own = Matrix::from_fn(both.rows, free.len(), |i, k| both[(i, free[k])])?;
            let triangle = triangularize(runtime, own.beside(&target, 1)?, free.len())?;
            let mut goal = triangle.col(free.len())[..free.len()].to_vec();
            Upper(&triangle).solve(&mut goal);
            free.iter()
                .zip(goal)
                .for_each(|(&j, goal)| x[j] = goal.max(bounds[j].0).min(bounds[j].1));
            before = std::mem::replace(&mut free, inside(&x)).len();
        }
        let qr = UpdatedQr::new(runtime, both, free)?;
        Ok(Self { runtime, qr, bounds, precisions, x, steps: 0 })
    }

    pub fn solve(mut self) -> Result<Outcome> {
        let precisions = self.precisions;
        let merit = |point: &Point| precisions.merit(point.residual, norm(&point.x));
        let mut sure = self.descend()?;

        // Later points fit better, but if x grows by much then rounding it can undo that.
        let mut least = merit(&sure);
        let is_optimal = self.search(sure.clone(), false, |point| {
            least = least.min(merit(point));
            if merit(point) <= 1.001 * least {
                sure = point.clone();
            }
        })?;

        let (mut doubtful, mut least) = (None, 0.9999 * merit(&sure));
        let start = self.descend()?;
        self.search(start, true, |point| {
            if merit(point) < least {
                (doubtful, least) = (Some(point.clone()), merit(point));
            }
        })?;
        Ok(Outcome { sure, doubtful, is_optimal, steps: self.steps })
    }

    /// Frees one variable after another, and shows each new point to `visit`. Says whether it
    /// finished.
    fn search(
        &mut self,
        start: Point,
        takes_doubtful: bool,
        mut visit: impl FnMut(&Point),
    ) -> Result<bool> {
        // Rounding could make it cycle. So a variable is tried only once until the residual falls.
        let (mut is_tried, mut least) = (vec![false; self.x.len()], start.residual);
        for _ in 0..50 * self.x.len() + 200 {
            self.runtime.check()?;
            let Some(j) = self.best_to_free(&is_tried, takes_doubtful) else { return Ok(true) };
            self.qr.insert(self.runtime, j)?;
            let point = self.descend()?;
            is_tried[j] = true;
            if point.residual < (1.0 - NOISE) * least {
                least = point.residual;
                is_tried.fill(false);
            }
            self.steps += 1;
            visit(&point);
        }
        Ok(false)
    }

    /// Qᵀ times what the held variables leave of c.
    fn target(&self) -> Vec<f64> {
        let (mut held, mut target) = (self.x.clone(), self.qr.columns.col(self.x.len()).to_vec());
        self.qr.chosen.iter().for_each(|&j| held[j] = 0.0);
        for (j, &value) in held.iter().enumerate().filter(|it| *it.1 != 0.0) {
            add_scaled(&mut target, -value, self.qr.columns.col(j));
        }
        target
    }

    /// The held variable that could lower the residual most.
    fn best_to_free(&self, is_tried: &[bool], takes_doubtful: bool) -> Option<usize> {
        let (target, Precisions { cutoff, product }) = (self.target(), self.precisions);
        let r = &target[self.qr.chosen.len()..];
        let (residual, rounding) = (norm(r), f64::EPSILON * (norm(&self.x) + norm(&target)));
        let mut is_held = vec![true; self.x.len()];
        self.qr.chosen.iter().for_each(|&j| is_held[j] = false);

        let gain = |j: usize| {
            let (q, (lower, upper)) = (self.qr.orthogonal_part(j), self.bounds[j]);
            let slope = dot(q, r);
            let room = if slope > 0.0 { upper - self.x[j] } else { self.x[j] - lower };
            let q_norm = if room > 0.0 { norm(q) } else { 0.0 };
            // By convexity, ‖r‖² cannot fall by more than twice the slope times the step.
            let is_worth_it = match takes_doubtful {
                true => {
                    q_norm > NOISE
                        && slope.abs() * room.min(residual / product) > 1e-6 * residual * residual
                }
                false => q_norm > cutoff,
            };
            (is_worth_it && slope.abs() > rounding * q_norm)
                .then(|| (slope.abs() / q_norm, q_norm, j))
        };
        let held = (0..self.x.len()).filter(|&j| is_held[j] && !is_tried[j]);
        let mut gains = Vec::from_iter(held.filter_map(gain));
        gains.sort_by(|a, b| b.0.total_cmp(&a.0));

        // The direction [−fit; 1] has the singular value ‖q‖ ÷ its own norm.
        let is_real = |&&(_, q_norm, j): &&(f64, f64, usize)| {
            takes_doubtful
                || q_norm > cutoff * norm(&self.qr.fit(self.qr.columns.col(j))).hypot(1.0)
        };
        gains.iter().find(is_real).map(|best| best.2)
    }

    /// Moves to the minimum over the free variables, holding those that meet a bound on the way.
    fn descend(&mut self) -> Result<Point> {
        loop {
            self.runtime.check()?;
            let target = self.target();
            let goal = self.qr.fit(&target);
            let blocked = |(place, (&j, &goal)): (usize, (&usize, &f64))| {
                let bound = goal.max(self.bounds[j].0).min(self.bounds[j].1);
                (bound != goal).then(|| ((bound - self.x[j]) / (goal - self.x[j]), place, bound))
            };
            let stops = self.qr.chosen.iter().zip(&goal).enumerate().filter_map(blocked);
            let Some((fraction, place, bound)) = stops.min_by(|a, b| a.0.total_cmp(&b.0)) else {
                self.qr.chosen.iter().zip(goal).for_each(|(&j, goal)| self.x[j] = goal);
                let residual = norm(&target[self.qr.chosen.len()..]);
                return Ok(Point { x: self.x.clone(), residual });
            };
            for (&j, goal) in self.qr.chosen.iter().zip(goal) {
                let moved = self.x[j] + fraction * (goal - self.x[j]);
                self.x[j] = moved.max(self.bounds[j].0).min(self.bounds[j].1);
            }
            self.x[self.qr.chosen[place]] = bound;
            self.qr.remove(self.runtime, place)?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, matrix};

    #[test]
    fn a_gradient_at_rounding_level_does_not_stop_it() {
        // After the first column the second has a gradient of 1e-20, and removes all of the
        // residual.
        let both = matrix(2, 3, |i, j| [[1.0, 1.0, 1.0], [0.0, 1e-10, 1e-10]][i][j]);
        let precisions = Precisions { cutoff: 1e-12, product: 1e-15 };
        let bounds = vec![(-1.0, 2.0), (0.0, 2.0)];
        let found = ActiveSet::new(&Serial, both, bounds, Some(&[1.0, 0.0]), precisions).unwrap();
        let found = found.solve().unwrap();
        assert!(found.is_optimal && found.doubtful.is_none());
        assert!(found.sure.x[0].abs() < 1e-14 && (found.sure.x[1] - 1.0).abs() < 1e-14);
    }
}
