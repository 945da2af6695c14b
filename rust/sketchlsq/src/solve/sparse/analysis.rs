//! All that a solve learns of A before it looks at b: an inverse of G that has been measured, and the
//! null space. This file also decides how much to spend on that.
//!
//! Well mixed groups give a Schur complement that is well conditioned, and whose factor fills in.
//! Barely linked groups give the opposite. So a brief iteration comes first, and if it is slow, that
//! itself suggests a sparse factor. Each is then tried once more with a larger budget. All start in
//! `f64`, and move to double-double if a pivot or a probe shows that this is not enough.

use super::inverse::{Inverse, Partition, Plan, Solver, build};
use super::normal::{Gram, NormalMatrix};
use super::null_space;
use super::probes::Probes;
use crate::error::{Error, Result};
use crate::exec::memory::collected;
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::matrix::Matrix;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::Patience;
use crate::solve::problem::Problem;

/// If λⱼ/Dⱼ² is at least this, it bounds the eigenvalues from below, and no probes are needed.
const REGULAR_RIDGE: f64 = 1e-7;
/// If it is always below this, iteration would hardly see the ridge along a null vector of A. The
/// inverse is then that of AᵀA, and the least norm stands in for the ridge on the null space.
const WEAK_RIDGE: f64 = 1e-5;
const MOST_PROBES: usize = 15;
/// The multiplications that a factor may take: at first, for each entry of A and at least, and at last.
const FACTOR_PER_ENTRY: f64 = 600.0;
const SMALL_FACTOR: f64 = 4e9;
const LARGE_FACTOR: f64 = 2e11;

pub enum NullSpace {
    /// Z, with a row for each column of A, and its number of columns. Empty columns are not counted.
    Basis(Rows, usize),
    /// Too large to find or to hold. This marks the columns that it involves, and has its dimension if
    /// the pivots gave that.
    Support(Vec<u8>, Option<usize>),
    /// The inverse did not pass its tests, so nothing that it gives can be certified.
    Unverified,
}

pub struct Analysis {
    pub inverse: Inverse,
    pub null_space: NullSpace,
    /// M times the gradient that was given to [`escalate`].
    pub first: Option<Vec<f64>>,
    /// Of conjugate gradients.
    pub steps: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// For Aᵀ, when A itself can still be tried. A weak ridge is always left out.
    Low,
    Full,
}

