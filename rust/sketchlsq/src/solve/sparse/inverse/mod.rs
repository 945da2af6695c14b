//! A symmetric generalised inverse M of G = AᵀA + Λ, by block elimination.
//!
//! ```text
//!          E            S    B
//!     ┌ ■           │ · · │ ■ ■ ┐      E  blocks of columns that share no rows: partition.rs
//!     │   ■         │  ·  │ ■ ■ │      B  a border of a few long columns
//! G = │     ■       │ ·  ·│ ■ ■ │      S  the rest
//!     │ · · ·       │ ·   │ ■ ■ │
//!     └ ■ ■ ■       │ ■ ■ │ ■ ■ ┘      K  the Schur complement on [S B]: complement.rs
//! ```
//!
//! In a panel of wages, E has each worker's dummy and slopes, S the firms, and B the years and the
//! covariates. With F = [S B], RᵀR = EᵀE and W = R⁻ᵀEᵀF, the complement is K = FᵀF − WᵀW.
//!
//! `eliminate.rs` factors the blocks. K is then either factored too, or solved by conjugate
//! gradients on S once the border has been eliminated. A column that a pivot shows to be dependent
//! gets zero, so M·g is a basic solution. This is the Schur trick of bundle adjustment (Triggs,
//! McLauchlan, Hartley and Fitzgibbon, 2000).

mod blocks;
mod build;
mod complement;
mod deflate;
mod eliminate;
mod form;
mod one_hot;
mod partition;

pub use build::{Builder, Solver};
pub use partition::{Partition, grouped, is_scattered};

use self::blocks::Blocks;
use self::complement::Applied;
pub use self::one_hot::OneHot;
use super::normal::Gram;
use super::reason::{Reason, Tried};
use crate::error::Result;
use crate::exec::memory::{collected, push, zeros};
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::linalg::sparse::{Pivots, Rows, Triangle, from_lanes, to_lanes};
use crate::matrix::Matrix;
use crate::solve::iterate::{Limits, Run, StepLimits, pcg};

/// The relative residual at which one run of conjugate gradients ends. Below it, the rounding
/// errors of K could pass for small eigenvalues.
const FLOOR: f64 = 1e-11;

pub struct Inverse {
    /// The rows of the Cholesky factor that are known: those of the blocks, and then the others.
    blocks: Blocks,
    triangle: Triangle,
    pub pivots: Pivots,
    /// For the columns that those leave.
    iteration: Option<Iteration>,
    /// Whether the factor was computed in double-double precision.
    pub is_precise: bool,
    /// Whether its G has the penalty.
    pub is_penalised: bool,
    /// Each of these v adds v·vᵀ to M.
    deflated: Vec<Vec<f64>>,
}

struct Iteration {
    columns: Vec<u32>,
    system: System,
    preconditioner: Preconditioner,
    step_limits: StepLimits,
    /// What earlier runs have shown of [`Run::inverse_bound`].
    inverse_bound: f64,
}

/// What conjugate gradients multiply by.
enum System {
    /// G, since nothing was eliminated.
    Whole,
    Complement(Applied),
    /// It takes the place of the blocks' rows of the factor too.
    OneHot(OneHot),
}

enum Preconditioner {
    /// The inverse of K's diagonal: Jacobi's.
    Diagonal(Vec<f64>),
    /// A factor of most of K, and for each column that it has no row for, 1/Dⱼ².
    Cholesky(Triangle, Vec<(u32, f64)>),
}

impl Inverse {
    pub fn iterates(&self) -> bool {
        self.iteration.is_some()
    }

    pub fn has_sparse_factor(&self) -> bool {
        self.iteration
            .as_ref()
            .is_none_or(|it| matches!(it.preconditioner, Preconditioner::Cholesky(..)))
    }

    pub fn allow(&mut self, step_limits: StepLimits) {
        self.iteration.iter_mut().for_each(|it| it.step_limits = step_limits);
    }

