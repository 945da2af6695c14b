//! Preconditioned conjugate gradients for K·y = g, where K is positive semidefinite and nothing is
//! known of its spectrum (Hestenes and Stiefel, 1952; for a singular K, Kaasschieter, 1988).
//!
//! With γ = rᵀC⁻¹r for the residual r and the preconditioner C, the error is ‖y − y*‖²_K ≤ γ/λ,
//! where λ is the least eigenvalue of C⁻¹K that is not zero. The least Ritz value stands for that.
//!
//! Each of L lanes runs its own recurrence, and they share the products. `cg.rs` is the form for a
//! dense factor, whose quality is known beforehand, and whose iterates a stored seed fixes.

use crate::error::Result;
use crate::exec::memory::{collected, zeros};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;

#[derive(Clone, Copy, PartialEq)]
pub struct StepLimits {
    /// From this step on, a run ends if its rate so far would not finish it in `most` steps.
    pub least: usize,
    pub most: usize,
}

impl StepLimits {
    /// About as long as it takes to eliminate blocks whose rows are scattered.
    pub const TRIAL: Self = Self { least: 5, most: 60 };
    /// About as long as an ordering and a factor with little fill would take.
    pub const BRIEF: Self = Self { least: 16, most: 250 };
    pub const LONG: Self = Self { least: 1500, most: 20_000 };
}

pub struct Limits<const L: usize> {
    /// The error ‖y − y*‖_K that is small enough.
    pub targets: [f64; L],
    /// The √γ that the rounding errors of g explain.
    pub noise: [f64; L],
    /// The relative √γ at which to stop in any case.
    pub floor: f64,
    /// The relative error of a product. Below what that explains, a run on a singular K diverges.
    pub epsilon: f64,
    pub step_limits: StepLimits,
    /// What earlier runs have shown of [`Run::inverse_bound`].
    pub inverse_bound: f64,
}

pub struct Run<const L: usize> {
    /// Bounds on ‖y − y*‖_K. They are infinite for a lane that did not finish.
    pub errors: [f64; L],
    /// A bound on the inverse of the least Ritz value.
    pub inverse_bound: f64,
    pub steps: usize,
    /// The least relative √γ that the slowest lane reached, of those that did not finish.
    pub reduction: f64,
}

impl<const L: usize> Run<L> {
    pub const EXACT: Self = Self { errors: [0.0; L], inverse_bound: 0.0, steps: 0, reduction: 0.0 };
}

/// Overwrites g with `y`. `times(p, active)` gives K·p, and `precondition(r, z)` sets z = C⁻¹r.
pub fn pcg<const L: usize>(
    runtime: &dyn Runtime,
    times: impl Fn(&[[f64; L]], [bool; L]) -> Result<Vec<[f64; L]>>,
    precondition: impl Fn(&[[f64; L]], &mut [[f64; L]]) -> Result<()>,
    y: &mut [[f64; L]],
    limits: Limits<L>,
) -> Result<Run<L>> {
    let (mut r, mut p) = (collected(y.iter().copied())?, zeros::<[f64; L]>(y.len())?);
    y.fill([0.0; L]);
    precondition(&r, &mut p)?;
    let mut lanes = dots(&r, &p).map(Lane::new);
    let (mut bound, mut steps) = (limits.inverse_bound.max(1.0), 0);
    loop {
        // One step is always taken before the bound is trusted, unless an earlier run has set it.
        let is_trusted = steps > 0 || limits.inverse_bound > 0.0;
        for (l, lane) in lanes.iter_mut().enumerate() {
            let target = if is_trusted { limits.targets[l].powi(2) / bound } else { 0.0 };
            let rounding = limits.noise[l].powi(2) + (4.0 * limits.epsilon).powi(2) * lane.yy;
            lane.goal = target.max(rounding).max(lane.first * limits.floor.powi(2));
        }
        let active = lanes.map(|lane| lane.is_active());
        let is_hopeless = steps >= limits.step_limits.least
            && lanes
                .iter()
                .any(|lane| lane.is_active() && lane.needs(steps) > limits.step_limits.most as f64);
        if !active.contains(&true) || is_hopeless {
            break;
        }

        // Step to the minimum along p.
        runtime.check()?;
        let mut q = times(&p, active)?;
        let (curvatures, mut alphas) = (dots(&p, &q), [0.0; L]);
        for l in (0..L).filter(|&l| active[l]) {
            alphas[l] = lanes[l].step(curvatures[l]);
            bound = bound.max(lanes[l].trace);
        }
        dispatch!(|_simd| for (((y, r), p), q) in y.iter_mut().zip(&mut r).zip(&p).zip(&q) {
            *y = std::array::from_fn(|l| y[l] + alphas[l] * p[l]);
            *r = std::array::from_fn(|l| r[l] - alphas[l] * q[l]);
        });

        // The next direction.
        precondition(&r, &mut q)?;
        let (gammas, mut betas) = (dots(&r, &q), [0.0; L]);
        (0..L).filter(|&l| active[l]).for_each(|l| betas[l] = lanes[l].turn(alphas[l], gammas[l]));
        dispatch!(|_simd| for (p, z) in p.iter_mut().zip(&q) {
            *p = std::array::from_fn(|l| z[l] + betas[l] * p[l]);
        });
        steps += 1;
    }
    let error = |lane: Lane| {
        if lane.gamma <= lane.goal { (lane.gamma.abs() * bound).sqrt() } else { f64::INFINITY }
    };
    let unfinished = lanes.iter().filter(|&&lane| error(lane).is_infinite());
    let reduction = unfinished.map(|lane| (lane.least / lane.first).sqrt()).fold(0.0, f64::max);
    Ok(Run { errors: lanes.map(error), inverse_bound: bound, steps, reduction })
}

