//! Columns of a wide A that are solved for apart: a few heavy ones, and an intercept.
//!
//! Let Ã be A with its heavy columns H divided by the diagonal S. Then
//! A·Aᵀ = Ã·Ãᵀ + Ã_H·(S² − I)·Ã_Hᵀ, so the formula of Woodbury (1950) gives the solution for A from
//! those for Ã, with b and Ã_H as the right-hand sides.

use crate::error::Result;
use crate::exec::memory::collected;
use crate::exec::runtime::Runtime;
use crate::linalg::householder::triangularize;
use crate::linalg::pivoted::{Pivoted, pivoted_qr};
use crate::linalg::sparse::Rows;
use crate::linalg::vector::{Upper, add_scaled, dot, equilibrating_power, norm, scale};
use crate::matrix::Matrix;

const MOST_HEAVY: usize = 16;
/// A heavy column has this many times the norm of all but `MOST_HEAVY` columns.
const HEAVY: f64 = 100.0;
/// The part of the intercept's column outside the range of A, from which that is not rounding error.
const OUTSIDE: f64 = 1e-9;

/// Each one's number, and its entry of S.
pub struct HeavyColumns(Vec<(usize, f64)>);

impl HeavyColumns {
    /// Finds them, and divides these `columns` and their `norms` by S.
    pub fn shrink(columns: &mut Rows, norms: &mut [f64]) -> Result<Self> {
        let mut heavy = Vec::new();
        if norms.len() <= MOST_HEAVY {
            return Ok(Self(heavy));
        }
        let mut sorted = collected(norms.iter().copied())?;
        let usual = *sorted.select_nth_unstable_by(MOST_HEAVY, |a, b| b.total_cmp(a)).1;
        for (j, norm) in norms.iter_mut().enumerate() {
            if usual > 0.0 && *norm > HEAVY * usual {
                let (by, range) = (equilibrating_power(*norm / usual), columns.range(j));
                scale(&mut columns.values[range], by);
                *norm *= by;
                heavy.push((j, by.recip()));
            }
        }
        Ok(Self(heavy))
    }

    /// [`b` Ã_H], from the `columns` of Ã.
    pub fn beside(&self, b: Matrix, columns: &Rows) -> Result<Matrix> {
        let mut dense = Matrix::zeros(b.rows, self.0.len())?;
        for (column, &(j, _)) in dense.columns_mut().zip(&self.0) {
            columns.for_row(j, |i, value| column[i] = value);
        }
        b.beside(&dense.data, dense.cols)
    }

    /// From the solutions for Ã and [b Ã_H], to those for A and b in the leading columns.
    pub fn restore(
        &self,
        runtime: &dyn Runtime,
        x: &mut Matrix,
        y: &mut Matrix,
        ridge: f64,
    ) -> Result<()> {
        let (h, k) = (self.0.len(), x.cols - self.0.len());
        if h == 0 {
            return Ok(());
        }

        // The multiples t of the solutions for Ã_H minimise ‖x − X·t‖² + λ‖y − Y·t‖² + tᵀ(S² − I)⁻¹t.
        // The normal equations of that are Woodbury's system. QR serves if heavy columns are alike.
        let system = Matrix::from_fn(x.rows + y.rows + h, h + k, |i, j| {
            let column = if j < h { k + j } else { j - h };
            match i.checked_sub(x.rows) {
                None => x[(i, column)],
                Some(i) if i < y.rows => ridge.sqrt() * y[(i, column)],
                Some(i) if i - y.rows == j => (self.0[j].1.powi(2) - 1.0).sqrt().recip(),
                Some(_) => 0.0,
            }
        })?;
        let Pivoted { r, order, .. } =
            pivoted_qr(runtime, triangularize(runtime, system, h)?, h, 0.0)?;
        for j in 0..k {
            let mut t = r.col(h + j)[..h].to_vec();
            Upper(&r).solve(&mut t);
            for solutions in [&mut *x, &mut *y] {
                let rows = solutions.rows;
                let (leading, heavy) = solutions.data.split_at_mut(k * rows);
                for (&place, &t) in order.iter().zip(&t) {
                    add_scaled(
                        &mut leading[j * rows..][..rows],
                        -t,
                        &heavy[place * rows..][..rows],
                    );
                }
            }
            for (&place, &t) in order.iter().zip(&t) {
                let (row, s) = self.0[place];
                x[(row, j)] = t / (s - s.recip());
            }
        }
        Ok(())
    }
}

/// Column `k` of `b` is the intercept's column w, and `fitted` is `b` projected on the range of A.
/// Says whether w is outside that range.
pub fn take_out_intercept(
    x: &mut Matrix,
    y: &Matrix,
    b: &Matrix,
    fitted: &Matrix,
    k: usize,
    ridge: f64,
) -> Result<bool> {
    // The best intercept makes wᵀ·(A·Aᵀ + λI)⁻¹·(b − intercept·w) zero.
    let mut direction =
        collected(b.col(k).iter().zip(fitted.col(k)).map(|(w, fitted)| w - fitted))?;
    let is_outside = norm(&direction) > OUTSIDE * norm(b.col(k));
    if is_outside {
        add_scaled(&mut direction, ridge, y.col(k));
    } else {
        direction.copy_from_slice(y.col(k));
    }

    let d = x.rows;
    let (others, own) = x.data.split_at_mut(k * d);
    for (j, column) in others.chunks_mut(d).enumerate() {
        let intercept = dot(&direction, b.col(j)) / dot(&direction, b.col(k));
        add_scaled(column, -intercept, &own[..d]);
        column[d - 1] = intercept;
    }
    Ok(is_outside)
}
