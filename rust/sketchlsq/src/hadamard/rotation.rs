//! A random orthogonal matrix of any order, from Walsh–Hadamard transforms.
//!
//! Let k be the largest power of two up to n. A *round* replaces the first k entries by H·D ÷ √k
//! times them, where D has random signs. If k < n it then does the same to the last k, with other
//! signs. The rotation is a round, a random permutation, and another round.
//!
//! One H·D is the preprocessing of Ailon and Chazelle (2006). The permutation gives both ranges
//! their share of the norm, without which the entries that are in only one would be uneven.

use std::ops::Range;

use super::blocked::{transform, transform_all};
use crate::error::{Result, require};
use crate::exec::memory::collected;
use crate::exec::partition::pieces;
use crate::exec::runtime::{Runtime, callers_pool};
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch};
use crate::matrix::{Element, MatrixView, Operand};
use crate::random::{Purpose, Stream};

/// Entries in one task, and in the vectors that are loaded together.
const TASK: usize = 1 << 16;
const LOADED: usize = 1 << 13;

/// An orthogonal n × n matrix Q that spreads any fixed vector evenly over its entries, as a
/// uniformly random rotation does, once n is in the dozens. It takes O(n log n) to apply, for any n.
///
/// ```
/// let rotation = sketchlsq::HadamardRotation::new(3, 7)?;
/// let mut rows = [3.0_f32, 0.0, 4.0, 1.0, 0.0, 0.0];
/// rotation.apply(&mut rows)?;
/// assert!((rows[..3].iter().map(|x| x * x).sum::<f32>() - 25.0).abs() < 1e-4);
/// rotation.invert(&mut rows)?;
/// assert!((rows[2] - 4.0).abs() < 1e-5);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone)]
pub struct HadamardRotation {
    seed: u64,
    rounds: [Vec<Step>; 2],
    /// Entry i after the permutation is entry `sources[i]` before it.
    sources: Vec<u32>,
}

/// H·D ÷ √k on these entries.
#[derive(Clone)]
struct Step {
    entries: Range<usize>,
    /// The diagonal of D.
    signs: Vec<f32>,
}

/// Which of a rotation and its transpose is applied.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    /// Q.
    Forward,
    /// Qᵀ.
    Inverse,
}

impl HadamardRotation {
    /// The same `n` and `seed` give the same matrix in every release, and in Python.
    ///
    /// # Errors
    /// An `n` of 0, or of 2³² or more.
    pub fn new(n: usize, seed: u64) -> Result<Self> {
        draw_rotation(callers_pool()?, n, seed)
    }

    /// n.
    pub fn order(&self) -> usize {
        self.sources.len()
    }

    /// The seed that draws it again.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Replaces each run of n entries of `x` by Q times it.
    ///
    /// # Errors
    /// A length that is no multiple of n.
    pub fn apply<T: Element>(&self, x: &mut [T]) -> Result<()> {
        rotate_on(callers_pool()?, self, None, x, Direction::Forward)
    }

    /// Undoes [`HadamardRotation::apply`].
    ///
    /// # Errors
    /// A length that is no multiple of n.
    pub fn invert<T: Element>(&self, y: &mut [T]) -> Result<()> {
        rotate_on(callers_pool()?, self, None, y, Direction::Inverse)
    }

    /// `spare` has room for n entries, rounded up to a power of two.
    fn rotate<T: Real>(
        &self,
        runtime: &dyn Runtime,
        x: &mut [T],
        spare: &mut [T],
        direction: Direction,
    ) -> Result<()> {
        let [first, second] = &self.rounds;
        spare[..x.len()].copy_from_slice(x);
        if direction == Direction::Forward {
            first.iter().try_for_each(|step| step.apply(runtime, spare))?;
            for (x, sources) in x.chunks_mut(TASK).zip(self.sources.chunks(TASK)) {
                gather(spare, sources, x);
                self.check(runtime)?;
            }
            second.iter().try_for_each(|step| step.apply(runtime, x))
        } else {
            second.iter().rev().try_for_each(|step| step.invert(runtime, spare))?;
            for (spare, sources) in spare.chunks(TASK).zip(self.sources.chunks(TASK)) {
                spare.iter().zip(sources).for_each(|(&from, &to)| x[to as usize] = from);
                self.check(runtime)?;
            }
            first.iter().rev().try_for_each(|step| step.invert(runtime, x))
        }
    }

    /// Only a vector that is longer than a task needs checks of its own.
    fn check(&self, runtime: &dyn Runtime) -> Result<()> {
        if self.order() > TASK { runtime.check() } else { Ok(()) }
    }
}

impl Step {
    fn apply<T: Real>(&self, runtime: &dyn Runtime, x: &mut [T]) -> Result<()> {
        let x = &mut x[self.entries.clone()];
        self.flip(x);
        mix(runtime, x)
    }

    fn invert<T: Real>(&self, runtime: &dyn Runtime, x: &mut [T]) -> Result<()> {
        // Scale before the transform, so that its sums cannot overflow.
        let (scale, x) = (self.scale::<T>(), &mut x[self.entries.clone()]);
        dispatch!(|_simd| x.iter_mut().for_each(|x| *x *= scale));
        mix(runtime, x)?;
        dispatch!(|_simd| for (x, &sign) in x.iter_mut().zip(&self.signs) {
            *x *= T::narrow(sign.into());
        });
        Ok(())
    }

