//! A wide problem: x = Aᵀy, where (A·Aᵀ + λI)·y = b.
//!
//! That is the normal matrix of Aᵀ, so the same analysis serves, on vectors of length n. Its null
//! space is the part of b that no x can fit. x lies in the row space, and so needs no projection.
//! The norms of A's columns act as weights on the rows of Aᵀ.
//!
//! An intercept, and a few columns that dwarf the others, would spoil that matrix. `columns.rs`
//! treats them as further right-hand sides.

mod columns;
mod refine;
mod repeats;

use self::columns::{HeavyColumns, take_out_intercept};
use self::refine::{Iterated, iterate, project};
use super::analysis::{Analysis, analyse};
use super::inverse::Builder;
use super::normal::{Gram, NormalMatrix};
use super::plans::{self, Effort, Plan, Side};
use super::primal::Prepared;
use super::reason::Tried;
use crate::error::Result;
use crate::exec::memory::collected;
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::finish::{Candidate, round_entrywise};
use crate::solve::iterate::Refined;
use crate::solve::problem::Problem;
use crate::source::Residual;

/// Multiplications of a dense factor of A·Aᵀ that are few enough to try a sparse one in any case.
const SMALL_ORDER_CUBED: f64 = 1e10;

pub struct Dual<'a> {
    problem: &'a Problem<'a>,
    matrix: &'a NormalMatrix,
    /// Of Aᵀ, without any intercept or repeated rows of A, and with the heavy columns shrunk.
    transposed: NormalMatrix,
    heavy: HeavyColumns,
    /// b, then the column of any intercept, and then the heavy columns.
    rhs: Matrix,
}

impl<'a> Dual<'a> {
    /// None if the problem does not suit.
    pub fn new(problem: &'a Problem<'a>, matrix: &'a NormalMatrix) -> Result<Option<Self>> {
        let (Some(rows), Some((a, b))) = (&matrix.rows, problem.sparse()) else { return Ok(None) };
        let (runtime, n, d) = (problem.runtime, rows.len(), matrix.order());
        if n >= d || problem.ridges.is_some() || problem.scales.is_some() {
            return Ok(None);
        }

        let b = Operand { ones: a.ones, ..b }.to_matrix()?;
        let (mut columns, b) = match repeats::merged(runtime, &a, rows, &b)? {
            Some((rows, b)) => (rows.transposed(runtime, d)?, b),
            None => (rows.transposed(runtime, d)?, b),
        };
        if a.ones {
            columns.clear_last_row();
        }
        let mut norms = collected(matrix.squares.iter().map(|square| square.sqrt()))?;
        let heavy = HeavyColumns::shrink(&mut columns, &mut norms[..d - usize::from(a.ones)])?;
        let rhs = heavy.beside(b, &columns)?;
        let penalties = collected((0..rhs.rows).map(|_| problem.ridge))?;
        let transposed =
            NormalMatrix::of_rows(runtime, columns, penalties)?.weighted_by(runtime, &norms)?;
        Ok(Some(Self { problem, matrix, transposed, heavy, rhs }))
    }

    pub fn gram(&self) -> Gram<'_> {
        Gram::of(self.problem.runtime, &self.transposed)
    }

    /// Its plans and those of the `primal` side, in the order in which to try them.
    pub fn plans_among(&self, primal: Vec<Plan>) -> Vec<Plan> {
        // A costly factor is left to the side whose Gram matrix takes fewer products.
        let products = |counts: &[u32]| counts.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>();
        let is_cheaper = products(&self.matrix.counts) <= products(&self.transposed.counts)
            || (self.transposed.order() as f64).powi(3) < SMALL_ORDER_CUBED;
        let mut all = plans::list(self.gram(), Side::Dual, false);
        all.retain(|plan| {
            is_cheaper || plan.effort == Effort::Brief || plan.solver.budget().is_none()
        });
        all.extend(primal);
        all.sort_by_key(|plan| match plan.side {
            Side::Dual if is_cheaper && plan.effort < Effort::LargeFactor => Effort::Brief,
            _ => plan.effort,
        });
        all
    }

    /// `builder` is for [`Dual::gram`].
    pub fn attempt(
        &self,
        builder: &mut Builder<'_>,
        plan: &Plan,
        precision: Precision,
    ) -> Tried<Candidate> {
        let Analysis { inverse, null_space, doubt, steps, .. } = analyse(builder, plan, None)?;
        let null_space = null_space?;
        if let Some(reason) = doubt {
            return Err(reason);
        }

        let (problem, gram) = (self.problem, builder.gram_for(plan.omits_ridge));
        let prepared = Prepared::new(gram, inverse, Some(null_space), steps, |_| 1.0)?;
        let mut fitted = self.rhs.copy()?;
        project(gram, &prepared, &mut fitted)?;
        let Iterated { mut x, mut y, steps, evidence } =
            iterate(gram, &prepared, problem.ridge, &fitted)?;

        let k = problem.profile.rhs;
        self.heavy.restore(problem.runtime, &mut x, &mut y, problem.ridge)?;
        let mut rank = prepared.nullity.map(|nullity| self.transposed.order() - nullity);
        if problem.profile.intercept {
            let adds_rank = take_out_intercept(&mut x, &y, &self.rhs, &fitted, k, problem.ridge)?;
            rank = rank.map(|rank| rank + usize::from(adds_rank));
        }
        let x = x.block(0..x.rows, 0..k)?;
        let objectives = problem.gradient(&x, Residual::Compensated)?.1;
        let refined = Refined::new(x, objectives, evidence, steps);
        let rounded = round_entrywise(problem, refined, &self.matrix.norms, precision)?;
        Ok(prepared.describe(problem, rounded, rank))
    }
}
