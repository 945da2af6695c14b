//! All that a solve learns of A before it looks at b: an inverse of G that has been measured, and
//! the null space. This file also decides how much to spend on that.
//!
//! Well mixed groups give a Schur complement that is well conditioned, and whose factor fills in.
//! Barely linked groups give the opposite. So the plans alternate between a factor and iteration,
//! each with a larger budget than the last. All start in `f64`, and move to double-double if a
//! pivot or a probe shows that this is not enough.

use super::inverse::{Inverse, Partition, Plan, Solver, build, is_scattered};
use super::normal::{Gram, NormalMatrix};
use super::null_space;
use super::probes::Probes;
use crate::error::{Error, Result};
use crate::exec::memory::collected;
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::Patience;
use crate::solve::problem::Problem;

/// If λⱼ/Dⱼ² is at least this, it bounds the eigenvalues from below, and no probes are needed.
const REGULAR_RIDGE: f64 = 1e-7;
/// If it is always below this, iteration would hardly see the ridge along a null vector of A. The
/// inverse is then that of AᵀA, and the least norm stands in for the ridge on the null space.
const WEAK_RIDGE: f64 = 1e-5;
const MOST_PROBES: usize = 15;
/// The multiplications that a factor may take, for each entry of A and at least. The first is about
/// the time of a brief iteration.
const CHEAP_FACTOR: (f64, f64) = (100.0, 5e7);
const SMALL_FACTOR: (f64, f64) = (1200.0, 3e9);
const LARGE_FACTOR: (f64, f64) = (5000.0, 2e11);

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
    /// M times the gradient that was given to [`escalate`].
    pub first: Option<Vec<f64>>,
    /// Of conjugate gradients.
    pub steps: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// These two are for Aᵀ, when A itself can still be tried. A weak ridge is always left out.
    Least,
    Low,
    Full,
}

pub struct Demand {
    /// The σᵢ/σ₁ up to which a direction is null.
    pub level: f64,
    pub effort: Effort,
    /// Whether to start in double-double precision.
    pub is_precise: bool,
}

