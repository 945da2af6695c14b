//! Which columns hold an entry that rounding to `f32` may have changed.

use super::request::Design;
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::matrix::Matrix;

/// `f32` holds every whole number below this.
const WHOLE_NUMBERS: f64 = (1 << f32::MANTISSA_DIGITS) as f64;
/// The rows that are looked at together.
const RUN: usize = 128;

/// A whole number that `f32` can hold is taken to be exact: a year, a count or a dummy.
#[inline]
pub fn may_be_rounded(entry: f64) -> bool {
    entry.abs() >= WHOLE_NUMBERS || f64::from(entry as i32) != entry
}

/// The answer to a `Request::Fractions`. The weights of `a` are 0 or 1.
pub(super) fn count(runtime: &dyn Runtime, a: &Design<'_>) -> Result<Matrix> {
    let (n, d) = a.shape();
    let parts = part_count(n, 4096);
    let leaf = |index| {
        let (mut counts, rows) = (Matrix::zeros(1, d)?, part(n, parts, index));
        match a {
            Design::Sparse(a) => a.for_rows(runtime, rows, |_, entries| {
                entries.iter().for_each(|&(j, it)| counts.data[j] += f64::from(may_be_rounded(it)));
            })?,
            Design::Dense(a) => {
                // A column is left at its first such entry, so most take one run of rows.
                let (mut open, mut run) = (Vec::from_iter(0..d), [0.0; RUN]);
                for rows in pieces(rows, RUN) {
                    runtime.check()?;
                    let (own, run) = (a.row_range(rows.clone()), &mut run[..rows.len()]);
                    open.retain(|&j| {
                        own.col_range(j..j + 1).load_columns(run, rows.len());
                        counts.data[j] = f64::from(run.iter().any(|&it| may_be_rounded(it)));
                        counts.data[j] == 0.0
                    });
                }
            }
        }
        Ok(counts)
    };
    runtime.reduce(n.saturating_mul(d), parts, &leaf, &Matrix::plus)
}
