//! Equal rows of a wide A, merged into one.
//!
//! Each repeat gives Aᵀ a null vector, and iteration can find only a few. One row with the sum of
//! the weights, and the weighted mean of their b, has the same minimisers.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use crate::error::Result;
use crate::exec::memory::{ensure_available, push};
use crate::exec::runtime::Runtime;
use crate::linalg::sparse::Rows;
use crate::matrix::{Csr, Matrix};
use crate::source::{pack, support};

/// The entries of a row by which its repeats are looked up.
const SAMPLED: usize = 16;

/// The weighted rows of [`a` `b`] after merging. `weighted` is `a`, packed. None if no row repeats.
pub fn merged(
    runtime: &dyn Runtime,
    a: &Csr<'_>,
    weighted: &Rows,
    b: &Matrix,
) -> Result<Option<(Rows, Matrix)>> {
    let root = |i: usize| a.roots.map_or(1.0, |roots| roots[i]);
    let (mut plain, n) = (None, weighted.len());
    if let Some(roots) = a.roots {
        let (mut unweighted, ones) = (*a, support(roots)?);
        unweighted.roots = Some(&ones);
        plain = Some(pack(runtime, &unweighted)?);
    }
    let rows = plain.as_ref().unwrap_or(weighted);
    let entries = |i: usize| (rows.columns(i), rows.values.get(rows.range(i)).unwrap_or_default());

    // For each distinct row, its first place and the root of its total weight.
    ensure_available(48.0 * n as f64)?;
    let (hasher, mut numbers) = (BuildHasherDefault::<DefaultHasher>::new(), HashMap::new());
    let (mut distinct, mut number_of) = (Vec::<(usize, f64)>::new(), Vec::new());
    for i in 0..n {
        if i % 4096 == 0 {
            runtime.check()?;
        }
        let (columns, values) = entries(i);
        let ends = [
            &columns[..columns.len().min(SAMPLED)],
            &columns[columns.len().saturating_sub(SAMPLED)..],
        ];
        let key = hasher.hash_one((ends, values.iter().sum::<f64>().to_bits()));
        let mut number = *numbers.entry(key).or_insert(distinct.len());
        match distinct.get_mut(number) {
            Some((first, total)) if root(i) > 0.0 && entries(*first) == entries(i) => {
                *total = total.hypot(root(i));
            }
            _ => {
                number = distinct.len();
                push(&mut distinct, (i, root(i)))?;
            }
        }
        push(&mut number_of, number)?;
    }
    if distinct.len() == n {
        return Ok(None);
    }

    let mut kept = Rows::with_capacity(distinct.len(), rows.indices.len())?;
    for &(i, total) in &distinct {
        rows.for_row(i, |j, value| kept.push(j as u32, total * value));
        kept.end_row();
    }
    let mut rhs = Matrix::zeros(distinct.len(), b.cols)?;
    for (j, sums) in rhs.columns_mut().enumerate() {
        for (i, &number) in number_of.iter().enumerate().filter(|it| root(it.0) > 0.0) {
            sums[number] += root(i) / distinct[number].1 * b[(i, j)];
        }
    }
    Ok(Some((kept, rhs)))
}
