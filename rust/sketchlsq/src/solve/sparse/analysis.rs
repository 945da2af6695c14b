//! All that a solve learns of A before it looks at b: an inverse M of G that has been measured
//! against A, and the null space.

use super::inverse::{Inverse, Partition, Plan, build};
use super::normal::{Gram, NormalMatrix};
use super::null_space;
use super::probes::Probes;
use crate::error::Result;
use crate::exec::memory::collected;
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::StepLimits;

/// If λⱼ/Dⱼ² is at least this, it bounds the eigenvalues from below, and no probes are needed.
const REGULAR_RIDGE: f64 = 1e-7;
const MOST_PROBES: usize = 15;
pub enum NullSpace {
    /// Z, with a row for each column of A, and its number of columns. Empty columns are not
    /// counted.
    Basis(Rows, usize),
    /// Too large to find or to hold. This marks the columns that it involves, and has its dimension
    /// if the pivots gave that.
    Support(Vec<u8>, Option<usize>),
    /// The inverse did not pass its tests, so nothing that it gives can be certified.
    Unverified,
}

pub struct Analysis {
    pub inverse: Inverse,
    pub null_space: NullSpace,
    /// M times the gradient that was given to [`Trial::new`].
    pub first: Option<Vec<f64>>,
    /// Of conjugate gradients.
    pub steps: usize,
}

/// An inverse under test.
pub struct Trial {
    pub inverse: Inverse,
    probes: Probes,
    level: f64,
    /// The caller's gradient, and once the first probes have run, M times it.
    first: Option<Vec<f64>>,
}

impl Trial {
    pub fn new(
        gram: Gram<'_>,
        partition: Option<&Partition>,
        plan: Plan,
        gradient: Option<&[f64]>,
    ) -> Attempt<Self> {
        let how = match plan.solver.jacobi {
            None => "sparse Cholesky",
            Some(_) if plan.solver.budget > 0.0 => "a cheap factor, or else iteration",
            Some(_) => "iteration",
        };
        let precision = if plan.is_precise { ", in double-double" } else { "" };
        let note = format_args!("precondition, with nothing dense: {how}{precision}");
        gram.problem.runtime.note(note);
        let first = gradient.map(|g| collected(g.iter().copied())).transpose()?;
        let inverse = build(gram, partition, plan)?;
        Ok(Self { probes: Probes::new(gram, &inverse)?, inverse, level: plan.level, first })
    }