/// Gives `solve` one analysis after another until it accepts one. Any `gradient` shares the
/// first run of the probes. `level` is the σᵢ/σ₁ up to which a direction is null.
pub fn escalate<T>(
    (problem, matrix): (&Problem<'_>, &NormalMatrix),
    (level, effort): (f64, Effort),
    gradient: Option<&[f64]>,
    mut solve: impl FnMut(Analysis) -> Attempt<T>,
) -> Attempt<T> {
    let runtime = problem.runtime;
    let partition =
        matrix.rows.as_ref().map(|rows| Partition::new(runtime, matrix, rows)).transpose()?;
    let has_ridge = matrix.penalties.iter().any(|&penalty| penalty > 0.0);
    let is_weak = problem.ridges.is_none()
        && (0..matrix.order())
            .all(|j| matrix.is_empty(j) || matrix.relative_penalty(j) < WEAK_RIDGE);

    let (mut is_precise, mut failure, mut waiting) = (false, Failure::NoConvergence, None::<Trial>);
    for solver in solvers(problem, matrix, effort) {
        let is_brief = solver == Solver::Jacobi(Patience::BRIEF);
        let is_penalised = has_ridge && !(is_weak && (is_brief || effort == Effort::Low));
        let gram = Gram { problem, matrix, is_penalised };
        loop {
            let plan = Plan { solver, is_precise, level };
            let can_retry = partition.is_some() && !is_precise;
            let outcome =
                Trial::new(gram, partition.as_ref(), plan, gradient).and_then(|mut trial| {
                    match trial.verify(gram, partition.as_ref(), is_brief) {
                        // A factor would give the whole null space, so that is tried before more probes.
                        Ok(NullSpace::Support(..)) if is_brief => {
                            waiting = Some(trial);
                            Err(Failure::NoConvergence)
                        }
                        Ok(null_space) => solve(trial.analysis(null_space)),
                        Err(failure @ Failure::Fatal(_)) => Err(failure),
                        Err(failure)
                            if is_brief || (can_retry && needs_digits(&failure, solver)) =>
                        {
                            Err(failure)
                        }
                        Err(_) => solve(trial.analysis(NullSpace::Unverified)),
                    }
                });
            failure = match outcome {
                Ok(found) => return Ok(found),
                Err(Failure::Fatal(Error::OutOfMemory { .. }))
                    if matches!(solver, Solver::Cholesky(_)) =>
                {
                    Failure::TooMuchFill
                }
                Err(failure) => failure.if_not_fatal()?,
            };
            if !(can_retry && needs_digits(&failure, solver)) {
                break;
            }
            is_precise = true;
        }

        if let Some(mut trial) = waiting.take_if(|_| !is_brief) {
            let gram = Gram { is_penalised: trial.inverse.is_penalised, ..gram };
            let verified = trial.verify(gram, partition.as_ref(), false);
            match verified.and_then(|null_space| solve(trial.analysis(null_space))) {
                Ok(found) => return Ok(found),
                Err(failure) => failure.unless_fatal()?,
            }
        }
    }
    Err(failure)
}

fn solvers(problem: &Problem<'_>, matrix: &NormalMatrix, effort: Effort) -> Vec<Solver> {
    let (brief, long) = (Solver::Jacobi(Patience::BRIEF), Solver::Jacobi(Patience::LONG));
    let Some(rows) = &matrix.rows else {
        // A pass over a grid costs a good part of what its factor does.
        let is_operator = problem.profile.is_matrix_free;
        return if is_operator { vec![long] } else { vec![Solver::Cholesky(LARGE_FACTOR), long] };
    };
    let small = Solver::Cholesky((FACTOR_PER_ENTRY * rows.indices.len() as f64).max(SMALL_FACTOR));
    match effort {
        Effort::Low => vec![brief, small],
        Effort::Full => vec![brief, small, long, Solver::Cholesky(LARGE_FACTOR)],
    }
}

/// Whether double-double precision might cure this failure.
fn needs_digits(failure: &Failure, solver: Solver) -> bool {
    match failure {
        Failure::IllConditioned | Failure::RankUndecided => true,
        Failure::NoConvergence => matches!(solver, Solver::Cholesky(_)),
        _ => false,
    }
}

/// An inverse under test.
struct Trial {
    inverse: Inverse,
    probes: Probes,
    level: f64,
    /// The caller's gradient, and once the first probes have run, M times it.
    first: Option<Vec<f64>>,
}

impl Trial {
    fn new(
        gram: Gram<'_>,
        partition: Option<&Partition>,
        plan: Plan,
        gradient: Option<&[f64]>,
    ) -> Attempt<Self> {
        let how = match plan.solver {
            Solver::Jacobi(_) => "conjugate gradients on scaled columns",
            Solver::Cholesky(_) => "sparse Cholesky",
        };
        let precision = if plan.is_precise { ", in double-double" } else { "" };
        gram.problem
            .runtime
            .note(format_args!("precondition, with nothing dense: {how}{precision}"));
        let first = gradient.map(|g| collected(g.iter().copied())).transpose()?;
        let probes = Probes { settled: Matrix::zeros(gram.matrix.order(), 0)?, steps: 0 };
        Ok(Self { inverse: build(gram, partition, plan)?, probes, level: plan.level, first })
    }

    /// Measures the inverse, and finds the null space. `is_hurried` allows only the first probes.
    fn verify(
        &mut self,
        gram: Gram<'_>,
        partition: Option<&Partition>,
        is_hurried: bool,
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
            probed = Some(Rows::default());
        }

        // Lanes cost little on stored rows. On a source each is a product of its own.
        while probed.is_none()
            && (probes.settled.cols == 0
                || (!is_hurried && is_worth_more(matrix, partition, probes)))
        {
            let count = match (probes.settled.cols, partition) {
                (0, None) => 1,
                (1, _) => 2,
                (0, _) => 3,
                _ => 4,
            };
            let rider = first.as_deref_mut().filter(|_| probes.settled.cols == 0);
            probes.add(gram, inverse, count, rider)?;
            probed = probes.null_vectors(gram, inverse, partition)?;
        }
        if inverse.pivots.is_unsure {
            return Err(Failure::RankUndecided);
        }

        let nullity = probed.as_ref().map(|probed| probed.len() + inverse.pivots.dependent.len());
        if nullity == Some(0) {
            return Ok(NullSpace::Basis(Rows::default(), 0));
        }
        let z =
            probed.map(|probed| null_space::basis(gram, inverse, &probed, *level)).transpose()?;
        if let Some((z, nullity)) = z.flatten().zip(nullity) {
            null_space::confirm(
                gram,
                inverse,
                null_space::combination(gram, &z, nullity)?,
                *level,
            )?;
            return Ok(NullSpace::Basis(z, nullity));
        }
        if is_hurried {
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
        for &j in &self.inverse.pivots.dependent {
            z[j as usize] = [scrambled(j as usize, 51) / norms[j as usize]];
        }
        let triangles = self.inverse.triangles.iter();
        triangles.rev().try_for_each(|triangle| triangle.backward(gram.problem.runtime, &mut z))?;
        for (j, entry) in settled.data.iter().take(norms.len()).enumerate() {
            z[j][0] += entry / norms[j];
        }
        Ok(z)
    }

    fn analysis(self, null_space: NullSpace) -> Analysis {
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
