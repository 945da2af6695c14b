//! A look at every entry: each column's largest magnitude, or the first entry that is not finite.
//!
//! Both functions raise `largest` to those magnitudes, and return that entry's row and column.

use std::ops::Range;

use crate::error::Result;
use crate::exec::partition::pieces;
use crate::exec::runtime::Runtime;
use crate::exec::scratch::Scratch;
use crate::matrix::{Csr, Operand};

pub(super) fn scan_dense(
    runtime: &dyn Runtime,
    input: &Operand<'_>,
    rows: Range<usize>,
    largest: &mut [f64],
) -> Result<Option<(usize, usize)>> {
    let width = input.cols().max(1);
    let height = (4096 / width).max(16);
    let mut tile = Scratch::<f64>::new(height * width)?;
    for rows in pieces(rows, height) {
        runtime.check()?;
        input.row_range(rows.clone()).load_rows(&mut tile, width);
        for (i, row) in rows.zip(tile.chunks(width)) {
            let mut finite = true;
            for (most, value) in largest.iter_mut().zip(row) {
                finite &= value.abs() < f64::INFINITY;
                *most = if value.abs() > *most { value.abs() } else { *most };
            }
            if !finite {
                return Ok(row.iter().position(|value: &f64| !value.is_finite()).map(|j| (i, j)));
            }
        }
    }
    Ok(None)
}

pub(super) fn scan_sparse(
    a: &Csr<'_>,
    rows: Range<usize>,
    largest: &mut [f64],
) -> Result<Option<(usize, usize)>> {
    let (mut entries, mut row) = (Vec::new(), vec![0.0; largest.len()]);
    for i in rows {
        a.load_row(i, &mut entries)?;
        // Repeated entries add up, and may cancel.
        entries.iter().for_each(|&(j, value)| row[j] += value);
        for &(j, _) in &entries {
            let value: f64 = std::mem::take(&mut row[j]);
            if !value.is_finite() {
                return Ok(Some((i, j)));
            }
            largest[j] = largest[j].max(value.abs());
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, noise, with_csr};

    #[test]
    fn both_scans_find_the_largest_entries_and_the_first_fault() {
        let mut a = noise(40, 3, 0);
        a[(31, 2)] = f64::NAN;
        let expected = Vec::from_iter(
            (0..3).map(|j| a.col(j)[..30].iter().fold(0.0_f64, |most, v| most.max(v.abs()))),
        );
        with_csr(&a, |csr| {
            for (end, fault) in [(30, None), (40, Some((31, 2)))] {
                let (mut dense, mut sparse) = (vec![0.0; 3], vec![0.0; 3]);
                assert_eq!(scan_dense(&Serial, &a.view().into(), 0..end, &mut dense), Ok(fault));
                assert_eq!(scan_sparse(&csr, 0..end, &mut sparse), Ok(fault));
                assert!(fault.is_some() || (dense == expected && sparse == expected));
            }
        });
    }
}
