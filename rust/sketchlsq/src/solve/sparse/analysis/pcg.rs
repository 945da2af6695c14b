//! Preconditioned conjugate gradients for G·dx = g, where G may be singular and nothing is known of
//! its spectrum. Each column runs its own recurrence, and they share the products.

use crate::error::Result;
use crate::linalg::vector::{add_scaled, dot};
use crate::matrix::Matrix;

pub trait System {
    /// −G·p, and pᵀG·p for each column.
    fn times(&self, p: &Matrix) -> Result<(Matrix, Vec<f64>)>;

    /// `g` ← M⁻¹·`g`.
    fn precondition(&self, g: &mut Matrix) -> Result<()>;
}

pub struct Limits<'a> {
    /// For each column, the error in G's norm that is small enough.
    pub targets: &'a [f64],
    /// The share of g at which to stop in any case. Further down the recurrence is all rounding, and
    /// on a singular G it would run away along the null space.
    pub floor: f64,
    /// For each column, the rounding error of g in the norm of M⁻¹, if that is another floor.
    pub noise: &'a [f64],
    pub most_steps: usize,
    /// Whether to give up as soon as the rate so far shows that those will not be enough.
    pub is_impatient: bool,
    /// What earlier runs have shown of [`Run::inverse_bound`].
    pub inverse_bound: f64,
}

pub struct Run {
    pub dx: Matrix,
    /// dxᵀG·dx.
    pub energies: Vec<f64>,
    /// Bounds on the errors that are left, in G's norm, beyond what the noise explains.
    pub errors: Vec<f64>,
    /// A bound on the inverse of the least Ritz value of M⁻¹G.
    pub inverse_bound: f64,
    pub steps: usize,
    /// Whether every column got to its target or to the floor.
    pub is_complete: bool,
}

pub fn pcg(system: &dyn System, mut g: Matrix, limits: Limits<'_>) -> Result<Run> {
    let (d, k) = g.shape();
    let mut p = g.copy()?;
    system.precondition(&mut p)?;
    let mut gammas = Vec::from_iter((0..k).map(|j| dot(g.col(j), p.col(j))));
    let noise = |j: usize| limits.noise.get(j).map_or(0.0, |noise| noise * noise);
    let floors = Vec::from_iter((0..k).map(|j| noise(j).max(gammas[j] * limits.floor.powi(2))));
    let (mut dx, mut energies, mut bound) =
        (Matrix::zeros(d, k)?, vec![0.0; k], limits.inverse_bound.max(1.0));
    // The trace of the inverse of the Lanczos matrix is Σ α·‖p‖²/γ, in M's norm.
    let (mut traces, mut stretches) = (vec![0.0; k], vec![1.0; k]);

    let (mut active, mut steps, mut z) = (Vec::from_iter(0..k), 0, Matrix::zeros(d, k)?);
    loop {
        // Columns that are done leave `g` and `p`. One step is always taken, to learn the scale.
        for a in (0..active.len()).rev() {
            let j = active[a];
            if gammas[j] <= floors[j]
                || (steps > 0 && (gammas[j] * bound).sqrt() <= limits.targets[j])
            {
                active.remove(a);
                [&mut g, &mut p, &mut z].into_iter().for_each(|matrix| matrix.remove_col(a));
            }
        }
        let is_behind = |&j: &usize| {
            let share_done = 1.0 - (gammas[j] / floors[j]).ln() / limits.floor.powi(-2).ln();
            share_done * (limits.most_steps as f64) < 1.5 * steps as f64
        };
        let is_hopeless =
            limits.is_impatient && steps >= 40 && bound > 1e3 && active.iter().any(is_behind);
        if active.is_empty() || steps == limits.most_steps || is_hopeless {
            break;
        }

        // Step to the minimum along p.
        let (changes, curvatures) = system.times(&p)?;
        steps += 1;
        if !curvatures.iter().all(|&curvature| curvature.is_normal() && curvature > 0.0) {
            break;
        }
        for (a, &j) in active.iter().enumerate() {
            let alpha = gammas[j] / curvatures[a];
            add_scaled(dx.col_mut(j), alpha, p.col(a));
            add_scaled(g.col_mut(a), alpha, changes.col(a));
            energies[j] += alpha * gammas[j];
            traces[j] += alpha * stretches[j];
            bound = bound.max(traces[j]);
        }

        // The next direction.
        z.data.copy_from_slice(&g.data);
        system.precondition(&mut z)?;
        for (a, &j) in active.iter().enumerate() {
            let gamma = dot(g.col(a), z.col(a));
            let beta = gamma / std::mem::replace(&mut gammas[j], gamma);
            add_scaled(z.col_mut(a), beta, p.col(a));
            stretches[j] = 1.0 + beta * stretches[j];
        }
        std::mem::swap(&mut p, &mut z);
    }
    let error = |j: usize| if gammas[j] <= noise(j) { 0.0 } else { (gammas[j] * bound).sqrt() };
    let errors = (0..k).map(error).collect();
    Ok(Run { dx, energies, errors, inverse_bound: bound, steps, is_complete: active.is_empty() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{assert_close, matrix};

    /// diag(0, 1/64, 2/64, …).
    struct Ramp;

    impl System for Ramp {
        fn times(&self, p: &Matrix) -> Result<(Matrix, Vec<f64>)> {
            let image = matrix(p.rows, p.cols, |i, j| -(i as f64) / 64.0 * p[(i, j)]);
            let curvatures = (0..p.cols).map(|j| -dot(image.col(j), p.col(j))).collect();
            Ok((image, curvatures))
        }

        fn precondition(&self, _: &mut Matrix) -> Result<()> {
            Ok(())
        }
    }

    #[test]
    fn it_solves_a_singular_system_and_bounds_its_spectrum() {
        let g = matrix(20, 3, |i, j| (i * j) as f64 / 64.0);
        let limits = Limits {
            targets: &[0.0; 3],
            floor: 1e-13,
            noise: &[],
            most_steps: 99,
            is_impatient: false,
            inverse_bound: 0.0,
        };
        let run = pcg(&Ramp, g, limits).unwrap();
        assert_close(&run.dx, &matrix(20, 3, |i, j| (i.min(1) * j) as f64), 1e-11);
        assert!(run.is_complete && (64.0..300.0).contains(&run.inverse_bound));
    }
}
