//! Takes a few tiny singular values out of an iteration, such as that of shares which sum to a
//! constant only to rounding (Nicolaides, *Deflation of conjugate gradients*, 1987).
//!
//! A short run on a random vector leaves its part along those directions. The columns where that is
//! largest are withheld from the iteration, which then gives an inverse M₀ for the others. Each
//! withheld column j is eliminated last: z = eⱼ − M·G·eⱼ has the pivot ‖A·z‖², and M gains the term
//! z·zᵀ ÷ ‖A·z‖². That pivot is measured on A, so it keeps the digits that G has lost.

use super::{Inverse, Preconditioner};
use crate::exec::memory::{collected, zeros};
use crate::linalg::power::scrambled;
use crate::linalg::sparse::{DoubleDouble, Scalar};
use crate::solve::iterate::StepLimits;
use crate::solve::sparse::normal::Gram;
use crate::solve::sparse::reason::{Reason, Tried};

const MOST_WITHHELD: usize = 16;
/// The gradient at which the short run stops, relative to the random vector.
const SHORT_RUN: f64 = 1e-7;
/// An entry of D·z that is well above the error of that run.
const LEAST_ENTRY: f64 = 1e-4;
/// Each round gains the digits of one run. The last undoes errors along earlier vectors.
const ROUNDS: usize = 3;

/// `inverse` iterates with a diagonal preconditioner. A direction is null up to this `level`.
pub fn deflate(gram: Gram<'_>, inverse: &mut Inverse, level: f64) -> Tried<()> {
    let (matrix, mut withheld) = (gram.matrix, Vec::<usize>::new());
    loop {
        let found = withhold_some(gram, inverse, withheld.len())?;
        withheld.extend(&found);
        // That has shown the rest to be well conditioned. Each withheld column slows it a little.
        inverse.allow(StepLimits::LONG);
        if found.len() < 4 {
            break;
        }
        if withheld.len() >= MOST_WITHHELD {
            return Err(Reason::ManyTinyValues { count: withheld.len() });
        }
    }

    for j in withheld {
        let mut z = zeros::<[f64; 1]>(matrix.order())?;
        z[j] = [matrix.norms[j].recip()];
        for _ in 0..ROUNDS {
            let (mut step, _) = gram.times(&z, [true])?;
            let target = matrix.scaled_norms(&z).map(|norm| matrix.epsilon / 2.0 * norm);
            Inverse::require_finished(&inverse.apply(gram, &mut step, target, [0.0])?)?;
            z.iter_mut().zip(step).for_each(|([z], [step])| *z -= step);
        }

        // A null vector adds nothing to M, and the probes will find it.
        let image = gram.times(&z, [true])?.1[0].sqrt();
        let square = |j: usize| (z[j][0] * matrix.norms[j] * matrix.level_fraction(j)).powi(2);
        let sigma = image / (0..z.len()).map(square).sum::<f64>().sqrt();
        if sigma > level.max(DoubleDouble::RESOLUTION) {
            inverse.pivots.least = inverse.pivots.least.min(sigma);
            inverse.deflated.push(collected(z.iter().map(|[z]| z / image))?);
        }
    }
    Ok(())
}

/// Withholds up to four more columns, chosen by complete pivoting on as many random vectors.
fn withhold_some(gram: Gram<'_>, inverse: &mut Inverse, earlier: usize) -> Tried<Vec<usize>> {
    let (matrix, mut found) = (gram.matrix, Vec::new());
    let mut z = zeros::<[f64; 4]>(matrix.order())?;
    let free = inverse.iterated_columns()?;
    for &[_, j] in &free {
        z[j] = std::array::from_fn(|l| scrambled(j, 70 + earlier + l) / matrix.norms[j]);
    }
    let (mut step, _) = gram.times(&z, [true; 4])?;
    let noise = matrix.scaled_norms(&z).map(|norm| SHORT_RUN * norm);
    Inverse::require_finished(&inverse.apply(gram, &mut step, [0.0; 4], noise)?)?;

    let left =
        |&[_, j]: &[usize; 2]| std::array::from_fn(|l| (z[j][l] - step[j][l]) * matrix.norms[j]);
    let mut left: Vec<[f64; 4]> = collected(free.iter().map(left))?;
    while found.len() < 4 {
        let entries = left.as_flattened().iter().map(|entry| entry.abs()).enumerate();
        let Some((at, _)) =
            entries.filter(|it| it.1 > LEAST_ENTRY).max_by(|a, b| a.1.total_cmp(&b.1))
        else {
            break;
        };
        let (pivot_row, lane, [place, j]) = (left[at / 4], at % 4, free[at / 4]);
        for row in &mut left {
            *row = std::array::from_fn(|l| row[l] - row[lane] * pivot_row[l] / pivot_row[lane]);
        }
        if let Some(Preconditioner::Diagonal(diagonal)) =
            inverse.iteration.as_mut().map(|it| &mut it.preconditioner)
        {
            diagonal[place] = 0.0;
        }
        found.push(j);
    }
    Ok(found)
}
