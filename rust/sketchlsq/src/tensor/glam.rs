//! The Gram matrix of a weighted Kronecker product, by the array arithmetic of GLAM.
//!
//! Entry (j, l) is Σᵢ wᵢ·∏ F[i, j]·F[i, l], a product over the factors. So it is a contraction of
//! the weights with each factor's *row tensor*, which has a column for each pair of its columns
//! that share a row. A banded factor has few such pairs.
//!
//! Currie, Durbán and Eilers, *Generalized linear array models with applications to
//! multidimensional smoothing* (2006).

use std::collections::HashMap;

use super::mode::Mode;
use crate::error::Result;
use crate::exec::memory::ensure_available;
use crate::exec::runtime::Runtime;
use crate::linalg::sparse::Rows;

/// Both triangles, sorted, with the whole diagonal. There is at least one factor.
pub fn gram(runtime: &dyn Runtime, factors: &[Mode], weights: &[f64]) -> Result<Rows> {
    // 1. Contract the weights with the row tensors.
    let pairs = factors.iter().map(|f| Pairs::new(runtime, f)).collect::<Result<Vec<_>>>()?;
    let mut sums = pairs[0].products.contract(runtime, weights)?;
    for each in &pairs[1..] {
        sums = each.products.contract(runtime, &sums)?;
    }

    // 2. Spread those sums over the matrix.
    let count = |each: &Pairs| each.neighbours.iter().map(Vec::len).sum::<usize>();
    let order = factors.iter().map(|factor| factor.cols).product();
    let mut gram =
        Rows::with_capacity(order, pairs.iter().map(count).fold(1, usize::saturating_mul))?;
    for l in 0..order {
        runtime.check()?;
        for (j, place) in column_pattern(&pairs, l, order) {
            if j == l || sums[place] != 0.0 {
                gram.push(j as u32, sums[place]);
            }
        }
        gram.end_row();
    }
    Ok(gram)
}

/// The rows of column `l`, ascending, each with its place among the contracted sums.
fn column_pattern(pairs: &[Pairs], l: usize, mut stride: usize) -> Vec<(usize, usize)> {
    let mut pattern = vec![(0, 0)];
    for each in pairs {
        let (cols, count) = (each.neighbours.len(), each.products.cols);
        stride /= cols;
        let near = &each.neighbours[l / stride % cols];
        let extend = |(row, place): (usize, usize)| {
            near.iter().map(move |&(j, pair)| (row * cols + j, place * count + pair))
        };
        pattern = pattern.into_iter().flat_map(extend).collect();
    }
    pattern
}

/// The pairs of one factor's columns that share a row. A column is always paired with itself.
struct Pairs {
    /// The row tensor.
    products: Mode,
    /// For each column, its partners in ascending order, with the number of each pair.
    neighbours: Vec<Vec<(usize, usize)>>,
}

impl Pairs {
    fn new(runtime: &dyn Runtime, factor: &Mode) -> Result<Self> {
        let count: f64 = factor.rows.iter().map(|row| (row.len() as f64 + 1.0).powi(2) / 2.0).sum();
        ensure_available(32.0 * count)?;
        let mut numbers: HashMap<_, _> = (0..factor.cols).map(|j| ((j, j), j)).collect();
        let mut rows: Vec<Vec<(usize, f64)>> = Vec::new();
        for (i, row) in factor.rows.iter().enumerate() {
            runtime.check()?;
            let pairs = (0..row.len()).flat_map(|l| (0..=l).map(move |j| (row[j], row[l])));

            // Neighbouring rows mostly have the same columns, and so need no search.
            let columns = |i: usize| factor.rows[i].iter().map(|entry| entry.0);
            let is_repeat = i > 0 && columns(i).eq(columns(i - 1));
            let products = pairs.enumerate().map(|(place, ((j, left), (l, right)))| {
                let (next, value) = (numbers.len(), left * right);
                if is_repeat {
                    (rows[i - 1][place].0, value)
                } else {
                    (*numbers.entry((j, l)).or_insert(next), value)
                }
            });
            let products = products.collect();
            rows.push(products);
        }

        let mut neighbours = vec![Vec::new(); factor.cols];
        for (&(j, l), &number) in &numbers {
            neighbours[l].push((j, number));
            neighbours[j].extend((j != l).then_some((l, number)));
        }
        neighbours.iter_mut().for_each(|partners| partners.sort_unstable());
        Ok(Self { products: Mode { rows, cols: numbers.len() }, neighbours })
    }
}
