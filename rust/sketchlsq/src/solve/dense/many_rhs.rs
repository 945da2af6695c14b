//! A small A with very many right-hand sides: x = R⁻¹Qᵀb and r = b − Q·Qᵀb, with Q formed.
//!
//! Nearly all the data is then b, and this reads it once. It serves only a rank that is plainly
//! full and a moderate κ, where rounding x leaves the residual alone.

use std::sync::Arc;

use crate::error::Result;
use crate::exec::lookahead::Lookahead;
use crate::exec::memory;
use crate::exec::partition::volume;
use crate::exec::scratch::Scratch;
use crate::exec::simd::{dispatch, double_lanes};
use crate::linalg::householder::thin_qr;
use crate::linalg::narrow_product::add_product;
use crate::linalg::power::condition_estimate;
use crate::linalg::vector::{Upper, add_scaled_with, norm};
use crate::matrix::{Matrix, Operand, Precision};
use crate::solve::evidence::{Evidence, Theorem};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::finish::{Candidate, Column, Tolerance, UNSEEN_ERROR};
use crate::solve::iterate::{can_compensate, is_sensitive};
use crate::solve::options::Options;
use crate::solve::problem::{Problem, WORKING_RANGE};
use crate::solve::rank::is_plainly_full;
use crate::solve::solution::RFactor;
use crate::source::Profile;

/// Entries of A up to which Q stays in the second-level cache.
const MOST_ENTRIES: usize = 1 << 15;
/// The κ beyond which refinement against A gains digits that users would miss.
const MOST_CONDITION: f64 = 1e7;
/// ‖r‖² ÷ ‖b‖² down to which a difference of squares keeps thirteen digits.
const LEAST_RESIDUAL: f64 = 0.005;
/// Right-hand sides that are loaded together: a multiple of three vectors at every level.
const TILE: usize = 96;
const TASK: usize = 16 * TILE;

pub fn suits(problem: &Problem<'_>, options: &Options<'_>) -> bool {
    let Profile { rows: n, cols: d, rhs: k, .. } = problem.profile;
    let is_dense = problem.dense_as_given().is_some();
    let is_small = (1..=n).contains(&d) && n.saturating_mul(d.max(8)) <= MOST_ENTRIES;
    is_small && k >= (8 * d).max(2 * TILE) && is_dense && options.is_direct()
}

pub fn solve(problem: &Problem<'_>, options: &Options<'_>) -> Attempt<Candidate> {
    let (a, b) = problem.dense_as_given().ok_or(Failure::NeedsQr)?;
    let (runtime, Profile { cols: d, rhs: k, epsilon, .. }) = (problem.runtime, problem.profile);

    // Factor A, and estimate κ with and without its columns scaled.
    let rows = problem.with_penalty_rows(a.to_matrix()?)?;
    let norms = Vec::from_iter((0..d).map(|j| norm(rows.col(j))));
    if !norms.iter().all(|norm| WORKING_RANGE.contains(norm)) {
        return Err(Failure::OutOfRange);
    }
    let (q, r) = thin_qr(runtime, rows)?;
    let scaled = Matrix::from_fn(d, d, |i, j| r[(i, j)] / norms[j])?;
    let [cond, condition] = [&r, &scaled].map(|r| condition_estimate(Upper(r), &mut vec![0.0; d]));
    if !(condition <= MOST_CONDITION
        && is_plainly_full((cond, condition), options.rcond, epsilon, d))
    {
        return Err(Failure::RankUndecided);
    }
    runtime.note(format_args!("direct, since b has many columns: QR of a, and one pass over b"));

    let tolerance = Tolerance { precision: options.precision, epsilon, rhs_norm: 0.0 };
    let unknown = Column::transformed(Evidence::Unknown, (0.0, 0.0), 0.0, tolerance);
    let (mut x, mut columns) = (Matrix::zeros(d, k)?, memory::reserved(k)?);
    columns.resize(k, unknown);
    let factors = Factors { q, r, norms, tolerance };
    let tasks = x.data.chunks_mut(d * TASK).zip(columns.chunks_mut(TASK)).enumerate();
    runtime.for_each(volume([b.rows(), k]), tasks, |(task, (x, columns))| {
        factors.solve(&b.col_range(task * TASK..task * TASK + columns.len()), x, columns)
    })?;
    runtime.count_read();

    let refines = can_compensate(&problem.profile);
    let stands = |column: &Column| {
        let Column { residual, unrounded_residual: optimum, scaled_norm, tolerance, .. } = *column;
        WORKING_RANGE.contains(&tolerance.rhs_norm)
            && tolerance
                .ratio((residual.powi(2) + (UNSEEN_ERROR * scaled_norm).powi(2)).sqrt(), optimum)
                == 1.0
            && !(refines && is_sensitive(d, condition, scaled_norm, optimum))
    };
    let is_zero = |j: usize| b.col_range(j..j + 1).to_vec::<f64>().is_ok_and(|it| norm(&it) == 0.0);
    if !columns.iter().enumerate().all(|(j, column)| stands(column) || is_zero(j)) {
        return Err(Failure::IllConditioned);
    }
    let r_factor = Some(RFactor { r: Arc::new(scaled), norms: factors.norms, error: Some(0.0) });
    Ok(Candidate { cond: cond.max(1.0), r_factor, ..Candidate::new(x, columns, 0) })
}

