//! The results of a batch, as flat arrays that its tasks fill in place.

use std::marker::PhantomData;

use super::kernel::Outcome;
use super::member::{Selection, Table};
use crate::error::{Error, Result};
use crate::exec::memory;
use crate::linalg::sort::SortedRows;
use crate::matrix::Element;
use crate::solve::options::Options;
use crate::solve::solution::Algorithm;

/// How one fit of a batch ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(u8)]
pub enum FitStatus {
    /// At full precision.
    Converged,
    /// Full precision could not be shown.
    NotConverged,
    /// Its rows hold NaN or infinity, or its solution overflows. Its numbers are NaN.
    NonFinite,
    /// It has no row of positive weight, or is a window with fewer than were asked for. Its numbers
    /// are NaN.
    TooFewRows,
}

/// Many fits, each of d unknowns and k right-hand sides. Every field has one fit after another, and
/// means what it does in a [`Solution`](crate::Solution). An unknown number is NaN.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fits<T = f64> {
    /// d × k entries for each, by rows.
    pub x: Vec<T>,
    /// The standard error of each entry of `x`, if [`Options::stderr`] asked for it.
    pub stderr: Option<Vec<f64>>,
    /// k for each.
    pub residual_norms: Vec<f64>,
    /// Zero for a fit that was not made.
    pub ranks: Vec<usize>,
    /// Estimates of κ.
    pub conds: Vec<f64>,
    /// Bounds on residual ÷ optimum.
    pub residual_bounds: Vec<f64>,
    /// **Check these.**
    pub statuses: Vec<FitStatus>,
    /// QR, unless some fit took another route.
    pub(crate) algorithm: Algorithm,
}

/// A field of [`Fits`], whose entries the tasks share out among themselves.
#[derive(Clone, Copy)]
struct Field<'a, E> {
    first: *mut E,
    len: usize,
    borrow: PhantomData<&'a E>,
}

// SAFETY: it stands for a `&mut [E]`, of which no two threads use one entry.
unsafe impl<E: Send> Send for Field<'_, E> {}

impl<'a, E> Field<'a, E> {
    fn new(entries: &'a mut [E]) -> Self {
        Self { first: entries.as_mut_ptr(), len: entries.len(), borrow: PhantomData }
    }

    /// The `count` entries of this `fit`.
    ///
    /// # Safety
    /// No other task may use that fit.
    #[inline(always)]
    unsafe fn of(&mut self, fit: usize, count: usize) -> &mut [E] {
        assert!((fit + 1) * count <= self.len);
        // SAFETY: the entries are in range, and the caller is their only user.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(fit * count), count) }
    }
}

/// The fits that one task writes.
pub(super) struct Slots<'a, T> {
    /// No other task has any of these.
    fits: Selection<'a>,
    widths: (usize, usize),
    growth: usize,
    x: Field<'a, T>,
    stderr: Option<Field<'a, f64>>,
    residual_norms: Field<'a, f64>,
    ranks: Field<'a, usize>,
    conds: Field<'a, f64>,
    residual_bounds: Field<'a, f64>,
    statuses: Field<'a, FitStatus>,
    algorithm: &'a mut Algorithm,
}

/// The scalar results of one fit.
struct Numbers {
    rank: usize,
    cond: f64,
    bound: f64,
    status: FitStatus,
}

impl<T: Element> Fits<T> {
    /// Fits like those of `table`, where task t has the next `counts[t]` and is run by `fill`.
    /// The fits are taken in the order of `sorted`, if there is one.
    pub(super) fn filled(
        table: &Table<'_>,
        options: &Options<'_>,
        counts: &[usize],
        sorted: Option<&SortedRows>,
        fill: impl FnOnce(Vec<Slots<'_, T>>) -> Result<()>,
    ) -> Result<Self> {
        let (count, (d, k)) = (counts.iter().sum::<usize>(), table.widths());
        let entries = d.saturating_mul(k);
        let mut fits = Self {
            x: memory::zero_matrix(count, entries)?,
            stderr: options.stderr.then(|| memory::zero_matrix(count, entries)).transpose()?,
            residual_norms: memory::zero_matrix(count, k)?,
            ranks: memory::zeros(count)?,
            conds: memory::zeros(count)?,
            residual_bounds: memory::zeros(count)?,
            statuses: memory::reserved(count)?,
            algorithm: Algorithm::Qr,
        };
        fits.statuses.resize(count, FitStatus::Converged);

        let (x, stderr) = (Field::new(&mut fits.x), fits.stderr.as_deref_mut().map(Field::new));
        let residual_norms = Field::new(&mut fits.residual_norms);
        let residual_bounds = Field::new(&mut fits.residual_bounds);
        let (ranks, conds) = (Field::new(&mut fits.ranks), Field::new(&mut fits.conds));
        let statuses = Field::new(&mut fits.statuses);

        // Neither selection repeats a fit, and the tasks have parts of it that do not overlap.
        let all = sorted.map_or(Selection::Range(0..count), |it| Selection::Listed(it.order()));
        let (mut algorithms, mut done) = (vec![Algorithm::Qr; counts.len()], 0);
        let slots = counts.iter().zip(&mut algorithms).map(|(&count, algorithm)| {
            done += count;
            Slots {
                fits: all.part(done - count..done),
                widths: (d, k),
                growth: table.growth(),
                x,
                stderr,
                residual_norms,
                ranks,
                conds,
                residual_bounds,
                statuses,
                algorithm,
            }
        });
        fill(slots.collect())?;
        fits.algorithm =
            algorithms.into_iter().find(|&it| it != Algorithm::Qr).unwrap_or(Algorithm::Qr);
        Ok(fits)
    }
}

impl<T: Element> Slots<'_, T> {
    pub fn len(&self) -> usize {
        self.fits.len()
    }