/// The scalars of one recurrence.
#[derive(Clone, Copy)]
struct Lane {
    /// γ now, at the start, and at its least, and the γ at which to stop.
    gamma: f64,
    first: f64,
    least: f64,
    goal: f64,
    /// yᵀC·y, yᵀC·p and pᵀC·p.
    yy: f64,
    yp: f64,
    pp: f64,
    /// The trace of the inverse of the Lanczos matrix, Σ α·pᵀC·p/γ.
    trace: f64,
    is_broken: bool,
}

impl Lane {
    fn new(gamma: f64) -> Self {
        let (first, least, pp) = (gamma, gamma, gamma);
        Self { gamma, first, least, goal: 0.0, yy: 0.0, yp: 0.0, pp, trace: 0.0, is_broken: false }
    }

    fn is_active(&self) -> bool {
        self.gamma > self.goal && !self.is_broken
    }

    /// The steps that it would take in all, at the mean rate of these first `steps`.
    fn needs(&self, steps: usize) -> f64 {
        steps as f64 * ((self.first / self.goal).ln() / (self.first / self.least).ln()).max(1.0)
    }

    /// α, for pᵀK·p = `curvature`.
    fn step(&mut self, curvature: f64) -> f64 {
        self.is_broken = !(curvature.is_normal() && curvature > 0.0);
        let alpha = if self.is_broken { 0.0 } else { self.gamma / curvature };
        self.trace += alpha * self.pp / self.gamma;
        self.yy += alpha * (2.0 * self.yp + alpha * self.pp);
        alpha
    }

    /// β, for the new `gamma`.
    fn turn(&mut self, alpha: f64, gamma: f64) -> f64 {
        let beta = gamma / std::mem::replace(&mut self.gamma, gamma);
        self.yp = beta * (self.yp + alpha * self.pp);
        self.pp = gamma + beta * beta * self.pp;
        self.least = self.least.min(gamma);
        beta
    }
}

fn dots<const L: usize>(a: &[[f64; L]], b: &[[f64; L]]) -> [f64; L] {
    // Eight sums at once hide the latency of each. L divides eight.
    let ((a, a_rest), (b, b_rest)) =
        (a.as_flattened().as_chunks::<8>(), b.as_flattened().as_chunks::<8>());
    let mut sums = [0.0; 8];
    dispatch!(|_simd| for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|i| sums[i] + a[i] * b[i]);
    });
    a_rest.iter().zip(b_rest).enumerate().for_each(|(i, (a, b))| sums[i] += a * b);
    std::array::from_fn(|l| sums[l..].iter().step_by(L).sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::Serial;

    /// For K = diag(`eigenvalue(i)`), and the solutions 0, 1, 2 and 3 in every entry.
    fn solve(
        order: usize,
        eigenvalue: fn(usize) -> f64,
        step_limits: StepLimits,
    ) -> (Vec<[f64; 4]>, Run<4>) {
        let times =
            |p: &[[f64; 4]], _| Ok((0..order).map(|i| p[i].map(|it| eigenvalue(i) * it)).collect());
        let mut y: Vec<_> = times(&vec![[0.0, 1.0, 2.0, 3.0]; order], [true; 4]).unwrap();
        let (targets, noise, epsilon) = ([0.0; 4], [0.0; 4], f64::EPSILON);
        let limits =
            Limits { targets, noise, floor: 1e-13, epsilon, step_limits, inverse_bound: 0.0 };
        let identity = |r: &[[f64; 4]], z: &mut [[f64; 4]]| {
            z.copy_from_slice(r);
            Ok(())
        };
        let run = pcg(&Serial, times, identity, &mut y, limits).unwrap();
        (y, run)
    }

    #[test]
    fn it_solves_a_singular_system_and_bounds_its_spectrum() {
        let (y, run) = solve(20, |i| i as f64 / 64.0, StepLimits::LONG);
        assert_eq!(y[0], [0.0; 4]);
        assert!(y[1..].iter().all(|y| (0..4).all(|l| (y[l] - l as f64).abs() < 1e-10)));
        assert!(
            run.errors.iter().all(|&error| error < 1e-10)
                && (64.0..300.0).contains(&run.inverse_bound)
        );
    }

    #[test]
    fn a_slow_run_ends_early_and_says_so() {
        let (_, run) = solve(5000, |i| (i as f64 / 5000.0).powi(2), StepLimits::BRIEF);
        assert!(run.steps < 100 && run.errors[1].is_infinite());
    }
}