struct Factors {
    /// With any penalty's rows on top.
    q: Matrix,
    r: Matrix,
    norms: Vec<f64>,
    tolerance: Tolerance,
}

impl Factors {
    fn solve(&self, b: &Operand<'_>, x: &mut [f64], columns: &mut [Column]) -> Result<()> {
        let (Self { q, r, norms, tolerance }, width) = (self, 3 * double_lanes());
        let (rows, d, top) = (q.rows, q.cols, q.rows - b.rows());
        let (mut tile, mut c) = (Scratch::<f64>::new(rows * TILE)?, Scratch::<f64>::new(d * TILE)?);
        let (mut changes, ahead) = (Scratch::<f64>::new(d * TILE)?, &mut Lookahead::default());
        for (number, (x, columns)) in
            x.chunks_mut(d * TILE).zip(columns.chunks_mut(TILE)).enumerate()
        {
            // C = QᵀB.
            tile[..top * TILE].fill(0.0);
            b.col_range(number * TILE..number * TILE + columns.len())
                .load_rows(&mut tile[top * TILE..], TILE);
            c.fill(0.0);
            for left in (0..columns.len()).step_by(width) {
                add_product(
                    q.faer().transpose(),
                    1.0,
                    &tile[left..],
                    &mut c[left..],
                    (width, TILE),
                    ahead,
                );
            }

            // ‖r‖² = ‖b‖² − ‖c‖², unless that cancels. Then B ← Q·C − B.
            let (totals, fitted) = (squared_norms(&tile, |_| 1.0), squared_norms(&c, |_| 1.0));
            let cancels = |t: usize| totals[t] - fitted[t] < LEAST_RESIDUAL * totals[t];
            let mut optima: [_; TILE] = std::array::from_fn(|t| totals[t] - fitted[t]);
            if (0..columns.len()).any(cancels) {
                for left in (0..columns.len()).step_by(width) {
                    add_product(
                        q.faer(),
                        -1.0,
                        &c[left..],
                        &mut tile[left..],
                        (width, TILE),
                        ahead,
                    );
                }
                let measured = squared_norms(&tile, |_| 1.0);
                (0..TILE).filter(|&t| cancels(t)).for_each(|t| optima[t] = measured[t]);
            }

            // Back-substitute, round, and measure R·δx for the rounding δx.
            let (c, changes) = (c.as_chunks_mut::<TILE>().0, changes.as_chunks_mut::<TILE>().0);
            changes.fill([0.0; TILE]);
            dispatch!(|simd| for j in (0..d).rev() {
                let (column, mut exact) = (r.col(j), c[j]);
                exact.iter_mut().for_each(|entry| *entry /= column[j]);
                for (row, &entry) in c[..j].iter_mut().zip(column) {
                    add_scaled_with(simd, row, -entry, &exact);
                }
                c[j] = exact;
                if tolerance.precision == Precision::Single {
                    c[j].iter_mut().for_each(|entry| *entry = Precision::Single.round(*entry));
                    add_scaled_with(simd, &mut exact, -1.0, &c[j]);
                    for (row, &entry) in changes[..=j].iter_mut().zip(column) {
                        add_scaled_with(simd, row, entry, &exact);
                    }
                }
            });
            let moved = squared_norms(changes.as_flattened(), |_| 1.0);
            let scaled = squared_norms(c.as_flattened(), |i| norms[i]);

            for (t, (x, column)) in x.chunks_mut(d).zip(columns).enumerate() {
                x.iter_mut().zip(&*c).for_each(|(x, row)| *x = row[t]);
                let tolerance = Tolerance { rhs_norm: totals[t].sqrt(), ..*tolerance };
                let residuals = ((optima[t] + moved[t]).sqrt(), optima[t].sqrt());
                *column = Column::transformed(
                    Evidence::Proved(Theorem::HouseholderQr),
                    residuals,
                    scaled[t].sqrt(),
                    tolerance,
                );
            }
        }
        Ok(())
    }
}

/// Of the columns of a tile, with row i multiplied by `by(i)`.
fn squared_norms(tile: &[f64], by: impl Fn(usize) -> f64) -> [f64; TILE] {
    let mut sums = [0.0; TILE];
    dispatch!(|_simd| for (i, row) in tile.as_chunks::<TILE>().0.iter().enumerate() {
        let by = by(i);
        sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += (by * entry) * (by * entry));
    });
    sums
}
