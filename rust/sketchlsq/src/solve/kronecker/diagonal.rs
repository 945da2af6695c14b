//! Solutions from the factors' SVDs and the projected b alone.
//!
//! With Aᵢ = Qᵢ·Rᵢ, the *core* is (⊗Qᵢ)ᵀb, and ‖r‖² = ‖(⊗Rᵢ)·x − core‖² + ‖b outside ⊗Qᵢ‖². So any
//! x can be measured without b.

use faer::MatRef;

use super::factor::{Axis, relative_sigmas};
use crate::error::Result;
use crate::exec::memory::zeros;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::{add_scaled, norm, scaled_norm};
use crate::matrix::{Matrix, Precision};
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::finish::{Candidate, Column, Provenance, Tolerance};
use crate::solve::rank::Policy;
use crate::solve::solution::Algorithm;
use crate::tensor::projection::{Projection, multiply_axes};

/// The ranks that are tried above the one that is sure.
pub const RANKS_TRIED: usize = 4;
/// The values of τ, in epsilons of x's format, that are tried in a further penalty τ²‖D·x‖².
pub const DAMPINGS: [f64; 3] = [0.5, 4.0, 32.0];

pub struct Design<'a> {
    pub runtime: &'a dyn Runtime,
    pub axes: Vec<Axis>,
    pub projection: Projection,
    pub policy: Policy,
    pub ridge: f64,
    pub precision: Precision,
}

/// The singular triplets of the scaled product, largest first.
struct Spectrum {
    order: Vec<usize>,
    /// Those of b, in the product's own order.
    coordinates: Matrix,
    /// The number above the policy's cutoff, and the number that the policy keeps for each b.
    sure: usize,
    ranks: Vec<usize>,
}

