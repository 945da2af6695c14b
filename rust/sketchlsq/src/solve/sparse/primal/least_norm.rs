//! Moves x along the null space to where ‖x‖ is least, in the caller's units.
//!
//! With a basis Z that is x − Z·c, where c minimises ‖x − Z·c‖: a sparse least-squares problem of
//! full rank, which the same pipeline solves. Without one, conjugate gradients on G·y = G·x in the
//! caller's units never leave the row space, and so end at that point too. They are slow if the
//! columns differ much in norm, and what they give is only a start for refinement on scaled
//! columns.

use crate::error::Result;
use crate::exec::memory::{collected, zeros};
use crate::linalg::sparse::Rows;
use crate::linalg::vector::{add_scaled, norm};
use crate::matrix::Matrix;
use crate::solve::iterate::{Limits, StepLimits, pcg};
use crate::solve::sparse::analysis::verified;
use crate::solve::sparse::inverse::Inverse;
use crate::solve::sparse::normal::{Gram, NormalMatrix};
use crate::solve::sparse::null_space::NullSpace;
use crate::solve::sparse::reason::{Reason, Tried};

/// How much less an intercept counts in the norm than a coefficient, where it cannot be left out.
const FREE: f64 = 1e8;

pub enum LeastNorm {
    /// x is unique.
    Unique,
    ByBasis(Box<Projector>),
    /// With this diagonal preconditioner.
    ByIteration(Vec<f64>, StepLimits),
    /// It could not be prepared.
    Unavailable,
}

pub struct Projector {
    z: Rows,
    /// What each entry of x is multiplied by in the norm, and Z with its rows multiplied by that.
    units: Vec<f64>,
    weighted: NormalMatrix,
    inverse: Inverse,
}

impl LeastNorm {
    /// `unit(j)` multiplies entry j in the norm. The analysis of A took these `steps`, and
    /// double-double precision if `is_precise`.
    pub fn new(
        gram: Gram<'_>,
        null_space: NullSpace,
        unit: impl Fn(usize) -> f64,
        steps: usize,
        is_precise: bool,
    ) -> Result<Self> {
        let (norms, units) = (&gram.matrix.norms, collected((0..gram.matrix.order()).map(unit))?);
        Ok(match null_space {
            NullSpace::Basis(_, 0) => Self::Unique,
            NullSpace::Basis(z, nullity) => Projector::new(gram, z, nullity, units, is_precise)?
                .map_or(Self::Unavailable, |projector| Self::ByBasis(projector.into())),
            NullSpace::Support(support, _) => {
                // The entries that no null vector changes may be scaled in any way.
                let counts = |j: usize| support[j] > 0 && units[j] > 0.0;
                let ratios = (0..norms.len()).filter(|&j| counts(j)).map(|j| norms[j] / units[j]);
                let largest = ratios.fold(0.0, f64::max);
                let entry = |j: usize| match support[j] {
                    _ if counts(j) => (largest * units[j]).powi(-2),
                    0 => norms[j].powi(-2),
                    _ => FREE * norms[j].powi(-2),
                };
                // An operator's steps are costly, and its caller can form it instead.
                let most = if gram.matrix.rows.is_some() {
                    StepLimits::LONG.most
                } else {
                    500 + 4 * steps
                };
                Self::ByIteration(
                    collected((0..norms.len()).map(entry))?,
                    StepLimits { least: most / 8, most },
                )
            }
        })
    }

    pub fn project(&self, gram: Gram<'_>, x: &mut Matrix) -> Tried<()> {
        match self {
            Self::Unique => Ok(()),
            Self::Unavailable => Err(Reason::NoLeastNorm { nullity: None }),
            Self::ByBasis(projector) => projector.project(gram, x),
            Self::ByIteration(diagonal, step_limits) => {
                let mut y = gram.times_columns(x)?;
                for column in y.columns_mut() {
                    by_iteration(gram, diagonal, *step_limits, column.as_chunks_mut().0)?;
                }
                *x = y;
                Ok(())
            }
        }
    }
}

fn by_iteration(
    gram: Gram<'_>,
    diagonal: &[f64],
    step_limits: StepLimits,
    g: &mut [[f64; 1]],
) -> Tried<()> {
    let (epsilon, times) =
        (gram.matrix.epsilon, |p: &[[f64; 1]], active| Ok(gram.times(p, active)?.0));
    let precondition = |r: &[[f64; 1]], z: &mut [[f64; 1]]| {
        z.iter_mut().zip(r).zip(diagonal).for_each(|((z, r), by)| *z = [r[0] * by]);
        Ok(())
    };
    let floor = (16.0 * epsilon).max(1e-13);
    let limits =
        Limits { targets: [0.0], noise: [0.0], floor, epsilon, step_limits, inverse_bound: 0.0 };
    let run = pcg(gram.runtime, times, precondition, g, limits)?;
    Inverse::require_finished(&run)
}

impl Projector {
    fn new(
        gram: Gram<'_>,
        mut z: Rows,
        nullity: usize,
        mut units: Vec<f64>,
        is_precise: bool,
    ) -> Result<Option<Self>> {
        // Bring the units, and then each weighted null vector, to a largest entry of 1.
        let most =
            (0..z.len()).filter(|&j| !z.range(j).is_empty()).map(|j| units[j]).fold(0.0, f64::max);
        units.iter_mut().for_each(|unit| *unit = (*unit / most).min(1.0));
        let mut largest = zeros::<f64>(nullity)?;
        (0..z.len()).for_each(|j| {
            z.for_row(j, |c, entry| largest[c] = largest[c].max((entry * units[j]).abs()))
        });
        for (&c, entry) in
            z.indices.iter().zip(&mut z.values).filter(|it| largest[*it.0 as usize] > 0.0)
        {
            *entry /= largest[c as usize];
        }
        let mut rows = Rows::with_capacity(z.len(), z.indices.len())?;
        for (j, &unit) in units.iter().enumerate() {
            z.for_row(j, |c, entry| {
                if (entry * unit).abs() > 1e-100 {
                    rows.push(c as u32, entry * unit)
                }
            });
            rows.end_row();
        }

        let weighted = NormalMatrix::of_rows(gram.runtime, rows, zeros(nullity)?)?;
        let found = verified(Gram::of(gram.runtime, &weighted), 32.0 * f64::EPSILON, is_precise)?;
        Ok(found.map(|(inverse, _)| Self { z, units, weighted, inverse }))
    }

    /// x is its own residual, so each round is a step of iterative refinement.
    fn project(&self, gram: Gram<'_>, x: &mut Matrix) -> Tried<()> {
        const MOST_ROUNDS: usize = 6;
        let (runtime, inner) = (gram.runtime, Gram { matrix: &self.weighted, ..gram });
        let Some(rows) = &self.weighted.rows else { return Ok(()) };
        for column in x.columns_mut() {
            for _ in 0..MOST_ROUNDS {
                let weighted = collected(column.iter().zip(&self.units).map(|(x, unit)| x * unit))?;
                let (x_norm, mut c) =
                    (norm(&weighted), self.weighted.transpose_times(runtime, rows, &weighted)?);
                let (c, noise) = (c.as_chunks_mut::<1>().0, [f64::EPSILON * x_norm]);
                Inverse::require_finished(&self.inverse.apply(inner, c, noise, noise)?)?;
                add_scaled(
                    column,
                    -1.0,
                    &collected((0..self.z.len()).map(|j| self.z.dot(j, c)[0]))?,
                );
                if self.weighted.scaled_norms(c)[0] <= 1e-6 * x_norm {
                    break;
                }
            }
        }
        Ok(())
    }
}
