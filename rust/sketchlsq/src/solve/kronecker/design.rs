//! The factors and the projected b, and the two ways of solving from them alone.

use faer::MatRef;

use super::factor::{Axis, sizes};
use crate::error::Result;
use crate::exec::memory::zeros;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::{add_scaled, norm, scaled_norm};
use crate::matrix::{Matrix, Precision};
use crate::solve::api::solution::{Algorithm, Solution};
use crate::solve::dense::rank::Policy;
use crate::solve::finish::Tolerance;
use crate::tensor::projection::{Projection, multiply_axes};

pub struct Design<'a> {
    pub runtime: &'a dyn Runtime,
    pub axes: Vec<Axis>,
    pub projection: Projection,
    pub policy: Policy,
    pub ridge: f64,
    pub precision: Precision,
}

impl Design<'_> {
    /// The size of the smallest direction that the factors keep.
    pub fn smallest(&self) -> f64 {
        let kept = |axis: &Axis| sizes(&axis.scaled)[..axis.reduced.values.len()].last().copied();
        self.axes.iter().filter_map(kept).product()
    }

    /// Factor by factor. It has converged if the policy agrees on the rank, and x can hold the fit.
    pub fn diagonal(&self) -> Result<Solution> {
        let values = outer(self.axes.iter().map(|axis| axis.reduced.values.clone()))?;
        let (root, core) = (self.ridge.sqrt(), &self.projection.core);
        let damped = Vec::from_iter(values.iter().map(|value| value.hypot(root)));

        let coordinates = self.times(|axis| axis.reduced.left.faer().transpose(), core)?;
        let entries = |by: &dyn Fn(usize) -> f64| {
            Matrix::from_fn(values.len(), core.cols, |i, j| by(i) * coordinates[(i, j)])
        };
        let z = entries(&|i| values[i] / damped[i] / damped[i])?;
        let fitted = entries(&|i| (values[i] / damped[i]).powi(2))?;
        let fitted = self.times(|axis| axis.reduced.left.faer(), &fitted)?;
        let mut solution = self.report(
            self.times(|axis| axis.reduced.right.faer(), &z)?,
            &self.objectives(fitted, &z),
        )?;

        let keeps_too_much = self.ridge == 0.0 && self.smallest() <= self.policy.cutoff();
        let is_agreed = !keeps_too_much
            && self.axes.iter().all(|axis| axis.is_accurate)
            && self.by_size()?.earned.iter().all(|&rank| rank <= values.len());
        solution.converged = solution.converged.map(|holds| holds && is_agreed);
        if self.ridge > 0.0 {
            let least = if values.len() < solution.rank { root } else { f64::INFINITY };
            let least = damped.iter().fold(least, |least, &value| least.min(value));
            solution.cond = Some(damped.iter().fold(root, |most, &value| most.max(value)) / least);
        } else {
            solution.rank = values.len();
            solution.cond = Some(self.axes.iter().map(|axis| axis.cond).product());
        }
        Ok(solution)
    }

    /// By the SVD of the scaled product, cut at the rank that each right-hand side earns.
    pub fn truncated(&self) -> Result<Solution> {
        let BySize { order, mut coordinates, earned } = self.by_size()?;
        let mut optima = self.projection.outside.clone();
        for (j, column) in coordinates.columns_mut().enumerate() {
            let dropped = order[earned[j]..].iter().map(|&i| std::mem::take(&mut column[i]));
            optima[j] = optima[j].hypot(norm(&Vec::from_iter(dropped)));
        }
        let inverses = self.axes.iter().map(Axis::inverse).collect::<Result<Vec<_>>>()?;
        let inverses = Vec::from_iter(inverses.iter().map(Matrix::faer));
        let solution =
            self.report(multiply_axes(self.runtime, &inverses, &coordinates)?, &optima)?;
        Ok(Solution { rank: earned.into_iter().max().unwrap_or(0), ..solution })
    }

    fn by_size(&self) -> Result<BySize> {
        let sizes = outer(self.axes.iter().map(|axis| sizes(&axis.scaled)))?;
        let mut order = Vec::from_iter(0..sizes.len());
        order.sort_by(|&i, &j| sizes[j].total_cmp(&sizes[i]));
        let sizes = Vec::from_iter(order.iter().map(|&i| sizes[i]));

        let coordinates =
            self.times(|axis| axis.scaled.left.faer().transpose(), &self.projection.core)?;
        let earned = (0..coordinates.cols).map(|j| {
            // The policy squares these, so they are taken as shares of ‖b‖.
            let whole = self.rhs_norm(j).max(f64::MIN_POSITIVE);
            let shares = Vec::from_iter(order.iter().map(|&i| coordinates[(i, j)] / whole));
            self.policy.rank(&sizes, &shares, self.projection.outside[j] / whole)
        });
        Ok(BySize { earned: earned.collect(), order, coordinates })
    }

    /// Rounds `x`, and measures it against the residuals that it was meant to have.
    fn report(&self, mut x: Matrix, optima: &[f64]) -> Result<Solution> {
        for entry in &mut x.data {
            *entry = Some(self.precision.round(*entry))
                .filter(|held| held.is_finite())
                .unwrap_or(*entry);
        }
        let lengths = outer(self.axes.iter().map(|axis| axis.lengths.clone()))?;
        let mut residuals = self.objectives(self.times(|axis| axis.r.faer(), &x)?, &x);

        let (mut bound, mut holds) = (1.0_f64, true);
        for (j, residual) in residuals.iter_mut().enumerate() {
            let tolerance =
                Tolerance { precision: self.precision, epsilon: 0.0, rhs_norm: self.rhs_norm(j) };
            // The triangles have rounding errors of their own.
            let length = scaled_norm(x.col(j), &lengths);
            *residual = residual.hypot(f64::EPSILON / 2.0 * length);
            holds &=
                residual.is_finite() && !tolerance.is_worse((*residual, length), (optima[j], 0.0));
            bound = bound.max(tolerance.ratio(*residual, optima[j]));
        }
        Ok(Solution {
            residual_bound: bound.is_finite().then_some(bound),
            converged: Some(holds),
            route: Algorithm::Factors,
            ..Solution::direct(x, residuals, None)
        })
    }

    /// The roots of the objectives, for an `x` whose image in the core is `fitted`.
    fn objectives(&self, mut fitted: Matrix, x: &Matrix) -> Vec<f64> {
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

/// The scaled product's directions from the largest, b's coordinates, and the ranks that b earns.
struct BySize {
    order: Vec<usize>,
    coordinates: Matrix,
    earned: Vec<usize>,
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
