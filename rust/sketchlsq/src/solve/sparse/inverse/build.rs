//! Builds the inverse that a plan describes.

use super::complement::Complement;
use super::eliminate::eliminate;
use super::form;
use super::partition::Partition;
use super::{Inverse, Iteration, Preconditioner};
use crate::error::Result;
use crate::exec::memory::{collected, push, zeros};
use crate::exec::simd::dispatch;
use crate::linalg::sparse::{
    DoubleDouble, Panel, Pivots, Rows, Scalar, Sketch, Symbolic, Triangle, cholesky, sketch_of,
};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::iterate::StepLimits;
use crate::solve::sparse::normal::{Gram, NormalMatrix};

/// In `f64`, a block or border with a smaller σ than this leaves K too few digits.
const WELL_CONDITIONED: f64 = 1e-3;
/// The multiplications in `f64` that take as long as one in double-double.
const PRECISE_COST: f64 = 8.0;

/// How the Schur complement is solved.
#[derive(Clone, Copy, PartialEq)]
pub struct Solver {
    /// By sparse Cholesky, if that takes no more than this many multiplications.
    pub budget: f64,
    /// Otherwise by conjugate gradients, preconditioned by its diagonal. If that is not allowed, an
    /// approximate factor may precondition them.
    pub jacobi: Option<StepLimits>,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub solver: Solver,
    /// Whether to work in double-double precision.
    pub is_precise: bool,
    /// The σᵢ/σ₁ up to which a direction is null.
    pub level: f64,
}

/// Without a `partition` nothing is eliminated.
pub fn build(gram: Gram<'_>, partition: Option<&Partition>, plan: Plan) -> Attempt<Inverse> {
    match gram.matrix.rows.as_ref().zip(partition) {
        Some(stored) if plan.is_precise => of_rows::<DoubleDouble>(gram, stored, plan),
        Some(stored) => of_rows::<f64>(gram, stored, plan),
        None => of_source(gram, plan),
    }
}

fn sketches(matrix: &NormalMatrix) -> Result<Vec<Sketch>> {
    collected((0..matrix.order()).map(|j| matrix.sketch(j)))
}

/// For G as a whole. Only a weighted grid can form it for a factor.
fn of_source(gram: Gram<'_>, plan: Plan) -> Attempt<Inverse> {
    let (runtime, matrix, is_penalised) = (gram.problem.runtime, gram.matrix, gram.is_penalised);
    let (mut pivots, norms) = (matrix.pivots(plan.level.max(f64::RESOLUTION)), &matrix.norms);
    let columns = collected(0..matrix.order() as u32)?;
    let (triangles, iteration) = match plan.solver.jacobi {
        Some(step_limits) => {
            let preconditioner =
                Preconditioner::Diagonal(collected(norms.iter().map(|it| it.powi(-2)))?);
            (
                vec![],
                Some(Iteration {
                    columns,
                    complement: None,
                    preconditioner,
                    step_limits,
                    inverse_bound: 0.0,
                }),
            )
        }
        None => {
            let mut formed =
                gram.problem.source.sparse_gram(runtime)?.ok_or(Failure::TooMuchFill)?;
            for (j, norm) in norms.iter().enumerate() {
                let before = formed.columns(j).partition_point(|&i| (i as usize) < j);
                let diagonal = formed.range(j).start + before;
                // A column of zeros is not counted among the dependent ones.
                formed.values[diagonal] +=
                    if matrix.is_empty(j) { norm * norm } else { gram.penalty(j) };
            }
            let symbolic = Symbolic::new(runtime, &formed, formed.len(), plan.solver.budget)?;
            let pair = (&formed, &symbolic.ok_or(Failure::TooMuchFill)?);
            (
                vec![cholesky(
                    runtime,
                    pair,
                    (&columns, norms),
                    &mut sketches(matrix)?,
                    &mut pivots,
                )?],
                None,
            )
        }
    };
    Ok(Inverse {
        triangles,
        pivots,
        iteration,
        is_precise: false,
        is_penalised,
        factor_exceeds: 0.0,
    })
}

