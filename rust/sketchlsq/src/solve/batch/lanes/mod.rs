//! R·x = Qᵀb by Householder QR of [√Λ 0; A b], for eight problems side by side.
//!
//! This is the fast path for the usual case: finite data of moderate scale, a rank that is plainly
//! full, and a residual that rounding x does not raise. Those are the conditions under which
//! `Theorem::HouseholderQr` shows full precision. Any other problem is handed to the router.

#![allow(clippy::needless_range_loop, reason = "fixed index loops unroll into registers")]

mod errors;
mod load;

use pulp::Simd;

use super::member::Member;
use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::scratch::Scratch;
use crate::exec::simd::dispatch;
use crate::linalg::interleaved::{self, LANES, Lanes, Triangles, dot, less_exact_product, norm};
use crate::matrix::{Matrix, Precision};
use crate::solve::finish::{Tolerance, report_backward_stable};
use crate::solve::iterate::is_sensitive;
use crate::solve::options::Options;
use crate::solve::problem::WORKING_RANGE;
use crate::solve::rank::{is_clear_of_rounding, is_plainly_full, rules_out_rounding};
use crate::solve::solution::Solution;

/// The κ up to which one step of refinement is enough, and that up to which two are.
const ONE_STEP: f64 = 1e5;
const TWO_STEPS: f64 = 1e9;
/// QR leaves an error of about ε·(‖D·x‖ + ‖r‖) in each Dⱼxⱼ. One that is below this fraction of that
/// sum has few digits, as when only light rows determine it, and refinement restores them.
const FAINT_TERM: f64 = 1e-7;
/// The error that QR may leave in A·x, in epsilons of ‖D·x‖.
const PRODUCT_EPSILONS: f64 = 16.0;
/// Rows that are loaded into every lane before the next are, so that they stay in cache.
const BAND: usize = 24;

/// What is known of one column of x.
#[derive(Clone, Copy, Default)]
struct Measures {
    /// ‖D·x‖.
    scaled_norm: Lanes,
    /// The least |Dⱼxⱼ|.
    least_term: Lanes,
    optimum: Lanes,
    /// ‖r‖ for the rounded x.
    residual: Lanes,
}

pub(super) struct Workspace<'a> {
    options: &'a Options<'a>,
    d: usize,
    k: usize,
    /// [A b], and a last column of weights, each of `rows` entries.
    entries: Scratch<Lanes>,
    rows: usize,
    /// R, and R·D⁻¹.
    r: Triangles,
    scaled: Triangles,
    /// Of the columns of [A b].
    norms: Vec<Lanes>,
    x: Vec<Lanes>,
    measures: Vec<Measures>,
    /// κ of A, and of A·D⁻¹ if that was needed.
    cond: Lanes,
    condition: Lanes,
    /// The standard errors, stored as x is, if they were asked for. And the lanes that lack them.
    errors: Vec<Lanes>,
    lacks_errors: [bool; LANES],
    spare: [Vec<Lanes>; 2],
}

impl<'a> Workspace<'a> {
    /// For real problems of `d` unknowns and `k` right-hand sides, and at most this `height`.
    pub fn new((d, k): (usize, usize), height: usize, options: &'a Options<'a>) -> Result<Self> {
        Ok(Self {
            options,
            d,
            k,
            entries: Scratch::stale((height + d) * (d + k + 1))?,
            rows: 0,
            r: Triangles::new(d),
            scaled: Triangles::new(d),
            norms: vec![Lanes::ZERO; d + k],
            x: vec![Lanes::ZERO; d * k],
            measures: vec![Measures::default(); k],
            cond: Lanes::ZERO,
            condition: Lanes::ZERO,
            errors: vec![Lanes::ZERO; if options.stderr { d * k } else { 0 }],
            lacks_errors: [false; LANES],
            spare: [vec![Lanes::ZERO; d], vec![Lanes::ZERO; d]],
        })
    }