impl Design<'_> {
    /// σ_min/σ₁ for the product of the directions that each factor keeps.
    pub fn smallest(&self) -> f64 {
        let kept = |axis: &Axis| {
            relative_sigmas(&axis.scaled)[..axis.reduced.values.len()].last().copied()
        };
        self.axes.iter().filter_map(kept).product()
    }

    /// Whether that product has directions that the policy may drop, and no ridge damps them.
    fn keeps_too_much(&self) -> bool {
        self.ridge == 0.0 && self.smallest() <= self.policy.cutoff()
    }

    /// Whether the ranks of the factors give the rank that the policy gives the product.
    pub fn is_rank_separable(&self) -> Result<bool> {
        let kept: usize = self.axes.iter().map(|axis| axis.reduced.values.len()).product();
        Ok(!self.keeps_too_much() && self.spectrum()?.ranks.iter().all(|&rank| rank <= kept))
    }

    /// zⱼ = σⱼcⱼ/(σⱼ² + λ + τ²‖D·vⱼ‖²), where τ is `damping`. With τ = 0 it is the exact solution.
    pub fn by_factors(&self, damping: f64) -> Result<Candidate> {
        let values = outer(self.axes.iter().map(|axis| axis.reduced.values.clone()))?;
        let (root, core) = (self.ridge.sqrt(), &self.projection.core);
        let mut damped = Vec::from_iter(values.iter().map(|value| value.hypot(root)));
        if damping > 0.0 {
            let norms = outer(self.axes.iter().map(Axis::scaled_norms_of_right_vectors))?;
            damped.iter_mut().zip(norms).for_each(|(it, norm)| *it = it.hypot(damping * norm));
        }

        let coordinates = self.times(|axis| axis.reduced.left.faer().transpose(), core)?;
        let entries = |by: &dyn Fn(usize) -> f64| {
            Matrix::from_fn(values.len(), core.cols, |i, j| by(i) * coordinates[(i, j)])
        };
        let z = entries(&|i| values[i] / damped[i] / damped[i])?;
        let fitted = entries(&|i| (values[i] / damped[i]).powi(2))?;
        let fitted = self.times(|axis| axis.reduced.left.faer(), &fitted)?;
        let x = self.times(|axis| axis.reduced.right.faer(), &z)?;
        let theorem = if damping > 0.0 { Theorem::RegularisedSvd } else { Theorem::KroneckerSvd };
        let candidate = self.measured(x, &self.residuals(fitted, &z), theorem)?;

        if self.ridge == 0.0 {
            let cond = self.axes.iter().map(|axis| axis.cond).product();
            return Ok(Candidate { rank: values.len(), cond, ..candidate });
        }
        let least = if values.len() < candidate.rank { root } else { f64::INFINITY };
        let least = damped.iter().fold(least, |least, &value| least.min(value));
        let cond = damped.iter().fold(root, |most, &value| most.max(value)) / least;
        Ok(Candidate { cond, ..candidate })
    }

    /// For a product that is numerically singular: the best of several regularised solutions.
    ///
    /// Those are truncated SVDs of the scaled product, and with a ridge also damped solutions,
    /// which keep ‖x‖ small too. All are judged against the optimum at the best of the truncated
    /// ranks.
    pub fn regularised(&self) -> Result<Candidate> {
        let as_computed = |c: &Column| c.residual.hypot(c.tolerance.product_error(c.scaled_norm));
        let is_better = |_, ours: &Column, theirs: &Column| as_computed(theirs) < as_computed(ours);

        let spectrum = self.spectrum()?;
        let mut best = self.truncated(&spectrum, 0)?;
        for step in (1..=RANKS_TRIED).filter(|_| spectrum.ranks.iter().any(|&r| r > spectrum.sure))
        {
            best.take_from(&self.truncated(&spectrum, step)?, is_better);
        }
        if self.keeps_too_much() {
            return Ok(best);
        }

        // The exact solution has the least norm, and so stands unless it fits worse.
        let exact = self.by_factors(0.0)?;
        let optimum = |(truncated, exact): (&Column, &Column)| {
            let penalised = if self.ridge > 0.0 { exact.unrounded_residual } else { 0.0 };
            truncated.unrounded_residual.max(penalised)
        };
        let optima = Vec::from_iter(best.columns.iter().zip(&exact.columns).map(optimum));
        for damping in DAMPINGS.into_iter().filter(|_| self.ridge > 0.0) {
            best.take_from(&self.by_factors(damping * self.precision.epsilon())?, is_better);
        }
        best.take_from(&exact, |_, ours, exact| {
            exact.residual.is_finite() && !exact.is_worse_than(ours)
        });
        best.columns.iter_mut().zip(optima).for_each(|(c, optimum)| c.unrounded_residual = optimum);
        best.rank = if self.ridge > 0.0 { exact.rank } else { best.rank };
        Ok(Candidate { cond: if best.rank == exact.rank { exact.cond } else { f64::NAN }, ..best })
    }

    /// The SVD solution of the scaled product, cut `step` steps above the rank that is sure.
    fn truncated(&self, spectrum: &Spectrum, step: usize) -> Result<Candidate> {
        let Spectrum { order, sure, ranks, .. } = spectrum;
        let rank = |j: usize| sure + (ranks[j] - sure) * step / RANKS_TRIED;
        let (mut kept, mut optima) =
            (spectrum.coordinates.copy()?, self.projection.outside.clone());
        for (j, column) in kept.columns_mut().enumerate() {
            let dropped = order[rank(j)..].iter().map(|&i| std::mem::take(&mut column[i]));
            optima[j] = optima[j].hypot(norm(&Vec::from_iter(dropped)));
        }
        let inverses = self.axes.iter().map(Axis::inverse).collect::<Result<Vec<_>>>()?;
        let inverses = Vec::from_iter(inverses.iter().map(Matrix::faer));
        let x = multiply_axes(self.runtime, &inverses, &kept)?;
        let candidate = self.measured(x, &optima, Theorem::RegularisedSvd)?;
        Ok(Candidate { rank: (0..kept.cols).map(rank).max().unwrap_or(*sure), ..candidate })
    }

    fn spectrum(&self) -> Result<Spectrum> {
        let sigmas = outer(self.axes.iter().map(|axis| relative_sigmas(&axis.scaled)))?;
        let mut order = Vec::from_iter(0..sigmas.len());
        order.sort_by(|&i, &j| sigmas[j].total_cmp(&sigmas[i]));
        let sigmas = Vec::from_iter(order.iter().map(|&i| sigmas[i]));

        let coordinates =
            self.times(|axis| axis.scaled.left.faer().transpose(), &self.projection.core)?;
        let ranks = (0..coordinates.cols).map(|j| {
            // The policy squares these, so they are divided by ‖b‖.
            let whole = self.rhs_norm(j).max(f64::MIN_POSITIVE);
            let relative = Vec::from_iter(order.iter().map(|&i| coordinates[(i, j)] / whole));
            self.policy.rank(&sigmas, &relative, self.projection.outside[j] / whole)
        });
        let sure = sigmas.iter().take_while(|&&sigma| sigma > self.policy.cutoff()).count();
        Ok(Spectrum { ranks: ranks.collect(), sure, order, coordinates })
    }

    /// Rounds and measures an `x` that in exact arithmetic would have the residuals `optima`.
    /// The verdict checks that it attains them, which is a condition of the `theorem`.
    pub fn measured(&self, mut x: Matrix, optima: &[f64], theorem: Theorem) -> Result<Candidate> {
        for entry in &mut x.data {
            let rounded = self.precision.round(*entry);
            *entry = if rounded.is_finite() { rounded } else { *entry };
        }
        let norms = outer(self.axes.iter().map(|axis| axis.norms.clone()))?;
        let residuals = self.residuals(self.times(|axis| axis.r.faer(), &x)?, &x);
        let column = |j: usize| {
            let tolerance =
                Tolerance { precision: self.precision, epsilon: 0.0, rhs_norm: self.rhs_norm(j) };
            // Allow for the rounding errors of the triangles.
            let x_norm = scaled_norm(x.col(j), &norms);
            let residual = residuals[j].hypot(f64::EPSILON / 2.0 * x_norm);
            Column::transformed(Evidence::Proved(theorem), (residual, optima[j]), x_norm, tolerance)
        };
        let (columns, provenance) =
            ((0..x.cols).map(column).collect(), Provenance::direct(Algorithm::Factors));
        Ok(Candidate { provenance, ..Candidate::new(x, columns, 0) })
    }

    /// The roots of the objectives, for an `x` with (⊗Rᵢ)·x = `fitted`.
    fn residuals(&self, mut fitted: Matrix, x: &Matrix) -> Vec<f64> {
        let Projection { core, outside } = &self.projection;
        add_scaled(&mut fitted.data, -1.0, &core.data);
        let penalty = |j| if self.ridge > 0.0 { self.ridge.sqrt() * norm(x.col(j)) } else { 0.0 };
        (0..core.cols).map(|j| outside[j].hypot(norm(fitted.col(j))).hypot(penalty(j))).collect()
    }

    pub fn rhs_norm(&self, j: usize) -> f64 {
        self.projection.outside[j].hypot(norm(self.projection.core.col(j)))
    }

    fn times(&self, of: impl Fn(&Axis) -> MatRef<'_, f64>, x: &Matrix) -> Result<Matrix> {
        multiply_axes(self.runtime, &Vec::from_iter(self.axes.iter().map(of)), x)
    }
}

/// The Kronecker product of vectors.
fn outer(vectors: impl Iterator<Item = Vec<f64>>) -> Result<Vec<f64>> {
    let mut all = vec![1.0];
    for vector in vectors {
        let mut next = zeros(all.len().saturating_mul(vector.len()))?;
        let products = all.iter().flat_map(|left| vector.iter().map(move |right| left * right));
        next.iter_mut().zip(products).for_each(|(entry, product)| *entry = product);
        all = next;
    }
    Ok(all)
}