fn of_rows<T: Scalar + Default>(
    gram: Gram<'_>,
    stored @ (_, partition): (&Rows, &Partition),
    plan: Plan,
) -> Attempt<Inverse> {
    let (runtime, norms, p) = (gram.problem.runtime, &gram.matrix.norms, partition.sparse);
    let level = plan.level.max(T::RESOLUTION);

    // 1. Eliminate the blocks.
    let (blocks, mut complement, pivots) = eliminate::<T>(gram, stored, level)?;
    let mut u = sketches(gram.matrix)?;
    blocks.forward(runtime, &mut u)?;
    let (is_precise, is_penalised) = (plan.is_precise, gram.is_penalised);
    let mut inverse = Inverse {
        triangles: vec![blocks],
        pivots,
        iteration: None,
        is_precise,
        is_penalised,
        factor_exceeds: 0.0,
    };
    let require_digits = |pivots: &Pivots| {
        if is_precise || pivots.least >= WELL_CONDITIONED {
            Ok(())
        } else {
            Err(Failure::IllConditioned)
        }
    };
    require_digits(&inverse.pivots)?;

    // 2. Factor the complement, if the budget allows.
    let (Solver { budget, jacobi }, mut approximate) = (plan.solver, None);
    let (longest, cost) = form::plan(&complement, budget, jacobi.is_none())?;
    inverse.factor_exceeds = if longest == usize::MAX { cost } else { 0.0 };
    if cost <= budget {
        let is_whole = longest == usize::MAX;
        let formed = form::formed(runtime, &complement, longest, is_whole)?;
        // A K that was cheap to form is sparse, and iteration on such a K is usually slow.
        let budget = if jacobi.is_some() && 8.0 * cost < budget { 4.0 * budget } else { budget };
        match Symbolic::new(runtime, &formed, p, budget)? {
            Some(symbolic)
                if is_whole && (!is_precise || PRECISE_COST * symbolic.work <= budget) =>
            {
                let (pair, names) = ((&formed, &symbolic), (&partition.reduced[..], &norms[..]));
                inverse.triangles.push(cholesky(
                    runtime,
                    pair,
                    names,
                    &mut u,
                    &mut inverse.pivots,
                )?);
                return Ok(inverse);
            }
            Some(symbolic) if jacobi.is_none() => {
                approximate = Some(approximate_factor(gram, partition, formed, &symbolic)?);
            }
            _ => {}
        }
    }
    if approximate.is_none() && jacobi.is_none() {
        return Err(Failure::TooMuchFill);
    }

    // 3. Otherwise find the columns of S that the blocks explain, and eliminate the border.
    let (mut diagonal, mut explained) = (zeros::<f64>(p)?, gram.matrix.pivots(level));
    for (place, &j) in partition.reduced[..p].iter().enumerate() {
        let entry = complement.diagonal[place][0].rounded();
        if explained.accepts(j, entry, norms[j as usize], &u[j as usize])? {
            diagonal[place] = entry.recip();
        } else {
            complement.border_row(place).fill(T::of(0.0));
        }
    }
    let border = eliminate_border(&complement, partition, (norms, &u), &mut inverse.pivots)?;
    require_digits(&inverse.pivots)?;
    let mut applied = complement.into_applied()?;
    applied.subtract(within_sparse(&border, partition)?);
    inverse.triangles.push(Triangle { parts: vec![border] });

    // An approximate factor does not keep to the other columns, so probes must find those.
    if approximate.is_none() {
        inverse.pivots.merge(explained)?;
    }
    inverse.iteration = Some(Iteration {
        columns: collected(partition.reduced[..p].iter().copied())?,
        complement: Some(applied),
        preconditioner: approximate.unwrap_or(Preconditioner::Diagonal(diagonal)),
        step_limits: jacobi.unwrap_or(StepLimits::LONG),
        inverse_bound: 0.0,
    });
    Ok(inverse)
}

/// The rows of the factor for B, if that comes before S.
fn eliminate_border<T: Scalar + Default>(
    complement: &Complement<T>,
    partition: &Partition,
    (norms, u): (&[f64], &[Sketch]),
    pivots: &mut Pivots,
) -> Result<Rows> {
    let (p, m, mut rows) = (partition.sparse, complement.border_width, Rows::default());
    if m > 0 {
        let mut lines = collected(complement.border.iter().copied())?;
        let mut columns = collected(partition.reduced.iter().copied())?;
        lines.rotate_left(p * m);
        columns.rotate_left(p);
        let (mut panel, mut u) =
            (Panel::default(), Vec::from_iter(columns[..m].iter().map(|&j| u[j as usize])));
        dispatch!(|_simd| panel.factor(&mut lines, (&columns[..m], norms), &mut u, pivots))?;
        panel.emit(&lines, &columns, &mut rows)?;
    }
    Ok(rows)
}

/// The entries of these `rows` that are in S, by their places there.
fn within_sparse(rows: &Rows, partition: &Partition) -> Result<Rows> {
    let mut within = Rows::with_capacity(rows.len(), rows.indices.len())?;
    for i in 0..rows.len() {
        rows.for_row(i, |j, value| {
            if (partition.places[j] as usize) < partition.sparse {
                within.push(partition.places[j], value);
            }
        });
        within.end_row();
    }
    Ok(within)
}

/// The factor in `f64` of the part of `formed` that is in S.
fn approximate_factor<T: Scalar>(
    gram: Gram<'_>,
    partition: &Partition,
    formed: Rows<T>,
    symbolic: &Symbolic,
) -> Result<Preconditioner> {
    let (p, formed) = (partition.sparse, formed.rounded()?);
    let norms = collected(partition.reduced.iter().map(|&j| gram.matrix.norms[j as usize]))?;
    let (places, mut pivots) =
        (collected(0..formed.len() as u32)?, Pivots::new(f64::RESOLUTION, None));
    let mut u = collected(norms.iter().enumerate().map(|(j, &norm)| sketch_of(j, norm)))?;
    let runtime = gram.problem.runtime;
    let whole = cholesky(runtime, (&formed, symbolic), (&places, &norms), &mut u, &mut pivots)?;

    // The border comes last, so the leading rows and columns are the factor of K_SS.
    let (mut rows, mut others) = (Rows::with_capacity(p, whole.entry_count())?, Vec::new());
    for part in &whole.parts {
        for i in (0..part.len()).filter(|&i| (part.columns(i)[0] as usize) < p) {
            part.for_row(i, |j, value| {
                if j < p {
                    rows.push(j as u32, value)
                }
            });
            rows.end_row();
        }
    }
    for &j in pivots.dependent.iter().filter(|&&j| (j as usize) < p) {
        push(&mut others, (j, norms[j as usize].powi(-2)))?;
    }
    Ok(Preconditioner::Cholesky(Triangle { parts: vec![rows] }, others))
}