    pub fn x(&self, lane: usize, (i, j): (usize, usize)) -> f64 {
        self.x[j * self.d + i].0[lane]
    }

    pub fn residual_norm(&self, lane: usize, j: usize) -> f64 {
        self.measures[j].residual.0[lane]
    }

    pub fn cond(&self, lane: usize) -> f64 {
        self.cond.0[lane].max(1.0)
    }

    pub fn solution(&self, lane: usize) -> Result<Solution> {
        let x = Matrix::from_fn(self.d, self.k, |i, j| self.x(lane, (i, j)))?;
        let norms = (0..self.k).map(|j| self.residual_norm(lane, j)).collect();
        let mut solution = report_backward_stable(x, norms, self.cond(lane));
        if self.options.stderr {
            solution.stderr =
                Some(Matrix::from_fn(self.d, self.k, |i, j| self.error(lane, (i, j)))?);
        }
        Ok(solution)
    }

    pub fn has_nan(&self, lane: usize) -> bool {
        self.norms.iter().any(|norm| norm.0[lane].is_nan())
    }

    /// Says which of up to [`LANES`] members it has solved.
    pub fn solve(&mut self, members: &[Member<'_>]) -> [bool; LANES] {
        let heights = members.iter().map(Member::height);
        self.rows = self.top() + heights.max().unwrap_or(0).max(self.d);
        let is_weighted = members.iter().any(|member| member.table.weights.is_some());
        self.load(members, is_weighted);
        dispatch!(|simd| self.factor(simd, is_weighted));

        // Scaling the columns can only help much, so κ of A itself often settles both questions.
        self.condition = self.cond;
        let mut steps = self.each(members, Self::steps);
        if steps[..members.len()].iter().any(|&steps| steps != Some(0)) {
            dispatch!(|simd| self.estimate_scaled_condition(simd));
            let scaled = self.each(members, Self::steps);
            steps =
                std::array::from_fn(
                    |lane| if steps[lane] == Some(0) { Some(0) } else { scaled[lane] },
                );
        }

        for (lane, member) in members.iter().enumerate() {
            if steps[lane].is_some() && !self.is_clear_of_rounding(lane, member) {
                steps[lane] = None;
            }
        }

        if self.options.stderr {
            self.find_errors(members, is_weighted);
        }

        let most = steps.into_iter().flatten().max().unwrap_or(0);
        if most > 0 {
            self.load(members, true);
        }
        for step in 0..most {
            let moves = Lanes(steps.map(|steps| f64::from(steps > Some(step))));
            dispatch!(|simd| self.refine(simd, moves));
        }
        if self.options.precision == Precision::Double {
            return steps.map(|steps| steps.is_some());
        }

        dispatch!(|simd| self.round(simd));
        self.each(members, |this, lane, member| {
            let holds = |(j, it): (usize, &Measures)| {
                this.tolerance(lane, member, j).ratio(it.residual.0[lane], it.optimum.0[lane])
                    == 1.0
            };
            steps[lane].is_some() && this.measures.iter().enumerate().all(holds)
        })
    }

    fn each<R: Default>(
        &self,
        members: &[Member<'_>],
        of: impl Fn(&Self, usize, &Member<'_>) -> R,
    ) -> [R; LANES] {
        std::array::from_fn(|lane| {
            members.get(lane).map(|member| of(self, lane, member)).unwrap_or_default()
        })
    }

    /// The penalty's rows.
    fn top(&self) -> usize {
        if self.options.is_penalised() { self.d } else { 0 }
    }

    fn tolerance(&self, lane: usize, member: &Member<'_>, j: usize) -> Tolerance {
        let (precision, epsilon) = (self.options.precision, member.table.a.precision().epsilon());
        Tolerance { precision, epsilon, rhs_norm: self.norms[self.d + j].0[lane] }
    }

    /// The steps of refinement that a lane needs, or none if it must be refused.
    #[inline]
    fn steps(&self, lane: usize, member: &Member<'_>) -> Option<usize> {
        let (d, condition, epsilon) =
            (self.d, self.condition.0[lane], member.table.a.precision().epsilon());
        let in_range = |norm: &Lanes| WORKING_RANGE.contains(&norm.0[lane]);
        let (of_a, of_b) = self.norms.split_at(d);
        let is_usual = of_a.iter().all(in_range)
            && of_b.iter().all(in_range)
            && condition <= TWO_STEPS
            && is_plainly_full((self.cond.0[lane], condition), self.options.rcond, epsilon, d);

        let (mut is_rough, mut is_faint) = (false, false);
        for (j, measures) in self.measures.iter().enumerate() {
            let (x_norm, optimum) = (measures.scaled_norm.0[lane], measures.optimum.0[lane]);
            is_faint |= measures.least_term.0[lane] < FAINT_TERM * (x_norm + optimum);
            if !is_sensitive(d, condition, x_norm, optimum) {
                continue;
            }
            let tolerance = self.tolerance(lane, member, j);
            let is_held = condition <= ONE_STEP
                || tolerance
                    .is_negligible_in_quadrature(optimum, PRODUCT_EPSILONS * f64::EPSILON * x_norm);
            if !is_held || tolerance.is_lost_to_cancellation(optimum, x_norm) {
                return None;
            }
            is_rough = true;
        }
        // Rows that were reduced are not there to refine against.
        let is_refined = is_rough
            && member.reduced.is_none()
            && (self.options.precision == Precision::Double || condition > ONE_STEP);
        is_usual.then_some(
            usize::from(is_refined || is_faint) * if condition <= ONE_STEP { 1 } else { 2 },
        )
    }

    /// Whether rounding cannot explain a dependence, if some of the member's columns were `f32`.
    fn is_clear_of_rounding(&self, lane: usize, member: &Member<'_>) -> bool {
        let Some(is_single) = member.table.single_columns else { return true };
        if self.options.rcond.is_some() || rules_out_rounding(self.condition.0[lane]) {
            return true;
        }
        let entry = |i: usize, j: usize| {
            if i <= j { self.r.col(j)[i].0[lane] / self.norms[j].0[lane] } else { 0.0 }
        };
        Matrix::from_fn(self.d, self.d, entry).is_ok_and(|r| {
            is_clear_of_rounding(&r, is_single)
                || is_clear_of_rounding(&r, &member.rounded_columns(is_single))
        })
    }

    /// Weights the rows, factors them, back-substitutes, and estimates κ.
    #[inline(always)]
    fn factor<S: Simd>(&mut self, simd: S, is_weighted: bool) {
        let (rows, d, [v, w]) = (self.rows, self.d, &mut self.spare);
        let (entries, rest) = self.entries.split_at_mut(rows * (d + self.k));
        if is_weighted {
            for root in &mut rest[..rows] {
                *root = root.map(f64::sqrt);
            }
            for column in entries.chunks_exact_mut(rows) {
                for (entry, &root) in column.iter_mut().zip(&*rest) {
                    *entry = shown(*entry, root) * root;
                }
            }
        }
        for (norm, column) in self.norms.iter_mut().zip(entries.chunks_exact(rows)) {
            *norm = dot(simd, column, column).map(f64::sqrt);
        }
        interleaved::factor(simd, entries, rows, d);
        self.r.fill(
            #[inline(always)]
            |i, j| entries[j * rows + i],
        );

        let solutions = self.x.chunks_exact_mut(d).zip(&mut self.measures);
        for ((x, measures), column) in solutions.zip(entries[d * rows..].chunks_exact(rows)) {
            x.copy_from_slice(&column[..d]);
            self.r.solve(simd, x);
            let mut least_term = Lanes([f64::INFINITY; LANES]);
            for i in 0..d {
                v[i] = x[i] * self.norms[i];
                least_term = least_term
                    .zip(v[i], |least, term| if term.abs() < least { term.abs() } else { least });
            }
            let optimum = dot(simd, &column[d..], &column[d..]).map(f64::sqrt);
            *measures =
                Measures { scaled_norm: norm(simd, v), least_term, optimum, residual: optimum };
        }
        self.cond = self.r.condition(simd, v, w);
    }

    #[inline(always)]
    fn estimate_scaled_condition<S: Simd>(&mut self, simd: S) {
        let [v, w] = &mut self.spare;
        for (inverse, norm) in v.iter_mut().zip(&self.norms) {
            *inverse = norm.map(f64::recip);
        }
        self.scaled.fill(
            #[inline(always)]
            |i, j| self.r.col(j)[i] * v[j],
        );
        self.condition = self.scaled.condition(simd, v, w);
    }

    /// x ← x + (RᵀR)⁻¹AᵀW·r in the lanes where `moves` is 1, with both products in doubled
    /// precision. The rows have been loaded again.
    #[inline(always)]
    fn refine<S: Simd>(&mut self, simd: S, moves: Lanes) {
        let (rows, d, [g, errors]) = (self.rows, self.d, &mut self.spare);
        let (entries, rest) = self.entries.split_at_mut(rows * (d + self.k));
        let weights = &rest[..rows];
        if weights.iter().any(|weight| weight.0.contains(&0.0)) {
            for column in entries.chunks_exact_mut(rows) {
                column
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(entry, &weight)| *entry = shown(*entry, weight));
            }
        }
        let (a, b) = entries.split_at(d * rows);
        for (x, b) in self.x.chunks_exact_mut(d).zip(b.chunks_exact(rows)) {
            g.fill(Lanes::ZERO);
            errors.fill(Lanes::ZERO);
            for band in pieces(0..rows, BAND) {
                // −W·r, for these rows.
                let mut r = [(Lanes::ZERO, Lanes::ZERO); BAND];
                for (r, &b) in r.iter_mut().zip(&b[band.clone()]) {
                    r.0 = b;
                }
                for (column, &x) in a.chunks_exact(rows).zip(&*x) {
                    for (r, &entry) in r.iter_mut().zip(&column[band.clone()]) {
                        *r = less_exact_product(simd, *r, entry, x);
                    }
                }
                for (r, &weight) in r.iter_mut().zip(&weights[band.clone()]) {
                    r.0 = Lanes::ZERO - (r.0 + r.1) * weight;
                }

                for (j, column) in a.chunks_exact(rows).enumerate() {
                    let mut total = (g[j], errors[j]);
                    for (r, &entry) in r.iter().zip(&column[band.clone()]) {
                        total = less_exact_product(simd, total, entry, r.0);
                    }
                    (g[j], errors[j]) = total;
                }
            }
            for j in 0..d {
                g[j] = g[j] + errors[j];
            }
            self.r.solve_transposed(simd, g);
            self.r.solve(simd, g);
            for j in 0..d {
                x[j] = x[j] + shown(g[j], moves);
            }
        }
    }

    /// Rounds x by δx, which makes the residual √(optimum² + ‖R·δx‖²).
    #[inline(always)]
    fn round<S: Simd>(&mut self, simd: S) {
        let (changes, precision) = (&mut self.spare[0], self.options.precision);
        for (x, measures) in self.x.chunks_exact_mut(self.d).zip(&mut self.measures) {
            for (change, x) in changes.iter_mut().zip(x) {
                let rounded = x.map(|value| precision.round(value));
                *change = rounded - std::mem::replace(x, rounded);
            }
            self.r.times(simd, changes);
            measures.residual = norm(simd, &[measures.optimum, norm(simd, changes)]);
        }
    }
}

/// `entry`, but zero where `weight` is, even if it is NaN there.
#[inline(always)]
fn shown(entry: Lanes, weight: Lanes) -> Lanes {
    entry.zip(weight, |entry, weight| if weight == 0.0 { 0.0 } else { entry })
}
