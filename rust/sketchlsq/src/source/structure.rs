//! What the pattern and the columns of a sparse A look like.

use crate::error::Result;
use crate::exec::memory::zeros;
use crate::exec::runtime::Runtime;
use crate::matrix::Csr;

/// For each column, a column that stands for all those that a chain of rows joins it to.
pub fn components(runtime: &dyn Runtime, a: &Csr<'_>) -> Result<Vec<usize>> {
    // Union–find, with path halving.
    fn root(parents: &mut [usize], mut j: usize) -> usize {
        while parents[j] != j {
            parents[j] = parents[parents[j]];
            j = parents[j];
        }
        j
    }
    let mut parents = zeros(a.cols())?;
    parents.iter_mut().enumerate().for_each(|(j, parent)| *parent = j);
    a.for_rows(runtime, 0..a.rows, |_, entries| {
        for pair in entries.windows(2) {
            let (one, other) = (root(&mut parents, pair[0].0), root(&mut parents, pair[1].0));
            parents[one.max(other)] = one.min(other);
        }
    })?;
    (0..a.cols()).for_each(|j| parents[j] = parents[parents[j]]);
    Ok(parents)
}

/// The number of entries in each column that are not zero, and 1 for those in which they vary.
fn census(runtime: &dyn Runtime, a: &Csr<'_>) -> Result<(Vec<usize>, Vec<u8>)> {
    let (mut counts, mut firsts, mut varies) =
        (zeros::<usize>(a.cols())?, zeros::<f64>(a.cols())?, zeros::<u8>(a.cols())?);
    a.unweighted().for_rows(runtime, 0..a.rows, |_, entries| {
        for &(j, value) in entries.iter().filter(|entry| entry.1 != 0.0) {
            firsts[j] = if counts[j] == 0 { value } else { firsts[j] };
            varies[j] |= u8::from(value != firsts[j]);
            counts[j] += 1;
        }
    })?;
    Ok((counts, varies))
}

/// Whether some column has an entry in nearly every row.
pub fn has_full_column(runtime: &dyn Runtime, a: &Csr<'_>) -> Result<bool> {
    Ok(census(runtime, a)?.0.into_iter().any(|count| count >= a.rows - a.rows / 10))
}

/// Up to `most` columns, the fullest first, that have many entries and are no indicators, or that
/// have at least `full` entries.
pub fn numeric_columns(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    most: usize,
    full: usize,
) -> Result<Vec<usize>> {
    const LEAST_SHARE: usize = 64;
    let (counts, varies) = census(runtime, a)?;
    let is_chosen =
        |&j: &usize| (varies[j] > 0 && counts[j] >= a.rows / LEAST_SHARE) || counts[j] >= full;
    let mut found = Vec::from_iter((0..a.cols()).filter(is_chosen));
    found.sort_by_key(|&j| std::cmp::Reverse(counts[j]));
    found.truncate(most);
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::testing::{Serial, matrix, with_csr};

    #[test]
    fn a_small_design_is_described() {
        let rows =
            [[0.0, 1.0, 0.0, 2.0, 0.0], [1.0, 0.0, 0.0, 3.0, 0.0], [0.0, 0.0, 0.0, 0.0, 4.0]];
        with_csr(&matrix(3, 5, |i, j| rows[i][j]), |a| {
            assert_eq!(components(&Serial, &a).unwrap(), [0, 0, 2, 0, 4]);
            assert_eq!(numeric_columns(&Serial, &a, 9, 9).unwrap(), [3]);
        });
    }
}