    fn scale<T: Real>(&self) -> T {
        T::narrow((self.signs.len() as f64).sqrt().recip())
    }

    /// Multiplies by D ÷ √k.
    fn flip<T: Real>(&self, x: &mut [T]) {
        let scale = self.scale::<T>();
        dispatch!(|_simd| for (x, &sign) in x.iter_mut().zip(&self.signs) {
            *x *= scale * T::narrow(sign.into());
        });
    }
}

/// `to[i]` = `from[sources[i]]`. The length of `from` is a power of two.
fn gather<T: Real>(from: &[T], sources: &[u32], to: &mut [T]) {
    // The mask changes no index, and shows the compiler that each is in bounds.
    dispatch!(|_simd| {
        let mask = from.len() - 1;
        let from = &from[..=mask];
        let ((groups, rest), (in_groups, in_rest)) =
            (to.as_chunks_mut::<4>(), sources.as_chunks::<4>());
        for (to, &[a, b, c, d]) in groups.iter_mut().zip(in_groups) {
            *to = [a, b, c, d].map(
                #[inline(always)]
                |source| from[source as usize & mask],
            );
        }
        rest.iter_mut().zip(in_rest).for_each(|(to, &source)| *to = from[source as usize & mask]);
    });
}

/// Multiplies by H.
fn mix<T: Real>(runtime: &dyn Runtime, x: &mut [T]) -> Result<()> {
    if x.len() > TASK {
        return transform_all(runtime, x, x.len(), 1, 1.0);
    }
    transform(x, x.len(), 1, 1.0);
    Ok(())
}

/// [`HadamardRotation::new`] on a chosen runtime.
pub fn draw_rotation(runtime: &dyn Runtime, n: usize, seed: u64) -> Result<HadamardRotation> {
    require!(n >= 1 && u32::try_from(n).is_ok(), "n", "must be from 1 to 2³² − 1, not {n}");
    let k = 1 << n.ilog2();
    let round = |number: usize| {
        let ranges = [0..k, n - k..n].into_iter().take(if k < n { 2 } else { 1 });
        let step = |(place, entries)| {
            let bits = Stream::new(seed, Purpose::Signs, 2 * number + place).bits(k)?;
            let signs = collected(bits.into_iter().map(|bit| 1.0_f32.negated_if(bit.into())))?;
            Ok(Step { entries, signs })
        };
        ranges.enumerate().map(step).collect::<Result<Vec<_>>>()
    };

    // The shuffle of Fisher and Yates, in the form of Durstenfeld (1964).
    let mut sources = collected(0..n as u32)?;
    let mut draws = Stream::new(seed, Purpose::Permutation, 0).at(0);
    for places in pieces(1..n, TASK) {
        runtime.check()?;
        places.for_each(|i| sources.swap(i, draws.below(i + 1)));
    }
    Ok(HadamardRotation { seed, rounds: [round(0)?, round(1)?], sources })
}

/// Rotates each run of n entries of `x`. With `rows`, those are first copied into it.
pub fn rotate_on<T: Element>(
    runtime: &dyn Runtime,
    rotation: &HadamardRotation,
    rows: Option<MatrixView<'_>>,
    x: &mut [T],
    direction: Direction,
) -> Result<()> {
    let (n, len) = (rotation.order(), x.len());
    let name = if direction == Direction::Forward { "x" } else { "y" };
    require!(
        len.is_multiple_of(n),
        name,
        { expected: n, found: len },
        "its {len} entries are no multiple of {n}"
    );
    require!(rows.is_none_or(|rows| rows.shape() == (len / n, n)), "out", "does not fit {name}");

    // Each vector goes through all the steps while it is in cache.
    let (per_task, at_once) = ((TASK / n).max(1), (LOADED / n).max(1));
    runtime.for_each(2 * len, x.chunks_mut(per_task * n).enumerate(), |(task, x)| {
        let mut spare = Scratch::<T>::stale(n.next_power_of_two())?;
        for (group, x) in x.chunks_mut(at_once * n).enumerate() {
            if let Some(rows) = rows {
                let first = task * per_task + group * at_once;
                Operand::from(rows.row_range(first..first + x.len() / n)).load_rows(x, n);
            }
            x.chunks_mut(n).try_for_each(|x| rotation.rotate(runtime, x, &mut spare, direction))?;
        }
        Ok(())
    })
}

impl std::fmt::Debug for HadamardRotation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("HadamardRotation");
        fields.field("n", &self.order()).field("seed", &self.seed).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::Matrix;
    use crate::matrix::testing::{assert_close, inner, transpose};

    #[test]
    fn its_matrix_is_orthogonal_and_its_inverse_is_the_transpose() {
        for n in [1, 2, 3, 16, 37, 96] {
            let (rotation, identity) =
                (HadamardRotation::new(n, 5).unwrap(), Matrix::identity(n).unwrap());
            at_every_level(|| {
                let (mut q, mut inverse) = (identity.clone(), identity.clone());
                rotation.apply(&mut q.data).unwrap();
                rotation.invert(&mut inverse.data).unwrap();
                assert_close(&inner(&q, &q), &identity, 1e-14);
                assert_close(&inverse, &transpose(&q), 1e-14);
            });
        }
    }
}