/// Gives `solve` one analysis after another until it accepts one. Any `gradient` shares the
/// first run of the probes.
pub fn escalate<T>(
    (problem, matrix): (&Problem<'_>, &NormalMatrix),
    Demand { level, effort, is_precise }: Demand,
    gradient: Option<&[f64]>,
    mut solve: impl FnMut(Analysis) -> Attempt<T>,
) -> Attempt<T> {
    let has_ridge = matrix.penalties.iter().any(|&penalty| penalty > 0.0);
    let is_weak = problem.ridges.is_none()
        && (0..matrix.order())
            .all(|j| matrix.is_empty(j) || matrix.relative_penalty(j) < WEAK_RIDGE);

    // If elimination would be slow, first see whether iteration on G itself is fast.
    if is_scattered(matrix) && !is_precise {
        let gram = Gram { problem, matrix, is_penalised: has_ridge && !is_weak };
        let solver = Solver { budget: 0.0, jacobi: Some(Patience::TRIAL) };
        let mut search = Search { partition: None, level, gradient, state: State::default() };
        match search.attempt(gram, solver, &mut solve) {
            Ok(found) => return Ok(found),
            Err(failure) => failure.unless_fatal()?,
        }
    }

    let partition = matrix.rows.as_ref().map(|rows| Partition::new(problem.runtime, matrix, rows));
    let partition = partition.transpose()?;
    let state = State { is_precise: is_precise && partition.is_some(), ..State::default() };
    let mut search = Search { partition: partition.as_ref(), level, gradient, state };
    let mut failure = Failure::NoConvergence;
    for (place, solver) in solvers(problem, matrix, effort).into_iter().enumerate() {
        let is_first = place == 0 && partition.is_some();
        let is_penalised = has_ridge && !(is_weak && (is_first || effort != Effort::Full));
        let gram = Gram { problem, matrix, is_penalised };
        if solver.jacobi.is_some() || solver.budget > search.state.factor_exceeds {
            match search.attempt(gram, solver, &mut solve) {
                Ok(found) => return Ok(found),
                Err(latest) => failure = latest.if_not_fatal()?,
            }
        }

        if search.state.was_exact && is_penalised == has_ridge {
            break;
        }

        // No factor has given the null space, so go back to the iteration that could not.
        if let Some(mut trial) = search.state.waiting.take_if(|_| !is_first) {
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
    let entries = matrix.sparse_entries() as f64;
    let factor =
        |(each, least): (f64, f64)| Solver { budget: least.max(each * entries), jacobi: None };
    // Over three factors have more null vectors than the first probes can find, which favours a
    // factor.
    let has_many = matrix.rows.as_ref().is_some_and(|rows| entries > 3.5 * rows.len() as f64);
    let budget = factor(CHEAP_FACTOR).budget * if has_many { 5.0 } else { 1.0 };
    let brief = Solver { budget, jacobi: Some(Patience::BRIEF) };
    let long = Solver { budget: 0.0, jacobi: Some(Patience::LONG) };
    match effort {
        _ if problem.profile.is_matrix_free && matrix.rows.is_none() => vec![long],
        // A pass over a grid costs a good part of what its factor does.
        _ if matrix.rows.is_none() => vec![factor(LARGE_FACTOR), long],
        Effort::Least => vec![brief],
        Effort::Low => vec![brief, factor(SMALL_FACTOR)],
        Effort::Full => vec![brief, factor(SMALL_FACTOR), long, factor(LARGE_FACTOR)],
    }
}

struct Search<'a> {
    partition: Option<&'a Partition>,
    level: f64,
    gradient: Option<&'a [f64]>,
    state: State,
}

/// What one attempt leaves to the next.
#[derive(Default)]
struct State {
    is_precise: bool,
    factor_exceeds: f64,
    /// Whether the last was a whole factor in the highest precision, on which nothing can improve.
    was_exact: bool,
    /// A brief iteration that converged, but whose first probes did not exhaust the null space.
    waiting: Option<Trial>,
}

impl Search<'_> {
    /// Tries one solver, and again in double-double if that might cure its failure.
    fn attempt<T>(
        &mut self,
        gram: Gram<'_>,
        solver: Solver,
        solve: &mut impl FnMut(Analysis) -> Attempt<T>,
    ) -> Attempt<T> {
        let can_retry = self.partition.is_some() && !self.state.is_precise;
        let (mut is_factored, is_brief) =
            (true, solver.jacobi.is_some_and(|it| it != Patience::LONG));
        let retries = |failure: &Failure, is_factored: bool| match failure {
            Failure::IllConditioned | Failure::RankUndecided => can_retry,
            Failure::NoConvergence => can_retry && is_factored,
            _ => false,
        };

        let plan = Plan { solver, is_precise: self.state.is_precise, level: self.level };
        let outcome =
            Trial::new(gram, self.partition, plan, self.gradient).and_then(|mut trial| {
                is_factored = trial.inverse.has_sparse_factor();
                self.state.was_exact = !can_retry && !trial.inverse.iterates();
                self.state.factor_exceeds =
                    self.state.factor_exceeds.max(trial.inverse.factor_exceeds);
                let is_hurried = is_brief && !is_factored;
                match trial.verify(gram, self.partition, is_hurried) {
                    Ok(NullSpace::Support(..)) if is_hurried => {
                        self.state.waiting = Some(trial);
                        Err(Failure::NoConvergence)
                    }
                    Ok(null_space) => solve(trial.analysis(null_space)),
                    Err(failure @ Failure::Fatal(_)) => Err(failure),
                    Err(failure) if is_hurried || retries(&failure, is_factored) => Err(failure),
                    Err(_) => solve(trial.analysis(NullSpace::Unverified)),
                }
            });
        match outcome {
            Err(failure) if retries(&failure, is_factored) => {
                self.state.is_precise = true;
                self.attempt(gram, solver, solve)
            }
            Err(Failure::Fatal(Error::OutOfMemory { .. })) if solver.jacobi.is_none() => {
                Err(Failure::TooMuchFill)
            }
            outcome => outcome,
        }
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
        let how = if plan.solver.jacobi.is_some() { "iteration" } else { "sparse Cholesky" };
        let how = if plan.solver.budget > 0.0 && plan.solver.jacobi.is_some() {
            "a cheap factor, or else iteration"
        } else {
            how
        };
        let precision = if plan.is_precise { ", in double-double" } else { "" };
        let note = format_args!("precondition, with nothing dense: {how}{precision}");
        gram.problem.runtime.note(note);
        let first = gradient.map(|g| collected(g.iter().copied())).transpose()?;
        let inverse = build(gram, partition, plan)?;
        Ok(Self { probes: Probes::new(gram, &inverse)?, inverse, level: plan.level, first })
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
            (probed, probes.finds_all) = (Some(Rows::default()), false);
        }

        // Lanes cost little on stored rows. On a source each is a product of its own.
        while probed.is_none()
            && (probes.settled.cols == 0
                || (!is_hurried && is_worth_more(matrix, partition, probes)))
        {
            let count = match (probes.settled.cols, &matrix.rows) {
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

    fn analysis(mut self, null_space: NullSpace) -> Analysis {
        // Iteration that has passed its test may take longer on another right-hand side.
        if self.probes.steps > 0 {
            self.inverse.allow(Patience::LONG);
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
