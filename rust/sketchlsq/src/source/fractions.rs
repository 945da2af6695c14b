//! Which columns hold an entry that rounding to `f32` may have changed.

use super::request::Design;
use crate::error::Result;
use crate::exec::partition::{part, part_count, pieces};
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::matrix::Matrix;

/// `f32` holds every whole number below this.
const WHOLE_NUMBERS: f64 = (1 << f32::MANTISSA_DIGITS) as f64;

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
        let mut add = |j: usize, entry| counts.data[j] += f64::from(may_be_rounded(entry));
        match a {
            Design::Sparse(a) => a.for_rows(runtime, rows, |_, entries| {
                entries.iter().for_each(|&(j, entry)| add(j, entry));
            })?,
            Design::Dense(a) => {
                let (width, height) = (d.max(1), (4096 / d.max(1)).max(1));
                let mut tile = Scratch::<f64>::new(height * width)?;
                for rows in pieces(rows, height) {
                    runtime.check()?;
                    a.row_range(rows.clone()).load_rows(&mut tile, width);
                    for row in tile.chunks(width).take(rows.len()) {
                        row[..d].iter().enumerate().for_each(|(j, &entry)| add(j, entry));
                    }
                }
            }
        }
        Ok(counts)
    };
    runtime.reduce(n.saturating_mul(d), parts, &leaf, &Matrix::plus)
}
