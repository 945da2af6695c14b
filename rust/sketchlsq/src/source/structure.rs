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

/// Up to `most` columns, the fullest first, that have many entries and are no indicators, or that
/// have at least `full` entries.
pub fn numeric_columns(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    most: usize,
    full: usize,
) -> Result<Vec<usize>> {
    const LEAST_SHARE: usize = 64;
    let (mut counts, mut firsts, mut varies) =
        (zeros::<usize>(a.cols())?, zeros::<f64>(a.cols())?, zeros::<u8>(a.cols())?);
    a.unweighted().for_rows(runtime, 0..a.rows, |_, entries| {
        for &(j, value) in entries.iter().filter(|entry| entry.1 != 0.0) {
            firsts[j] = if counts[j] == 0 { value } else { firsts[j] };
            varies[j] |= u8::from(value != firsts[j]);
            counts[j] += 1;
        }
    })?;
    let mut found =
        Vec::from_iter((0..a.cols()).filter(|&j| {
            (varies[j] > 0 && counts[j] >= a.rows / LEAST_SHARE) || counts[j] >= full
        }));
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