    /// Measures the inverse, and finds the null space. `is_first_round` allows only the first
    /// probes.
    pub fn verify(
        &mut self,
        gram: Gram<'_>,
        partition: Option<&Partition>,
        is_first_round: bool,
    ) -> Attempt<NullSpace> {
        let Self { inverse, probes, level, first } = self;
        let (matrix, mut probed) = (gram.matrix, None);
        let is_regular =
            |j: usize| gram.is_penalised && matrix.relative_penalty(j) >= REGULAR_RIDGE;
        let needs_no_probes = match partition.filter(|_| inverse.iterates()) {
            Some(partition) => {
                partition.reduced[..partition.sparse].iter().all(|&j| is_regular(j as usize))
            }
            None => (0..matrix.order()).all(|j| matrix.is_empty(j) || is_regular(j)),
        };
        if needs_no_probes {
            if let Some(g) = first {
                let run = inverse.apply(gram, g.as_chunks_mut().0, ([0.0], [0.0]))?;
                inverse.learn(&run);
                probes.steps += run.steps;
                if run.errors[0].is_infinite() {
                    return Err(Failure::NoConvergence);
                }
            }
            (probed, probes.finds_all) = (Some(Rows::default()), false);
        }

        // Lanes cost little on stored rows. On a source each is a product of its own.
        while probed.is_none()
            && (probes.settled.cols == 0
                || (probes.finds_all && probes.settled.cols <= inverse.pivots.dependent.len())
                || (!is_first_round && is_worth_more(matrix, partition, probes)))
        {
            let count = match (probes.settled.cols, &matrix.rows) {
                (0, None) => 1,
                (1, _) => 2,
                (0, _) => 3,
                _ => 4,
            };
            let gradient = first.as_deref_mut().filter(|_| probes.settled.cols == 0);
            probes.add(gram, inverse, count, gradient)?;
            probed = probes.null_vectors(gram, inverse, partition)?;
        }
        if inverse.pivots.is_unsure {
            return Err(Failure::RankUndecided);
        }

        let dependent = probes.left_out(inverse);
        let nullity = probed.as_ref().map(|probed| probed.len() + dependent.len());
        if nullity == Some(0) {
            return Ok(NullSpace::Basis(Rows::default(), 0));
        }
        let z = probed
            .map(|probed| null_space::basis(gram, inverse, (dependent, &probed), *level))
            .transpose()?;
        if let Some((z, nullity)) = z.flatten().zip(nullity) {
            null_space::confirm(
                gram,
                inverse,
                null_space::combination(gram, &z, nullity)?,
                *level,
            )?;
            return Ok(NullSpace::Basis(z, nullity));
        }
        if is_first_round {
            return Ok(NullSpace::Support(Vec::new(), None));
        }
        let z = self.random_null_vector(gram)?;
        let scaled = z.iter().zip(&matrix.norms).map(|([z], norm)| (z * norm).abs());
        let least = 1e-9 * scaled.clone().fold(0.0, f64::max);
        let is_involved =
            |(j, entry)| u8::from(entry > least || self.probes.is_in_null_space(gram, j));
        let support = collected(scaled.enumerate().map(is_involved))?;
        null_space::confirm(gram, &self.inverse, z, self.level)?;
        Ok(NullSpace::Support(support, nullity))
    }

    /// The first probe, plus a random sum of the null vectors of the dependent columns.
    fn random_null_vector(&self, gram: Gram<'_>) -> Result<Vec<[f64; 1]>> {
        let (norms, settled) = (&gram.matrix.norms, &self.probes.settled);
        let mut z = collected(norms.iter().map(|_| [0.0]))?;
        for &j in self.probes.left_out(&self.inverse) {
            z[j as usize] = [scrambled(j as usize, 51) / norms[j as usize]];
        }
        let triangles = self.inverse.triangles.iter();
        triangles.rev().try_for_each(|triangle| triangle.backward(gram.problem.runtime, &mut z))?;
        for (j, entry) in settled.data.iter().take(norms.len()).enumerate() {
            z[j][0] += entry / norms[j];
        }
        Ok(z)
    }

    pub fn analysis(mut self, null_space: NullSpace) -> Analysis {
        // Iteration that has passed its test may take longer on another right-hand side.
        if self.probes.steps > 0 {
            self.inverse.allow(StepLimits::LONG);
        }
        Analysis { inverse: self.inverse, null_space, first: self.first, steps: self.probes.steps }
    }
}

/// Whether more probes may well exhaust the null space, at a cost that is in proportion.
///
/// Crossed factors have one null vector each, and so no more than a row has entries. Interactions
/// have one for each level of a factor, which no probes will exhaust.
fn is_worth_more(matrix: &NormalMatrix, partition: Option<&Partition>, probes: &Probes) -> bool {
    const CHEAP_ENTRIES: usize = 1 << 20;
    const CHEAP_STEPS: usize = 400;
    let count = probes.settled.cols;
    count < MOST_PROBES
        && matrix.rows.as_ref().zip(partition).map_or(
            probes.steps < CHEAP_STEPS,
            |(rows, partition)| {
                let in_border = partition.reduced[partition.sparse..]
                    .iter()
                    .map(|&j| matrix.counts[j as usize] as usize);
                let others = rows.indices.len() - in_border.sum::<usize>();
                rows.indices.len() <= CHEAP_ENTRIES
                    || count * rows.len()
                        < others + (partition.reduced.len() - partition.sparse) * rows.len() / 4
            },
        )
}
