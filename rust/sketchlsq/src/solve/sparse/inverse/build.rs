//! Builds the inverse that a plan describes.

use super::complement::Complement;
use super::deflate::deflate;
use super::eliminate::eliminate;
use super::form;
use super::partition::Partition;
use super::{Blocks, Inverse, Iteration, OneHot, Preconditioner, System};
use crate::error::Result;
use crate::exec::memory::{collected, push, zeros};
use crate::exec::simd::dispatch;
use crate::linalg::sparse::{
    DoubleDouble, Panel, Pivots, Rows, Scalar, Sketch, Symbolic, Triangle, cholesky, sketch_of,
};
use crate::solve::iterate::StepLimits;
use crate::solve::sparse::normal::{Gram, NormalMatrix};
use crate::solve::sparse::reason::{Reason, Tried};

/// In `f64`, a block or border with a smaller σ than this leaves K too few digits.
const WELL_CONDITIONED: f64 = 1e-3;
/// The multiplications in `f64` that take as long as one in double-double.
const PRECISE_COST: f64 = 8.0;

/// How the Schur complement K is solved. Budgets are in multiplications.
#[derive(Clone, Copy)]
pub enum Solver {
    /// Nothing is eliminated, and conjugate gradients run on G, preconditioned by its diagonal.
    PlainIteration(StepLimits),
    /// They run briefly on the K of a one-hot design, as `one_hot.rs` applies it.
    OneHotIteration,
    /// They run on K.
    Iteration(StepLimits),
    /// The same, without the few tiny singular values that would stall them.
    Deflation(StepLimits),
    /// A K that is cheap to form is sparse, and slow to iterate on. Its budget is `if_sparse`.
    Cholesky { budget: f64, if_sparse: f64 },
    /// Conjugate gradients on K, preconditioned by a factor in `f64` without a few long terms.
    Preconditioned { budget: f64 },
}

impl Solver {
    pub fn has_pivots(self) -> bool {
        !matches!(self, Self::PlainIteration(_) | Self::OneHotIteration)
    }

    /// None if it has no sparse factor.
    pub fn budget(self) -> Option<f64> {
        match self {
            Self::Cholesky { budget, .. } | Self::Preconditioned { budget } => Some(budget),
            _ => None,
        }
    }
}

/// Keeps what one plan can leave to the next.
pub struct Builder<'a> {
    gram: Gram<'a>,
    /// The σᵢ/σ₁ up to which a direction is null.
    pub level: f64,
    partition: Option<Partition>,
    /// An elimination whose complement was too costly to factor, in either precision.
    unused: (Option<Eliminated<f64>>, Option<Eliminated<DoubleDouble>>),
}

impl<'a> Builder<'a> {
    pub fn new(gram: Gram<'a>, level: f64) -> Self {
        Self { gram, level, partition: None, unused: (None, None) }
    }

    pub fn gram_for(&self, omits_ridge: bool) -> Gram<'a> {
        let has_ridge = self.gram.matrix.penalties.iter().any(|&penalty| penalty > 0.0);
        Gram { is_penalised: has_ridge && !omits_ridge, ..self.gram }
    }

    /// None until a plan has eliminated.
    pub fn partition(&self) -> Option<&Partition> {
        self.partition.as_ref()
    }

    pub fn build(&mut self, gram: Gram<'_>, solver: Solver, is_precise: bool) -> Tried<Inverse> {
        let rows = match (solver, &gram.matrix.rows) {
            (Solver::PlainIteration(step_limits), _) => return Ok(plain(gram, step_limits)?),
            (_, None) => return of_grid(gram, solver.budget().unwrap_or(0.0), self.level),
            (_, Some(rows)) => rows,
        };
        let is_first = self.partition.is_none();
        let partition = match &mut self.partition {
            Some(partition) => partition,
            none => none.insert(Partition::new(gram.runtime, gram.matrix, rows)?),
        };
        match solver {
            Solver::OneHotIteration => {
                let one_hot = OneHot::new(gram.runtime, gram.matrix, rows, partition)?;
                return Ok(of_one_hot(gram, one_hot.ok_or(Reason::RowsInNoBlock)?)?);
            }
            // The plan after the first may need no elimination, so spare it if no factor will do.
            Solver::Cholesky { budget, .. } if is_first && OneHot::may_suit(rows) => {
                let work = form::least_work(gram.runtime, rows, partition)?;
                if work > budget {
                    return Err(Reason::TooMuchFill { work, budget });
                }
            }
            _ => {}
        }
        let stored = Stored { gram, rows, partition, level: self.level, is_precise };
        if is_precise {
            self.unused.0 = None;
            stored.build(solver, &mut self.unused.1)
        } else {
            stored.build(solver, &mut self.unused.0)
        }
    }
}

