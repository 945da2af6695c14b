//! The residuals r = b − A·x of some columns, by refinement: r ← r − A·M·Aᵀr.
//!
//! Four columns share each pass. One of the first four is a probe, A·v for a random v. Its residual
//! vanishes only if M leaves out no direction of the range of A. Then the error of any residual is
//! the step that refinement would take next, and that is the certificate.

use super::PIECE;
use super::panel::Panel;
use crate::error::{Error, Result};
use crate::exec::memory::{collected, zeros};
use crate::exec::partition::{part, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{Real, dispatch};
use crate::linalg::compensated::less;
use crate::linalg::power::scrambled;
use crate::linalg::sparse::Rows;
use crate::linalg::vector::equilibrating_power;
use crate::matrix::{Matrix, MatrixView, with_entries};
use crate::solve::evidence::quotient;
use crate::solve::iterate::StepLimits;
use crate::solve::rank::cutoff;
use crate::solve::sparse::inverse::{Builder, Inverse, Solver};
use crate::solve::sparse::normal::{Gram, row_parts, sum_parts};
use crate::solve::sparse::plans::{self, Ending, Found, Plan, Side};
use crate::solve::sparse::primal::RATE_MARGIN;
use crate::solve::sparse::reason::{Reason, Tried};

/// The error of a residual, relative to its column about its mean: what iteration aims at, and what
/// is accepted.
const AIM: f64 = 1e-13;
const ACCEPTED: f64 = 5e-13;
/// The rounding error of a gradient, in epsilons of the residual.
const GRADIENT_EPSILONS: f64 = 16.0;
const MOST_ROUNDS: usize = 12;

type Lanes = [f64; 4];

pub struct Projected {
    pub residuals: Matrix,
    /// As in `Absorbed`.
    pub norms: Vec<[f64; 3]>,
    pub failure: Option<String>,
}

pub fn project(
    runtime: &dyn Runtime,
    panel: &Panel,
    columns: &[MatrixView<'_>],
) -> Result<Projected> {
    let gram = Gram::of(runtime, &panel.matrix);
    let dummies = panel.matrix.rows.as_ref().ok_or(Error::Numerical("absorb has no rows"))?;
    let mut builder = Builder::new(gram, cutoff(f64::EPSILON));
    let mut list = plans::list(gram, Side::Primal, false);
    // The rows are in the order of the blocks already.
    list.retain(|plan| !matches!(plan.solver, Solver::PlainIteration(_)));

    let attempt = |plan: &Plan| {
        let mut inverse = builder.build(gram, plan.solver, plan.is_precise)?;
        let residuals = Matrix::zeros(panel.rows.len(), columns.len())?;
        let (mut found, mut doubt) = (Projected { residuals, norms: vec![], failure: None }, None);
        let mut r = Scratch::<Lanes>::stale(panel.rows.len())?;
        let first = columns.len().min(3);
        for group in std::iter::once(0..first).chain(pieces(first..columns.len(), 4)) {
            let has_probe = group.start == 0;
            let mut fit = Fit::new(gram, panel, dummies, &columns[group.clone()], &mut r)?;
            if let Err(reason) = fit.refine(&mut inverse, has_probe) {
                // An uncertified fit is worth finishing only if no better may follow.
                if plan.is_brief_iteration() || plan.lacks_digits(&reason) {
                    return Err(reason);
                }
                doubt = Some(reason.if_not_fatal()?);
            }
            inverse.allow(StepLimits::LONG);
            let n = panel.rows.len();
            fit.write(&mut found.residuals.data[group.start * n..group.end * n], &mut found.norms)?;
        }
        Ok(match doubt {
            Some(reason) => Found::Doubtful(found, reason),
            None => Found::Certified(found),
        })
    };
    let merge = |best: &mut Projected, new: Projected| {
        let left = |it: &Projected| it.norms.iter().map(|it| quotient(it[2], it[1])).sum::<f64>();
        if left(&new) < left(best) {
            *best = new;
        }
    };
    match plans::try_in_order(runtime, &list, attempt, merge)? {
        Ending::Certified(found) => Ok(found),
        Ending::Failed(best, report) => {
            let cause = report.causes + "Even out the weights, or set the tiny ones to 0";
            match best {
                Some(best) => Ok(Projected { failure: Some(cause), ..best }),
                None => Err(Error::InvalidArgument { argument: "absorb", cause }),
            }
        }
    }
}

/// Up to four columns.
struct Fit<'a> {
    gram: Gram<'a>,
    panel: &'a Panel,
    dummies: &'a Rows,
    /// Their weighted residuals, times `scales`.
    r: &'a mut [Lanes],
    scales: Lanes,
    /// Their weighted means, and the sum of the weights.
    means: Lanes,
    weight: f64,
    /// The norms of `r` at the start, and now.
    first_norms: Lanes,
    norms: Lanes,
}

impl<'a> Fit<'a> {
    /// Loads the `columns` less their means, which the effects would explain.
    fn new(
        gram: Gram<'a>,
        panel: &'a Panel,
        dummies: &'a Rows,
        columns: &[MatrixView<'_>],
        r: &'a mut [Lanes],
    ) -> Result<Self> {
        let (runtime, n, roots) = (gram.runtime, r.len(), panel.roots.as_deref());
        let root = |i: usize| roots.map_or(1.0, |all| all[i]);
        let weight = roots.map_or(n as f64, |all| all.iter().map(|root| root * root).sum());

        // Each piece gives its share of the means, and its largest weighted entries. Entries are
        // halved here and below, so that no difference of two overflows.
        let mut shares = vec![([0.0; 4], [0.0; 4]); n.div_ceil(PIECE)];
        let tasks = pieces(0..n, PIECE).zip(r.chunks_mut(PIECE)).zip(&mut shares);
        runtime.for_each(4 * n, tasks, |((range, r), share)| {
            if columns.len() < 4 {
                r.fill([0.0; 4]);
            }
            for (lane, column) in columns.iter().enumerate() {
                with_entries!(column, |entries| {
                    for (to, &i) in r.iter_mut().zip(&panel.rows[range.clone()]) {
                        to[lane] = entries[(i as usize, 0)].widen();
                    }
                });
            }
            let (mut mean, mut largest, inverse) = ([0.0; 4], [0.0; 4], weight.recip());
            dispatch!(|_simd| for (row, root) in r.iter().zip(range.map(root)) {
                mean = std::array::from_fn(|l| mean[l] + root * root * inverse * row[l]);
                let size = row.map(|entry| (root / 2.0 * entry).abs());
                largest =
                    std::array::from_fn(
                        |l| if size[l] > largest[l] { size[l] } else { largest[l] },
                    );
            });
            *share = (mean, largest);
            Ok(())
        })?;
        let means: Lanes = std::array::from_fn(|l| shares.iter().map(|(mean, _)| mean[l]).sum());
        let largest = |l: usize| shares.iter().map(|(_, most)| most[l]).fold(0.0, f64::max);
        let scales: Lanes = std::array::from_fn(|l| equilibrating_power(largest(l)));

        // Centre and weigh them. Each piece gives its sums of squares, and what is left of the means.
        let mut moments = vec![([0.0; 4], [0.0; 4]); shares.len()];
        let tasks = pieces(0..n, PIECE).zip(r.chunks_mut(PIECE)).zip(&mut moments);
        runtime.for_each(4 * n, tasks, |((range, r), moments)| {
            let (mut squares, mut sums) = ([0.0; 4], [0.0; 4]);
            dispatch!(|_simd| for (row, root) in r.iter_mut().zip(range.map(root)) {
                let by = scales.map(|scale| 2.0 * root * scale);
                *row = std::array::from_fn(|l| (row[l] / 2.0 - means[l] / 2.0) * by[l]);
                squares = std::array::from_fn(|l| squares[l] + row[l] * row[l]);
                sums = std::array::from_fn(|l| sums[l] + root * row[l]);
            });
            *moments = (squares, sums);
            Ok(())
        })?;
        let norms = std::array::from_fn(|l| {
            let square: f64 = moments.iter().map(|(squares, _)| squares[l]).sum();
            let sum: f64 = moments.iter().map(|(_, sums)| sums[l]).sum();
            (square - sum * sum / weight).max(0.0).sqrt()
        });
        Ok(Self { gram, panel, dummies, r, scales, means, weight, first_norms: norms, norms })
    }

    /// [`Fit::pass`] in the precision of the `inverse`.
    fn take<const WANTS_GRADIENT: bool>(
        &mut self,
        step: &[Lanes],
        inverse: &Inverse,
    ) -> Result<Vec<Lanes>> {
        if inverse.is_precise {
            self.compensated_pass(step)
        } else {
            self.pass::<WANTS_GRADIENT>(step)
        }
    }

    /// With both products summed in doubled precision. An inverse that resolves tiny singular values
    /// magnifies the rounding errors of Aᵀr, and its steps cancel heavily in A·`step`.
    fn compensated_pass(&mut self, step: &[Lanes]) -> Result<Vec<Lanes>> {
        let (mut sums, mut squares) = (zeros::<[[f64; 2]; 4]>(step.len())?, [0.0; 4]);
        for rows in pieces(0..self.r.len(), PIECE) {
            self.gram.runtime.check()?;
            dispatch!(|_simd| for i in rows {
                let (row, r) = (self.dummies.reader()(i), &mut self.r[i]);
                for l in 0..4 {
                    let mut left = (r[l], 0.0);
                    row.for_each(
                        #[inline(always)]
                        |j, value| left = less(left, value, step[j][l]),
                    );
                    r[l] = left.0 + left.1;
                    squares[l] += r[l] * r[l];
                    row.for_each(
                        #[inline(always)]
                        |j, value| sums[j][l] = less(sums[j][l].into(), -value, r[l]).into(),
                    );
                }
            });
        }
        self.norms = squares.map(f64::sqrt);
        collected(sums.iter().map(|lanes| lanes.map(|[sum, error]| sum + error)))
    }

    /// `r` −= A·`step`, and then Aᵀr if that is wanted.
    fn pass<const WANTS_GRADIENT: bool>(&mut self, step: &[Lanes]) -> Result<Vec<Lanes>> {
        let (runtime, dummies, d) = (self.gram.runtime, self.dummies, step.len());
        let (entries, len) = (dummies.indices.len(), if WANTS_GRADIENT { d } else { 0 });
        let parts = row_parts(entries, len);
        let mut rest = &mut *self.r;
        let mut take = |index| rest.split_off_mut(..part(dummies.len(), parts, index).len());
        let own = Vec::from_iter((0..parts).map(|index| std::sync::Mutex::new(take(index))));
        let add = |index: usize, sums: &mut [Lanes]| {
            let r = own[index].lock().ok().and_then(|mut it| it.take()).unwrap_or_default();
            for (rows, r) in
                pieces(part(dummies.len(), parts, index), PIECE).zip(r.chunks_mut(PIECE))
            {
                runtime.check()?;
                dispatch!(|_simd| {
                    let (sums, mut r, mut squares) = (&mut *sums, r.iter_mut(), [0.0; 4]);
                    dummies.for_rows(
                        rows,
                        #[inline(always)]
                        |row| {
                            let (Some(r), fitted) = (r.next(), row.dot(step)) else { return };
                            let left: Lanes = std::array::from_fn(|l| r[l] - fitted[l]);
                            squares = std::array::from_fn(|l| squares[l] + left[l] * left[l]);
                            *r = left;
                            if WANTS_GRADIENT {
                                row.scatter(left, sums);
                            }
                        },
                    );
                    sums[len] = std::array::from_fn(|l| sums[len][l] + squares[l]);
                });
            }
            Ok(())
        };
        let mut sums = sum_parts(runtime, entries, parts, len + 1, add)?;
        runtime.count_read();
        self.norms = sums.pop().unwrap_or_default().map(f64::sqrt);
        Ok(sums)
    }

    /// With `has_probe`, the last lane is free for one.
    fn refine(&mut self, inverse: &mut Inverse, has_probe: bool) -> Tried<()> {
        let gram = self.gram;
        let probe = |j: usize, norm: &f64| if has_probe { scrambled(j, 0) / norm } else { 0.0 };
        let start = |(j, norm)| [0.0, 0.0, 0.0, probe(j, norm)];
        let mut g = self
            .take::<true>(&collected(gram.matrix.norms.iter().enumerate().map(start))?, inverse)?;
        let (sizes, mut last, mut steps) = (self.norms, 1.0, 0);

        for round in 0..MOST_ROUNDS {
            let noise = self.norms.map(|norm| GRADIENT_EPSILONS * f64::EPSILON * norm);
            let mut step = collected(g.iter().copied())?;
            let run = inverse.apply(gram, &mut step, sizes.map(|size| AIM * size), noise)?;
            inverse.learn(&run);
            steps += run.steps.max(1);
            if let Err(reason) = Inverse::require_finished(&run) {
                if step.as_flattened().iter().all(|entry| entry.is_finite()) {
                    self.take::<false>(&step, inverse)?;
                }
                return Err(reason);
            }

            // gᵀM·g is the square of the step, which leaves about that times the rate so far.
            let mut squares = [0.0; 4];
            for (g, step) in g.iter().zip(&step) {
                squares = std::array::from_fn(|l| squares[l] + g[l] * step[l]);
            }
            let largest = |each: Lanes| {
                (0..4).map(|l| quotient(each[l], sizes[l])).max_by(f64::total_cmp).unwrap_or(0.0)
            };
            let moved = largest(squares.map(|square| square.abs().sqrt()));
            let rate = if round == 0 { 1.0 } else { quotient(moved, last) };
            if ((RATE_MARGIN * rate).min(1.0) * moved).max(largest(run.errors)) <= ACCEPTED {
                self.take::<false>(&step, inverse)?;
                let sigma = if has_probe { quotient(self.norms[3], sizes[3]) } else { 0.0 };
                if sigma <= ACCEPTED {
                    return Ok(());
                }
                if moved <= ACCEPTED {
                    return Err(Reason::NotNull { sigma });
                }
                // The step has left more than its rate promised, so go on.
                step.fill([0.0; 4]);
            }
            if (round > 1 && rate > 0.5) || !moved.is_finite() {
                break;
            }
            (g, last) = (self.take::<true>(&step, inverse)?, moved);
        }
        Err(Reason::Stalled { steps })
    }

    /// Writes the residuals in the caller's units to the columns of `out`, and pushes their `norms`.
    fn write(&self, out: &mut [f64], norms: &mut Vec<[f64; 3]>) -> Result<()> {
        let (n, roots) = (self.r.len(), self.panel.roots.as_deref());
        let mut columns = Vec::from_iter(out.chunks_mut(n).map(|column| column.chunks_mut(PIECE)));
        for l in 0..columns.len() {
            let [total, left] = [self.first_norms[l], self.norms[l]].map(|it| it / self.scales[l]);
            let given = total.hypot(self.weight.sqrt() * self.means[l]);
            norms.push([given, total, left].map(|norm| norm / self.panel.unit));
        }
        let (r, scales) = (&*self.r, self.scales);
        let next = |rows| (rows, Vec::from_iter(columns.iter_mut().filter_map(Iterator::next)));
        self.gram.runtime.for_each(4 * n, pieces(0..n, PIECE).map(next), |(rows, columns)| {
            for (l, column) in columns.into_iter().enumerate() {
                let by = scales[l].recip();
                column.iter_mut().zip(&r[rows.clone()]).for_each(|(to, r)| *to = r[l] * by);
                if let Some(roots) = roots {
                    column.iter_mut().zip(&roots[rows.clone()]).for_each(|(to, root)| *to /= root);
                }
            }
            Ok(())
        })
    }
}