    /// Lets later runs start from what this one has learnt.
    pub fn learn<const L: usize>(&mut self, run: &Run<L>) {
        self.iteration.iter_mut().for_each(|it| it.inverse_bound = run.inverse_bound);
    }

    pub fn require_finished<const L: usize>(run: &Run<L>) -> Tried<()> {
        if run.errors.iter().all(|error| error.is_finite()) {
            return Ok(());
        }
        Err(Reason::SlowIteration { steps: run.steps, reduction: run.reduction })
    }

    /// The place and the number of each column that Jacobi's iteration solves for.
    fn iterated_columns(&self) -> Result<Vec<[usize; 2]>> {
        let mut found = Vec::new();
        if let Some(Iteration { columns, preconditioner: Preconditioner::Diagonal(by), .. }) =
            &self.iteration
        {
            for (place, &j) in columns.iter().enumerate().filter(|it| by[it.0] > 0.0) {
                push(&mut found, [place, j as usize])?;
            }
        }
        Ok(found)
    }

    pub fn entry_count(&self) -> usize {
        self.blocks.entry_count() + self.triangle.entry_count()
    }

    /// For each known row of the factor, in order: its column, its pivot, and its other entries.
    pub fn rows(
        &self,
    ) -> impl DoubleEndedIterator<Item = (u32, f64, impl Iterator<Item = (u32, f64)>)> {
        let Blocks { diagonal, coupling, reduced } = &self.blocks;
        let of_blocks = diagonal.parts.iter().zip(coupling.iter().map(Some));
        let parts = of_blocks.chain(self.triangle.parts.iter().map(|part| (part, None)));
        parts.flat_map(move |(r, w): (&Rows, Option<&Rows>)| {
            (0..r.len()).map(move |i| {
                let (columns, values) = r.row(i);
                let (places, coupled) = w.map(|w| w.row(i)).unwrap_or_default();
                let others =
                    columns[1..].iter().chain(places.iter().map(|&it| &reduced[it as usize]));
                (
                    columns[0],
                    values[0],
                    others.copied().zip(values[1..].iter().chain(coupled).copied()),
                )
            })
        })
    }

    /// Back substitution with those rows.
    pub fn backward<const L: usize>(
        &self,
        runtime: &dyn Runtime,
        x: &mut [[f64; L]],
    ) -> Result<()> {
        if let Some(one_hot) = self.one_hot() {
            return one_hot.backward(runtime, x);
        }
        self.triangle.backward(runtime, x)?;
        self.blocks.backward(runtime, x)
    }

    fn forward<const L: usize>(&self, runtime: &dyn Runtime, g: &mut [[f64; L]]) -> Result<()> {
        if let Some(one_hot) = self.one_hot() {
            return one_hot.forward(runtime, g);
        }
        self.blocks.forward(runtime, g)?;
        self.triangle.forward(runtime, g)
    }

    fn one_hot(&self) -> Option<&OneHot> {
        match &self.iteration {
            Some(Iteration { system: System::OneHot(one_hot), .. }) => Some(one_hot),
            _ => None,
        }
    }

