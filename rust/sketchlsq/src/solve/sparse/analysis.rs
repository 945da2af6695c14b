//! All that a solve learns of A before it looks at b: an inverse M of G that has been measured
//! against A, and the null space.

use super::inverse::{Builder, Inverse, Partition, Solver};
use super::light_rows;
use super::normal::{Gram, NormalMatrix};
use super::null_space::{self, NullSpace, Probes};
use super::plans::{self, Ending, Found, Plan, Side};
use super::reason::{Reason, Tried};
use crate::error::Result;
use crate::exec::memory::collected;
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::solve::iterate::StepLimits;

/// If λⱼ/Dⱼ² is at least this, it bounds the eigenvalues from below, and no probes are needed.
const REGULAR_RIDGE: f64 = 1e-7;
const MOST_PROBES: usize = 15;
/// A column is in the support of a null vector if it has this fraction of the largest entry.
const INVOLVED: f64 = 1e-9;

pub struct Analysis {
    pub inverse: Inverse,
    /// Or why the inverse did not pass its tests. Then nothing that it gives can be certified.
    pub null_space: Tried<NullSpace>,
    /// Why the weights leave that null space in doubt, if they do.
    pub doubt: Option<Reason>,
    /// M times the gradient that was given.
    pub first: Option<Vec<f64>>,
    /// Of conjugate gradients.
    pub steps: usize,
}

/// Builds the inverse of `plan`, and measures it. Any `gradient` shares the first run of the probes.
pub fn analyse(
    builder: &mut Builder<'_>,
    plan: &Plan,
    gradient: Option<&[f64]>,
) -> Tried<Analysis> {
    let gram = builder.gram_for(plan.omits_ridge);
    let inverse = builder.build(gram, plan.solver, plan.is_precise)?;
    let is_plain = matches!(plan.solver, Solver::PlainIteration(_));
    let mut trial = Trial {
        gram,
        partition: if is_plain { None } else { builder.partition() },
        level: builder.level,
        probes: Probes::new(gram, &inverse)?,
        inverse,
        first: gradient.map(|g| collected(g.iter().copied())).transpose()?,
        doubt: None,
    };
    let null_space = match trial.verify(plan.rival_budget.is_some()) {
        Err(reason) => Err(reason.if_not_fatal()?),
        verified => verified,
    };

    // Iteration that has passed its test may take longer on another right-hand side.
    let Trial { mut inverse, probes, first, doubt, .. } = trial;
    if probes.steps > 0 {
        inverse.allow(StepLimits::LONG);
    }
    Ok(Analysis { inverse, null_space, doubt, first, steps: probes.steps })
}

/// The first analysis of a matrix of stored rows that passes its tests, if there is one.
pub fn verified(
    gram: Gram<'_>,
    level: f64,
    is_precise: bool,
) -> Result<Option<(Inverse, NullSpace)>> {
    let plans = plans::list(gram, Side::Primal, is_precise);
    let mut builder = Builder::new(gram, level);
    let attempt = |plan: &Plan| {
        let Analysis { inverse, null_space, .. } = analyse(&mut builder, plan, None)?;
        Ok(Found::Certified((inverse, null_space?)))
    };
    Ok(match plans::try_in_order(gram.runtime, &plans, attempt, |_, _| {})? {
        Ending::Certified(found) => Some(found),
        Ending::Failed(..) => None,
    })
}

/// An inverse under test.
struct Trial<'a> {
    gram: Gram<'a>,
    partition: Option<&'a Partition>,
    level: f64,
    inverse: Inverse,
    probes: Probes,
    /// The caller's gradient, and once the first probes have run, M times it.
    first: Option<Vec<f64>>,
    doubt: Option<Reason>,
}