    /// A fault in the member's own numbers stays in its slot. Any other ends the call.
    #[inline]
    pub fn record(&mut self, slot: usize, outcome: Outcome<'_>) -> Result<()> {
        match outcome {
            Outcome::InLane(lanes, lane) => {
                let (rank, cond) = (self.widths.0, lanes.cond(lane));
                self.write(
                    slot,
                    |at| lanes.x(lane, at),
                    |at| lanes.error(lane, at),
                    |j| lanes.residual_norm(lane, j),
                    Numbers { rank, cond, bound: 1.0, status: FitStatus::Converged },
                );
            }
            Outcome::Routed(Ok(it))
                if it.x.data.iter().all(|&x| T::narrow(x).widen().is_finite()) =>
            {
                let numbers = Numbers {
                    rank: it.rank,
                    cond: it.cond.unwrap_or(f64::NAN),
                    bound: it.residual_bound.unwrap_or(f64::NAN),
                    status: match it.converged {
                        Some(true) => FitStatus::Converged,
                        _ => FitStatus::NotConverged,
                    },
                };
                let error = |at| it.stderr.as_ref().map_or(f64::NAN, |errors| errors[at]);
                self.write(slot, |at| it.x[at], error, |j| it.residual_norms[j], numbers);
                if *self.algorithm == Algorithm::Qr {
                    *self.algorithm = it.algorithm;
                }
            }
            Outcome::Routed(Ok(_) | Err(Error::NonFinite { .. } | Error::Numerical(_))) => {
                self.leave_out(slot, FitStatus::NonFinite)
            }
            Outcome::Empty => self.leave_out(slot, FitStatus::TooFewRows),
            Outcome::Routed(Err(error)) => return Err(error),
        }
        Ok(())
    }

    pub fn leave_out(&mut self, slot: usize, status: FitStatus) {
        let numbers = Numbers { rank: 0, cond: f64::NAN, bound: f64::NAN, status };
        self.write(slot, |_| f64::NAN, |_| f64::NAN, |_| f64::NAN, numbers);
    }

    #[inline(always)]
    fn write(
        &mut self,
        slot: usize,
        x: impl Fn((usize, usize)) -> f64,
        error: impl Fn((usize, usize)) -> f64,
        residual_norm: impl Fn(usize) -> f64,
        numbers: Numbers,
    ) {
        assert!(slot < self.len());
        let (fit, (d, k), parts) = (self.fits.at(slot), self.widths, self.growth - 1);
        // SAFETY: the fit is one of `self.fits`, which no other task has.
        let (own_x, errors, residual_norms) = unsafe {
            self.ranks.of(fit, 1)[0] = (numbers.rank + parts) >> parts;
            self.conds.of(fit, 1)[0] = numbers.cond;
            self.residual_bounds.of(fit, 1)[0] = numbers.bound;
            self.statuses.of(fit, 1)[0] = numbers.status;
            let errors = self.stderr.as_mut().map(|all| all.of(fit, d * k));
            (self.x.of(fit, d * k), errors, self.residual_norms.of(fit, k))
        };
        for j in 0..k {
            for i in 0..d {
                // The parts of a complex entry are adjacent.
                own_x[(((i >> parts) * k + j) << parts) + (i & parts)] = T::narrow(x((i, j)));
            }
            residual_norms[j] = residual_norm(j);
        }
        if let Some(errors) = errors {
            for j in 0..k {
                (0..d).for_each(|i| errors[i * k + j] = error((i, j)));
            }
        }
    }
}
