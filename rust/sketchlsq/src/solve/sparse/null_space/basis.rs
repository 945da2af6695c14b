//! A sparse basis Z of the null space of A, and its test against A.
//!
//! Each dependent column j has the null vector with zⱼ = 1 and z₁ = −R₁₁⁻¹R₁₂eⱼ. Back substitution
//! finds them all together, one row of Z at a time, and drops the entries that only rounding has
//! made. So its cost follows the true entries of Z. The probes supply any other null vectors.

use crate::error::Result;
use crate::exec::memory::{collected, push, reserve, zeros};
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::solve::sparse::inverse::Inverse;
use crate::solve::sparse::normal::Gram;
use crate::solve::sparse::reason::{Reason, Tried};

/// ‖A·z‖ for a sum of unit null vectors, up to which it passes with no refinement.
const PLAINLY_NULL: f64 = 1e-13;
/// The relative error that a null vector may have. It passes into the solution of least norm.
const MOST_ERROR: f64 = 1e-9;
/// The most null vectors that are found side by side, as dense vectors.
const FEW: usize = 16;

/// The number of a null vector, and its value in one row of Z.
type Entry = (u32, f64);

/// Z, with a row for each column of A. Its first columns are those of the `dependent` columns, and
/// the others are the rows of `probed`. None if it would have far more entries than A and R.
pub fn basis(
    gram: Gram<'_>,
    inverse: &Inverse,
    dependent: &[u32],
    probed: &Rows,
    level: f64,
) -> Result<Option<Rows>> {
    let norms = &gram.matrix.norms;
    if (1..=FEW).contains(&dependent.len()) && inverse.pivots.least >= 1e-2 {
        let (spans, entries) = by_lanes(gram, inverse, dependent, level)?;
        return assembled(gram, (&spans, &entries), (dependent.len(), probed)).map(Some);
    }
    let stored = gram.matrix.rows.as_ref().map_or(0, |rows| rows.indices.len());
    let room = 4 * (stored + inverse.entry_count()) + (1 << 22);

    // Row j of Z is `entries[spans[j]]`.
    let (mut spans, mut entries) = (zeros::<[usize; 2]>(norms.len())?, Vec::new());
    for (number, &j) in dependent.iter().enumerate() {
        spans[j as usize] = [number, number + 1];
        push(&mut entries, (number as u32, norms[j as usize].recip()))?;
    }
    // For each null vector, a sum and the sum of its terms' magnitudes.
    let (mut sums, mut touched, mut work) = (zeros::<[f64; 2]>(dependent.len())?, Vec::new(), 0);
    reserve(&mut touched, dependent.len())?;
    let count = if dependent.is_empty() { 0 } else { usize::MAX };
    for (i, (column, pivot, others)) in inverse.rows().rev().take(count).enumerate() {
        for (j, value) in others {
            let [start, end] = spans[j as usize];
            for &(number, entry) in &entries[start..end] {
                let ([sum, magnitude], term) = (sums[number as usize], value * entry);
                if magnitude == 0.0 {
                    touched.push(number);
                }
                sums[number as usize] = [sum + term, magnitude + term.abs() + f64::MIN_POSITIVE];
            }
            work += end - start;
        }

        // Dropping an entry adds its sum to ‖A·z‖. In `f64` a row of R has errors of ε over its
        // pivot.
        let (j, start) = (column as usize, entries.len());
        let growth = if inverse.is_precise { 1.0 } else { norms[j] / pivot };
        let noise = (64.0 * f64::EPSILON * growth).max(level / 8.0);
        reserve(&mut entries, touched.len())?;
        for number in touched.drain(..) {
            let [sum, magnitude] = std::mem::take(&mut sums[number as usize]);
            if sum.abs() > noise * (magnitude + 1e-2) {
                entries.push((number, -sum / pivot));
            }
        }
        spans[j] = [start, entries.len()];
        if i % 256 == 0 {
            gram.runtime.check()?;
        }
        if entries.len() > room || work > 64 * room {
            return Ok(None);
        }
    }
    assembled(gram, (&spans, &entries), (dependent.len(), probed)).map(Some)
}