impl Inverse {
    /// With no row of the factor yet.
    fn new(gram: Gram<'_>, pivots: Pivots) -> Self {
        Self {
            blocks: Blocks::default(),
            triangle: Triangle::default(),
            pivots,
            iteration: None,
            is_precise: false,
            is_penalised: gram.is_penalised,
            deflated: Vec::new(),
        }
    }
}

fn sketches(matrix: &NormalMatrix) -> Result<Vec<Sketch>> {
    collected((0..matrix.order()).map(|j| matrix.sketch(j)))
}

fn plain(gram: Gram<'_>, step_limits: StepLimits) -> Result<Inverse> {
    let norms = &gram.matrix.norms;
    let iteration = Iteration {
        columns: collected(0..norms.len() as u32)?,
        system: System::Whole,
        preconditioner: Preconditioner::Diagonal(collected(norms.iter().map(|it| it.powi(-2)))?),
        step_limits,
        inverse_bound: 0.0,
    };
    Ok(Inverse { iteration: Some(iteration), ..Inverse::new(gram, gram.matrix.pivots(0.0)) })
}

/// A column that the blocks explain gets zero, and is left to the probes.
fn of_one_hot(gram: Gram<'_>, one_hot: OneHot) -> Result<Inverse> {
    let inverses = one_hot.diagonal.iter().map(|&it| if it > 0.0 { it.recip() } else { 0.0 });
    let iteration = Iteration {
        columns: collected(one_hot.reduced.iter().copied())?,
        preconditioner: Preconditioner::Diagonal(collected(inverses)?),
        system: System::OneHot(one_hot),
        step_limits: StepLimits::TRIAL,
        inverse_bound: 0.0,
    };
    Ok(Inverse { iteration: Some(iteration), ..Inverse::new(gram, gram.matrix.pivots(0.0)) })
}

/// Cholesky of G as a whole, which a weighted grid can form.
fn of_grid(gram: Gram<'_>, budget: f64, level: f64) -> Tried<Inverse> {
    let (runtime, matrix, norms) = (gram.runtime, gram.matrix, &gram.matrix.norms);
    let too_much = || Reason::TooMuchFill { work: budget, budget };
    let source = gram.source.ok_or_else(too_much)?.source;
    let mut formed = source.sparse_gram(runtime)?.ok_or_else(too_much)?;
    for (j, norm) in norms.iter().enumerate() {
        let before = formed.columns(j).partition_point(|&i| (i as usize) < j);
        let diagonal = formed.range(j).start + before;
        // A column of zeros is not counted among the dependent ones.
        formed.values[diagonal] += if matrix.is_empty(j) { norm * norm } else { gram.penalty(j) };
    }
    let symbolic = Symbolic::new(runtime, &formed, formed.len(), budget)?.ok_or_else(too_much)?;
    let (columns, mut u) = (collected(0..matrix.order() as u32)?, sketches(matrix)?);
    let mut pivots = matrix.pivots(level.max(f64::RESOLUTION));
    let triangle = cholesky(runtime, (&formed, &symbolic), (&columns, norms), &mut u, &mut pivots)?;
    Ok(Inverse { triangle, ..Inverse::new(gram, pivots) })
}

/// A matrix of stored rows, with what a plan has chosen for it.
struct Stored<'a> {
    gram: Gram<'a>,
    rows: &'a Rows,
    partition: &'a Partition,
    level: f64,
    is_precise: bool,
}

struct Eliminated<T> {
    /// It has the rows of the blocks.
    inverse: Inverse,
    complement: Complement<T>,
    /// The sketches, carried through those rows.
    u: Vec<Sketch>,
}

