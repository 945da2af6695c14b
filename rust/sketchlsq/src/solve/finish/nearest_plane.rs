//! Chooses a representable x̂ for which ‖R·D(x̂ − x)‖ is small, by the nearest-plane algorithm of
//! Babai, *On Lovász' lattice reduction and the nearest lattice point problem* (1986).
//!
//! It is back substitution in which each entry is rounded as it is found, so that the entries still
//! to come can compensate. If R is ill conditioned they compensate well, and the error is far below
//! that of rounding each entry alone.

use crate::error::Result;
use crate::exec::partition::volume;
use crate::exec::runtime::Runtime;
use crate::linalg::householder::triangularize;
use crate::linalg::vector::{add_scaled, norm, scale, scaled_norm};
use crate::matrix::Matrix;

/// The weight of ‖D·δx‖ beside ‖R·D·δx‖. It keeps x from moving far along null vectors.
const DAMPING: f64 = 1e-5;

/// The neighbours that are tried on each side, and the multiplications that may be spent on them.
const MOST_REACH: usize = 32;
const BUDGET: usize = 1 << 24;

/// `round((i, j), value)` is the nearest number that entry (i, j) can hold.
pub fn nearest_plane(
    runtime: &dyn Runtime,
    r: &Matrix,
    norms: &[f64],
    x: &Matrix,
    round: impl Fn((usize, usize), f64) -> f64,
) -> Result<Matrix> {
    // The largest terms have the coarsest grids, so they go last in the triangle and are rounded
    // first.
    let d = x.rows;
    let mut terms = vec![0.0; d];
    for j in 0..x.cols {
        let total = scaled_norm(x.col(j), norms).max(f64::MIN_POSITIVE);
        (0..d).for_each(|i| terms[i] += (x[(i, j)] * norms[i] / total).abs());
    }
    let mut order = Vec::from_iter(0..d);
    order.sort_by(|&a, &b| terms[a].total_cmp(&terms[b]));

    let mut damping = Matrix::identity(d)?;
    scale(&mut damping.data, DAMPING);
    let permuted = Matrix::from_fn(r.rows, d, |i, j| r[(i, order[j])])?;
    let triangle = triangularize(runtime, permuted.stacked(&damping)?, d)?;

    // Nothing can compensate for the entry that is rounded last, so its error is a matter of
    // chance. Start from several neighbours of the first entry, and keep the best.
    let reach = (BUDGET / volume([d, d, x.cols]).max(1)).min(MOST_REACH) as i32;
    let (mut rounded, mut trial) =
        (Matrix::from_fn(d, x.cols, |i, j| round((i, j), x[(i, j)]))?, vec![0.0; d]);
    for (j, best) in rounded.columns_mut().enumerate() {
        runtime.check()?;
        let mut least = f64::INFINITY;
        for steps in -reach..=reach {
            // Back-substitute, rounding each entry as it is found.
            let (mut moved, mut nudge) = (vec![0.0; d], f64::from(steps) * f64::from(f32::EPSILON));
            for (place, &i) in order.iter().enumerate().rev() {
                let amends = -moved[place] / triangle[(place, place)] / norms[i];
                trial[i] = round((i, j), x[(i, j)] * (1.0 + std::mem::take(&mut nudge)) + amends);
                add_scaled(
                    &mut moved,
                    (trial[i] - x[(i, j)]) * norms[i],
                    &triangle.col(place)[..=place],
                );
            }
            if norm(&moved) < least {
                least = norm(&moved);
                best.copy_from_slice(&trial);
            }
        }
    }
    Ok(rounded)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::Precision;
    use crate::matrix::testing::{Serial, matrix, minus, noise, times};
    use crate::solve::testing::with_problem;

    #[test]
    fn it_moves_a_polynomial_far_less_than_plain_rounding() {
        let a = matrix(50, 8, |i, j| (i as f64 / 50.0).powi(j as i32));
        let x =
            matrix(8, 1, |i, _| [0.1, 3.3, -70.7, 4e3 / 3.0, -9e3 / 7.0, 5e3 / 9.0, -30.1, 0.7][i]);
        with_problem(&a, &noise(50, 1, 0), |_, factor| {
            let round = |_, value| Precision::Single.round(value);
            let found = nearest_plane(&Serial, &factor.r, &factor.norms, &x, round).unwrap();
            let plain = matrix(8, 1, |i, j| round((i, j), x[(i, j)]));
            let moved = |rounded: &Matrix| norm(&times(&a, &minus(rounded, &x)).data);
            assert!(found.data.iter().all(|&value| value == round((0, 0), value)));
            assert!(moved(&found) < 0.01 * moved(&plain));
        });
    }
}
