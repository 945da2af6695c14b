//! Measures ‖I − (A·P)ᵀ(A·P)‖ for the Cholesky factor of a Gram matrix, by two probe vectors.
//!
//! The a priori bound must allow for sums whose rounding errors all have one sign, and so rejects
//! the factor from κ ≈ 5·10⁵, or from 100 in `f32`. On most data the error is a hundred times
//! smaller, which one pass can show.

use super::inverse::TriangularInverse;
use super::triangle::Factor;
use crate::error::Result;
use crate::linalg::gram::GramPrecision;
use crate::linalg::power::patternless;
use crate::linalg::vector::{Upper, add_scaled, norm};
use crate::matrix::Matrix;
use crate::solve::iterate::Preconditioner;
use crate::solve::problem::Problem;
use crate::source::Residual;

const PROBES: usize = 2;
/// The largest relative error in (A·P)ᵀ(A·P) that the probes may show.
const MOST_ERROR: f64 = 0.03;
/// The probes see a typical error, and not the worst.
const MARGIN: f64 = 4.0;

/// Replaces the bound by a measurement if the bound is not enough. Says whether A is then resolved.
pub fn calibrate(
    problem: &Problem<'_>,
    factor: &mut Factor,
    precision: GramPrecision,
) -> Result<bool> {
    let whole = TriangularInverse::whole(factor);
    let condition = whole.condition();
    let is_resolved = condition * factor.accuracy.noise_floor < 0.5;
    let is_hopeless = factor.accuracy.shift > 0.0 || f64::EPSILON * condition * condition > 1.0;
    if is_resolved || is_hopeless {
        return Ok(false);
    }

    // The error lies along the smallest singular vectors, so inverse iteration aims the probes
    // there.
    let d = factor.r.cols;
    let mut z = Matrix::from_fn(d, PROBES, |i, j| patternless(i + j * d))?;
    for column in z.columns_mut() {
        Upper(&factor.r).solve(column);
        Upper(&factor.r).solve_transposed(column);
    }

    // z ← (I − (A·P)ᵀ(A·P))·z, and the most that this leaves of a probe.
    let mut step = || -> Result<f64> {
        let (g, _) = problem.gradient(&whole.apply(problem.runtime, &z)?, Residual::Homogeneous)?;
        let mut errors = whole.apply_transpose(problem.runtime, &g)?;
        add_scaled(&mut errors.data, 1.0, &z.data);
        let ratios = (0..PROBES).map(|j| norm(errors.col(j)) / norm(z.col(j)));
        let worst = ratios.fold(
            0.0,
            |worst, ratio| if ratio.is_nan() { f64::INFINITY } else { ratio.max(worst) },
        );
        z = errors;
        Ok(worst)
    };
    let typical = step()?;
    if typical > MOST_ERROR {
        return Ok(false);
    }

    // In `f32` or integers, rounding can lift a null vector of A in among the real directions. A
    // probe has about 1/√d of it, all of which survives a step. If the rest could hide that, a
    // second step shows it.
    let could_hide = precision != GramPrecision::Double && typical * (d as f64).sqrt() > 0.01;
    let worst = if could_hide { step()? } else { 0.0 };
    if worst > MOST_ERROR {
        return Ok(false);
    }

    let error = (MARGIN * typical).max(worst).max(f64::EPSILON * condition.powi(2) / 8.0);
    factor.accuracy = factor.accuracy.measured(error / condition.powi(2));
    Ok(true)
}