impl Trial<'_> {
    /// Measures the inverse, and finds the null space. With `has_rival`, it gives up unless the
    /// first probes find all of that.
    fn verify(&mut self, has_rival: bool) -> Tried<NullSpace> {
        let probed = if self.is_regular() { self.solve_first()? } else { self.probe(has_rival)? };
        let Self { gram, ref inverse, ref probes, level, .. } = *self;
        if inverse.pivots.is_unsure {
            // If more digits cannot help, equal weights still may.
            let reason = Reason::UnsureRank { dependent: inverse.pivots.dependent.len() };
            if !inverse.is_precise || gram.matrix.even_norms.is_none() {
                return Err(reason);
            }
            self.doubt = Some(reason);
        }

        // 1. A basis, if the probes have found the null vectors that the pivots did not.
        let dependent = probes.left_out(inverse);
        let nullity = probed.as_ref().map(|probed| probed.len() + dependent.len());
        if nullity == Some(0) {
            return Ok(NullSpace::Basis(Rows::default(), 0));
        }
        if let Some((probed, nullity)) = probed.zip(nullity)
            && let Some(z) = null_space::basis(gram, inverse, dependent, &probed, level)?
        {
            self.confirm(null_space::combination(gram, &z, nullity)?)?;
            return Ok(NullSpace::Basis(z, nullity));
        }
        if has_rival {
            return Err(Reason::ManyNullVectors { probes: probes.settled.cols });
        }

        // 2. Otherwise only the columns that the null space involves.
        let z = self.random_null_vector()?;
        let scaled = z.iter().zip(&gram.matrix.norms).map(|([z], norm)| (z * norm).abs());
        let least = INVOLVED * scaled.clone().fold(0.0, f64::max);
        let is_involved = |(j, entry)| u8::from(entry > least || probes.is_in_null_space(gram, j));
        let support = collected(scaled.enumerate().map(is_involved))?;
        self.confirm(z)?;
        Ok(NullSpace::Support(support, nullity))
    }

    /// Whether the ridge keeps the system that is iterated on or factored far from singular.
    fn is_regular(&self) -> bool {
        let matrix = self.gram.matrix;
        let is_regular =
            |j: usize| self.gram.is_penalised && matrix.relative_penalty(j) >= REGULAR_RIDGE;
        match self.partition {
            Some(partition) if self.inverse.iterates() => {
                partition.reduced[..partition.sparse].iter().all(|&j| is_regular(j as usize))
            }
            _ => (0..matrix.order()).all(|j| matrix.is_empty(j) || is_regular(j)),
        }
    }

    /// Takes the place of [`Trial::probe`] where there are no null vectors to find.
    fn solve_first(&mut self) -> Tried<Option<Rows>> {
        if let Some(g) = &mut self.first {
            let run = self.inverse.apply(self.gram, g.as_chunks_mut().0, [0.0], [0.0])?;
            self.inverse.learn(&run);
            self.probes.steps += run.steps;
            Inverse::require_finished(&run)?;
        }
        self.probes.finds_all = false;
        Ok(Some(Rows::default()))
    }

    /// The null vectors that the probes find. None if there may be more.
    fn probe(&mut self, has_rival: bool) -> Tried<Option<Rows>> {
        let Self { gram, partition, inverse, probes, first, .. } = self;
        loop {
            // Lanes cost little on stored rows. On a source each is a product of its own.
            let count = match (probes.settled.cols, &gram.matrix.rows) {
                (0, None) => 1,
                (1, _) => 2,
                (0, _) => 3,
                _ => 4,
            };
            let gradient = if probes.settled.cols == 0 { first.as_deref_mut() } else { None };
            probes.add(*gram, inverse, count, gradient)?;
            let probed = probes.null_vectors(*gram, inverse, *partition)?;
            let are_too_few =
                probes.finds_all && probes.settled.cols <= inverse.pivots.dependent.len();
            let wants_more = !has_rival && is_worth_more(gram.matrix, *partition, probes);
            if probed.is_some() || !(are_too_few || wants_more) {
                return Ok(probed);
            }
        }
    }

    fn confirm(&mut self, z: Vec<[f64; 1]>) -> Tried<()> {
        if let Some(residual) = light_rows::residual_of_null_vector(self.gram, &z, self.level)? {
            self.doubt = Some(Reason::HiddenByWeights { residual });
        }
        null_space::confirm(self.gram, &self.inverse, z, self.level)
    }

    /// The first probe, plus a random sum of the null vectors of the dependent columns.
    fn random_null_vector(&self) -> Result<Vec<[f64; 1]>> {
        let (norms, settled) = (&self.gram.matrix.norms, &self.probes.settled);
        let mut z = collected(norms.iter().map(|_| [0.0]))?;
        for &j in self.probes.left_out(&self.inverse) {
            z[j as usize] = [scrambled(j as usize, 51) / norms[j as usize]];
        }
        self.inverse.backward(self.gram.runtime, &mut z)?;
        for (j, entry) in settled.data.iter().take(norms.len()).enumerate() {
            z[j][0] += entry / norms[j];
        }
        Ok(z)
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