impl Stored<'_> {
    fn build<T: Scalar + Default>(
        &self,
        solver: Solver,
        unused: &mut Option<Eliminated<T>>,
    ) -> Tried<Inverse> {
        let Self { gram, partition, .. } = *self;
        let mut eliminated = match unused.take() {
            Some(kept) if kept.inverse.is_penalised == gram.is_penalised => kept,
            _ => self.eliminated()?,
        };
        let (formed, symbolic) = match solver {
            Solver::PlainIteration(_) | Solver::OneHotIteration => unreachable!("they need no W"),
            Solver::Iteration(step_limits) => {
                return self.iterating(eliminated, None, step_limits);
            }
            Solver::Deflation(step_limits) => {
                let mut inverse = self.iterating(eliminated, None, step_limits)?;
                return deflate(gram, &mut inverse, self.level).map(|()| inverse);
            }
            Solver::Cholesky { .. } | Solver::Preconditioned { .. } => {
                match self.ordered(&eliminated.complement, solver) {
                    Ok(ordered) => ordered,
                    Err(reason) => {
                        *unused = Some(eliminated);
                        return Err(reason);
                    }
                }
            }
        };
        if let Solver::Preconditioned { .. } = solver {
            let factor = approximate_factor(gram, partition, formed, &symbolic)?;
            return self.iterating(eliminated, Some(factor), StepLimits::LONG);
        }
        let Eliminated { inverse, u, .. } = &mut eliminated;
        let names = (&partition.reduced[..], &gram.matrix.norms[..]);
        inverse.triangle =
            cholesky(gram.runtime, (&formed, &symbolic), names, u, &mut inverse.pivots)?;
        Ok(eliminated.inverse)
    }

    fn require_digits(&self, pivots: &Pivots) -> Tried<()> {
        if self.is_precise || pivots.least >= WELL_CONDITIONED {
            return Ok(());
        }
        Err(Reason::SmallPivot { sigma: pivots.least })
    }

    fn eliminated<T: Scalar + Default>(&self) -> Tried<Eliminated<T>> {
        let Self { gram, rows, partition, level, is_precise } = *self;
        let (blocks, complement, pivots) =
            eliminate::<T>(gram, rows, partition, level.max(T::RESOLUTION))?;
        self.require_digits(&pivots)?;
        let mut u = sketches(gram.matrix)?;
        blocks.forward(gram.runtime, &mut u)?;
        let inverse = Inverse { blocks, is_precise, ..Inverse::new(gram, pivots) };
        Ok(Eliminated { inverse, complement, u })
    }

    /// The entries of K that `solver` factors, and the pattern of their factor.
    fn ordered<T: Scalar + Default>(
        &self,
        complement: &Complement<T>,
        solver: Solver,
    ) -> Tried<(Rows<T>, Symbolic)> {
        let (runtime, budget) = (self.gram.runtime, solver.budget().unwrap_or(0.0));
        let (longest, work) = form::plan(runtime, complement, budget)?;
        let is_whole = longest == usize::MAX;
        if work > budget {
            return Err(Reason::TooMuchFill { work, budget });
        }
        let (is_exact, most) = match solver {
            Solver::Cholesky { if_sparse, .. } if 8.0 * work < budget => (true, if_sparse),
            Solver::Cholesky { .. } => (true, budget),
            _ => (false, budget),
        };
        if is_exact && !is_whole {
            return Err(Reason::OnlyApproximate { budget });
        }

        let formed = form::formed(runtime, complement, longest, is_whole)?;
        let Some(symbolic) = Symbolic::new(runtime, &formed, self.partition.sparse, most)? else {
            return Err(Reason::TooMuchFill { work: most, budget });
        };
        if is_exact && self.is_precise && PRECISE_COST * symbolic.work > most {
            return Err(Reason::OnlyApproximate { budget });
        }
        Ok((formed, symbolic))
    }

    /// Finds the columns of S that the blocks explain, and eliminates the border. The rest is left
    /// to conjugate gradients, preconditioned by `factor` or else by the diagonal.
    fn iterating<T: Scalar + Default>(
        &self,
        eliminated: Eliminated<T>,
        factor: Option<Preconditioner>,
        step_limits: StepLimits,
    ) -> Tried<Inverse> {
        let Eliminated { mut inverse, mut complement, u } = eliminated;
        let (matrix, partition) = (self.gram.matrix, self.partition);
        let columns = &partition.reduced[..partition.sparse];
        let mut diagonal = zeros::<f64>(columns.len())?;
        let mut explained = matrix.pivots(self.level.max(T::RESOLUTION));
        for (place, &j) in columns.iter().enumerate() {
            let entry = complement.diagonal[place][0].rounded();
            if explained.accepts(j, entry, matrix.norms[j as usize], &u[j as usize])? {
                diagonal[place] = entry.recip();
            } else {
                complement.border_row(place).fill(T::of(0.0));
            }
        }
        let border =
            eliminate_border(&complement, partition, &matrix.norms, &u, &mut inverse.pivots)?;
        self.require_digits(&inverse.pivots)?;
        let mut applied = complement.into_applied()?;
        applied.subtract(within_sparse(&border, partition)?);
        inverse.triangle = Triangle { parts: vec![border] };

        // An approximate factor does not keep to the other columns, so probes must find those.
        if factor.is_none() {
            inverse.pivots.merge(explained)?;
        }
        inverse.iteration = Some(Iteration {
            columns: collected(columns.iter().copied())?,
            system: System::Complement(applied),
            preconditioner: factor.unwrap_or(Preconditioner::Diagonal(diagonal)),
            step_limits,
            inverse_bound: 0.0,
        });
        Ok(inverse)
    }
}

/// The rows of the factor for B, if that comes before S.
fn eliminate_border<T: Scalar + Default>(
    complement: &Complement<T>,
    partition: &Partition,
    norms: &[f64],
    u: &[Sketch],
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
    let runtime = gram.runtime;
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
