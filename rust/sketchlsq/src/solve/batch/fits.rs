//! The results of a batch, as flat arrays that its tasks fill in place.

use super::kernel::Outcome;
use super::member::Table;
use crate::error::{Error, Result};
use crate::exec::memory;
use crate::matrix::Element;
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

/// Consecutive fits, for one task to write.
pub(super) struct Slots<'a, T> {
    widths: (usize, usize),
    growth: usize,
    x: &'a mut [T],
    residual_norms: &'a mut [f64],
    ranks: &'a mut [usize],
    conds: &'a mut [f64],
    residual_bounds: &'a mut [f64],
    statuses: &'a mut [FitStatus],
    algorithm: &'a mut Algorithm,
}

impl<T: Element> Fits<T> {
    /// Fits like those of `table`, where task t has the next `counts[t]` and is run by `fill`.
    pub(super) fn filled(
        table: &Table<'_>,
        counts: &[usize],
        fill: impl FnOnce(Vec<Slots<'_, T>>) -> Result<()>,
    ) -> Result<Self> {
        let (count, (d, k)) = (counts.iter().sum::<usize>(), table.widths());
        let mut fits = Self {
            x: memory::zero_matrix(count, d.saturating_mul(k))?,
            residual_norms: memory::zero_matrix(count, k)?,
            ranks: memory::zeros(count)?,
            conds: memory::zeros(count)?,
            residual_bounds: memory::zeros(count)?,
            statuses: memory::reserved(count)?,
            algorithm: Algorithm::Qr,
        };
        fits.statuses.resize(count, FitStatus::Converged);

        fn front<'a, E>(rest: &mut &'a mut [E], len: usize) -> &'a mut [E] {
            rest.split_off_mut(..len).unwrap_or_default()
        }
        let Self { x, residual_norms, ranks, conds, residual_bounds, statuses, .. } = &mut fits;
        let mut rest = (
            &mut x[..],
            &mut residual_norms[..],
            &mut ranks[..],
            &mut conds[..],
            &mut residual_bounds[..],
            &mut statuses[..],
        );
        let mut algorithms = vec![Algorithm::Qr; counts.len()];
        let slots = counts.iter().zip(&mut algorithms).map(|(&count, algorithm)| Slots {
            widths: (d, k),
            growth: table.growth(),
            x: front(&mut rest.0, count * d * k),
            residual_norms: front(&mut rest.1, count * k),
            ranks: front(&mut rest.2, count),
            conds: front(&mut rest.3, count),
            residual_bounds: front(&mut rest.4, count),
            statuses: front(&mut rest.5, count),
            algorithm,
        });
        fill(slots.collect())?;
        fits.algorithm =
            algorithms.into_iter().find(|&it| it != Algorithm::Qr).unwrap_or(Algorithm::Qr);
        Ok(fits)
    }
}

impl<T: Element> Slots<'_, T> {
    pub fn len(&self) -> usize {
        self.ranks.len()
    }

    /// A fault in the member's own numbers stays in its slot. Any other ends the call.
    #[inline]
    pub fn record(&mut self, slot: usize, outcome: Outcome<'_>) -> Result<()> {
        match outcome {
            Outcome::InLane(lanes, lane) => {
                let numbers = (self.widths.0, lanes.cond(lane), 1.0);
                self.write(slot, |at| lanes.x(lane, at), |j| lanes.residual_norm(lane, j), numbers);
            }
            Outcome::Routed(Ok(it))
                if it.x.data.iter().all(|&x| T::narrow(x).widen().is_finite()) =>
            {
                let numbers =
                    (it.rank, it.cond.unwrap_or(f64::NAN), it.residual_bound.unwrap_or(f64::NAN));
                self.write(slot, |at| it.x[at], |j| it.residual_norms[j], numbers);
                if it.converged != Some(true) {
                    self.statuses[slot] = FitStatus::NotConverged;
                }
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
        self.write(slot, |_| f64::NAN, |_| f64::NAN, (0, f64::NAN, f64::NAN));
        self.statuses[slot] = status;
    }

    #[inline(always)]
    fn write(
        &mut self,
        slot: usize,
        x: impl Fn((usize, usize)) -> f64,
        residual_norm: impl Fn(usize) -> f64,
        (rank, cond, bound): (usize, f64, f64),
    ) {
        let ((d, k), parts) = (self.widths, self.growth - 1);
        for j in 0..k {
            for i in 0..d {
                // The parts of a complex entry are adjacent.
                let at = (((i >> parts) * k + j) << parts) + (i & parts);
                self.x[slot * d * k + at] = T::narrow(x((i, j)));
            }
            self.residual_norms[slot * k + j] = residual_norm(j);
        }
        (self.ranks[slot], self.conds[slot], self.residual_bounds[slot]) =
            ((rank + parts) >> parts, cond, bound);
    }
}