    /// `g` ← M·`g`. Iteration may leave an error of `targets` in the norm of G. It also stops once
    /// ‖D⁻¹g‖ is down to `noise`.
    pub fn apply<const L: usize>(
        &self,
        gram: Gram<'_>,
        g: &mut [[f64; L]],
        targets: [f64; L],
        noise: [f64; L],
    ) -> Result<Run<L>> {
        let (runtime, gram) = (gram.runtime, Gram { is_penalised: self.is_penalised, ..gram });
        let multiple = |v: &Vec<f64>| {
            let add = |sum: [f64; L], (v, g): (&f64, &[f64; L])| {
                std::array::from_fn(|l| sum[l] + v * g[l])
            };
            v.iter().zip(&*g).fold([0.0; L], add)
        };
        let multiples = Vec::from_iter(self.deflated.iter().map(multiple));
        self.forward(runtime, g)?;
        let mut run = Run::EXACT;
        if let Some(it) = &self.iteration {
            let floor = FLOOR.max(16.0 * gram.matrix.epsilon);
            let (step_limits, inverse_bound, epsilon) =
                (it.step_limits, it.inverse_bound, gram.matrix.epsilon);
            let limits = Limits { targets, noise, floor, epsilon, step_limits, inverse_bound };
            let mut y = collected(it.columns.iter().map(|&j| g[j as usize]))?;
            let times = |p: &[[f64; L]], active| it.times(gram, p, active);
            run = pcg(runtime, times, |r, z| it.precondition(gram, r, z), &mut y, limits)?;
            it.columns.iter().zip(y).for_each(|(&j, solved)| g[j as usize] = solved);
        }
        self.pivots.dependent.iter().for_each(|&j| g[j as usize] = [0.0; L]);
        (0..g.len()).filter(|&j| gram.matrix.is_empty(j)).for_each(|j| g[j] = [0.0; L]);
        self.backward(runtime, g)?;
        for (v, by) in self.deflated.iter().zip(multiples) {
            g.iter_mut().zip(v).for_each(|(x, v)| *x = std::array::from_fn(|l| x[l] + by[l] * v));
        }
        Ok(run)
    }

    /// The same for every column of `g`, with `limits(column)`. Gives the bounds on the errors that
    /// are left, which are infinite if a run did not finish, and the number of steps.
    pub fn apply_to_columns(
        &self,
        gram: Gram<'_>,
        g: &mut Matrix,
        limits: impl Fn(usize) -> (f64, f64),
    ) -> Result<(Vec<f64>, usize)> {
        let (mut errors, mut steps) = (Vec::new(), 0);
        for columns in pieces(0..g.cols, 4) {
            if columns.len() == 1 {
                let (target, noise) = limits(columns.start);
                let lanes = g.col_mut(columns.start).as_chunks_mut().0;
                let run = self.apply(gram, lanes, [target], [noise])?;
                errors.extend(run.errors);
                steps = steps.max(run.steps);
            } else {
                let each: [_; 4] =
                    std::array::from_fn(|l| limits((columns.start + l).min(g.cols - 1)));
                let mut lanes = to_lanes::<4>(g, columns.clone())?;
                let run = self.apply(gram, &mut lanes, each.map(|it| it.0), each.map(|it| it.1))?;
                from_lanes(&lanes, g, columns.clone());
                errors.extend(&run.errors[..columns.len()]);
                steps = steps.max(run.steps);
            }
        }
        Ok((errors, steps))
    }
}

impl Iteration {
    fn times<const L: usize>(
        &self,
        gram: Gram<'_>,
        p: &[[f64; L]],
        active: [bool; L],
    ) -> Result<Vec<[f64; L]>> {
        if !matches!(self.system, System::Whole) {
            gram.runtime.count_read();
        }
        match &self.system {
            System::Complement(complement) => return complement.times(gram.runtime, p),
            System::OneHot(one_hot) => return one_hot.times(gram.runtime, p),
            System::Whole => {}
        }
        let mut whole = zeros::<[f64; L]>(gram.matrix.order())?;
        self.columns.iter().zip(p).for_each(|(&j, &entry)| whole[j as usize] = entry);
        let (product, _) = gram.times(&whole, active)?;
        collected(self.columns.iter().map(|&j| product[j as usize]))
    }

    fn precondition<const L: usize>(
        &self,
        gram: Gram<'_>,
        r: &[[f64; L]],
        z: &mut [[f64; L]],
    ) -> Result<()> {
        match &self.preconditioner {
            Preconditioner::Diagonal(inverses) => {
                for ((z, r), by) in z.iter_mut().zip(r).zip(inverses) {
                    *z = r.map(|entry| entry * by);
                }
                Ok(())
            }
            Preconditioner::Cholesky(triangle, others) => {
                z.copy_from_slice(r);
                triangle.forward(gram.runtime, z)?;
                others.iter().for_each(|&(j, by)| z[j as usize] = z[j as usize].map(|it| it * by));
                triangle.backward(gram.runtime, z)
            }
        }
    }
}