/// The same rows of Z for a few null vectors of a well-conditioned factor, by dense substitution.
fn by_lanes(
    gram: Gram<'_>,
    inverse: &Inverse,
    dependent: &[u32],
    level: f64,
) -> Result<(Vec<[usize; 2]>, Vec<Entry>)> {
    let norms = &gram.matrix.norms;
    let mut z = zeros::<[f64; FEW]>(norms.len())?;
    for (number, &j) in dependent.iter().enumerate() {
        z[j as usize][number] = norms[j as usize].recip();
    }
    inverse.backward(gram.runtime, &mut z)?;

    let noise = (f64::EPSILON / inverse.pivots.least.powi(2)).max(level / 800.0);
    let (mut spans, mut entries) = (zeros::<[usize; 2]>(norms.len())?, Vec::new());
    for ((row, norm), span) in z.into_iter().zip(norms).zip(&mut spans) {
        let start = entries.len();
        reserve(&mut entries, FEW)?;
        entries.extend((0..).zip(row).filter(|(_, entry)| (entry * norm).abs() > noise));
        *span = [start, entries.len()];
    }
    Ok((spans, entries))
}

/// Z from the rows of its `first` columns, and from the `probed` null vectors.
fn assembled(
    gram: Gram<'_>,
    (spans, entries): (&[[usize; 2]], &[Entry]),
    (first, probed): (usize, &Rows),
) -> Result<Rows> {
    let probed = probed.transposed(gram.runtime, spans.len())?;
    let mut z = Rows::with_capacity(spans.len(), entries.len() + probed.indices.len())?;
    for (j, &[start, end]) in spans.iter().enumerate() {
        entries[start..end].iter().for_each(|&(number, entry)| z.push(number, entry));
        probed.for_row(j, |number, entry| z.push((first + number) as u32, entry));
        z.end_row();
    }
    Ok(z)
}

/// A sum of the `nullity` columns of `z`, each scaled to ‖D·z‖ near 1, with a random sign.
pub fn combination(gram: Gram<'_>, z: &Rows, nullity: usize) -> Result<Vec<[f64; 1]>> {
    let mut weights = zeros::<[f64; 1]>(nullity)?;
    for (j, norm) in gram.matrix.norms.iter().enumerate() {
        z.for_row(j, |number, entry| weights[number][0] += (entry * norm).powi(2));
    }
    for (number, [weight]) in weights.iter_mut().enumerate() {
        let random = scrambled(number, 50);
        *weight = (random / 2.0 + 0.75_f64.copysign(random)) / weight.sqrt();
    }
    collected((0..z.len()).map(|j| z.dot(j, &weights)))
}

/// Fails unless ‖A·`z`‖ ≤ `level`·‖D·`z`‖, at once or after a small correction.
pub fn confirm(gram: Gram<'_>, inverse: &Inverse, mut z: Vec<[f64; 1]>, level: f64) -> Tried<()> {
    let [z_norm] = gram.matrix.scaled_norms(&z);
    let (mut step, [square]) = gram.times(&z, [true])?;
    let most = (level * z_norm).max(PLAINLY_NULL * z_norm.min(1.0));
    if square.sqrt() <= most {
        return Ok(());
    }
    inverse.apply(gram, &mut step, [most / 4.0], [0.0])?;
    let is_near = gram.matrix.scaled_norms(&step)[0] <= MOST_ERROR.max(64.0 * level) * z_norm;
    z.iter_mut().zip(step).for_each(|([z], [step])| *z -= step);
    if is_near && gram.times(&z, [true])?.1[0].sqrt() <= most {
        Ok(())
    } else {
        Err(Reason::NotNull { sigma: square.sqrt() / z_norm })
    }
}
