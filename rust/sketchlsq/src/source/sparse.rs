//! Passes over a sparse A, in time proportional to its stored entries.

use super::gradient::RUN;
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::matrix::{Csr, Matrix, Operand};

/// Each part has its own sums, of this shape, so it should have work enough to pay for them.
pub(super) fn parts(work: usize, (rows, cols): (usize, usize)) -> usize {
    part_count(work, rows.saturating_mul(cols).saturating_mul(4).max(1 << 16))
}

/// The parts that [`gram`] sums apart, for this much work. Its work is at least A's stored entries.
pub(super) fn gram_parts(work: usize, d: usize, k: usize) -> usize {
    parts(work, (d + 1, d.saturating_add(k)))
}

/// Sums `visit(entries of a row, its entries of b, sums)` over all rows. Without `b` they are zero.
fn sum_rows(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    (b, k): (Option<&Operand<'_>>, usize),
    (work, parts): (usize, usize),
    shape: (usize, usize),
    visit: impl Fn(&[(usize, f64)], &mut [f64], &mut Matrix) + Sync,
) -> Result<Matrix> {
    // Long runs are summed apart and then added, if that costs little beside summing them.
    let run =
        (16.0 * shape.0 as f64 * shape.1 as f64 * a.rows as f64 / work.max(1) as f64) as usize;
    let run = run.clamp(RUN, 1 << 30).next_multiple_of(RUN);
    let leaf = |index| {
        let (mut entries, mut rhs) = (Vec::new(), Matrix::zeros(k, RUN)?);
        let mut total: Option<Matrix> = None;
        for rows in pieces(part(a.rows, parts, index), run) {
            let mut sums = Matrix::zeros(shape.0, shape.1)?;
            for rows in pieces(rows, RUN) {
                runtime.check()?;
                match b {
                    Some(b) => b.row_range(rows.clone()).load_rows(&mut rhs.data, k),
                    None => rhs.data.fill(0.0),
                }
                for (offset, i) in rows.enumerate() {
                    a.load_row(i, &mut entries)?;
                    visit(&entries, rhs.col_mut(offset), &mut sums);
                }
            }
            total = Some(match total {
                Some(total) => total.plus(sums)?,
                None => sums,
            });
        }
        total.map_or_else(|| Matrix::zeros(shape.0, shape.1), Ok)
    };
    runtime.reduce(work, parts, &leaf, &Matrix::plus)
}

pub(super) fn gram(runtime: &dyn Runtime, a: &Csr<'_>, b: &Operand<'_>) -> Result<Matrix> {
    let (d, k) = (a.cols(), b.cols());
    let work = a.entry_count().saturating_mul(1 + k + a.entry_count() / a.rows.max(1));
    let tasks = (work, gram_parts(work, d, k));

    // Each pair is added once, on either side of the diagonal, so order and repeats do not matter.
    let mut sums =
        sum_rows(runtime, a, (Some(b), k), tasks, (d + 1, d + k), |entries, rhs, sums| {
            for (position, &(j, value)) in entries.iter().enumerate() {
                let column = sums.col_mut(j);
                entries[..position].iter().for_each(|&(i, other)| column[i] += value * other);
                column[j] += 0.5 * value * value;
            }
            for (j, &target) in rhs.iter().enumerate() {
                let column = sums.col_mut(d + j);
                entries.iter().for_each(|&(i, value)| column[i] += value * target);
                column[d] += target * target;
            }
        })?;

    // Fold the two sides together.
    for j in 0..d {
        for i in 0..=j {
            sums[(i, j)] += sums[(j, i)];
        }
    }
    Ok(sums)
}

/// Without `b`, it is taken as zero.
pub(super) fn gradient(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    b: Option<&Operand<'_>>,
    x: &Matrix,
) -> Result<Matrix> {
    let (d, k) = x.shape();
    let work = (a.entry_count() + a.rows).saturating_mul(2 * k);
    let tasks = (work, parts(work, (d + 1, k)));
    sum_rows(runtime, a, (b, k), tasks, (d + 1, k), |entries, rhs, sums| {
        for (j, &target) in rhs.iter().enumerate() {
            let (x, column) = (x.col(j), sums.col_mut(j));
            let r = entries.iter().fold(target, |rest, &(i, value)| rest - value * x[i]);
            entries.iter().for_each(|&(i, value)| column[i] += value * r);
            column[d] += r * r;
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing as naive;
    use crate::matrix::testing::{
        Serial, assert_close, beside, inner, matrix, noise, upper, with_csr,
    };

    #[test]
    fn reads_match_the_dense_products() {
        let (entries, b, x) = (noise(300, 6, 0), noise(300, 1, 1), noise(6, 1, 2));
        let a = matrix(300, 6, |i, j| entries[(i, j)].max(0.0));
        with_csr(&a, |csr| {
            let (rhs, both) = (b.view().into(), beside(&a, &b));
            assert_close(
                &upper(&gram(&Serial, &csr, &rhs).unwrap()),
                &upper(&inner(&both, &both)),
                1e-14,
            );
            let found = gradient(&Serial, &csr, Some(&rhs), &x).unwrap();
            assert_close(&found, &naive::gradient(&a, &b, &x), 1e-14);
        });
    }
}
