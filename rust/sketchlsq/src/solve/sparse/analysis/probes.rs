//! The null space from random probes.
//!
//! Iteration on A·v = 0 from a random v leaves a random null vector. Columns that no chain of rows
//! joins have null spaces of their own, so one probe gives a vector for each such component at once.
//! A component is exhausted when it has fewer independent vectors than there are probes.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::householder::triangularize;
use crate::linalg::pivoted::pivoted_qr;
use crate::linalg::vector::{Upper, add_scaled, multiply, times};
use crate::matrix::Matrix;

/// Probes start with entries of about 1. A part shorter than this is rounding.
const LEAST_LENGTH: f64 = 1e-6;

/// It works in the coordinates where A's columns have length 1.
pub struct NullBasis {
    /// For each deficient component, its columns and its null vectors.
    components: Vec<(Vec<usize>, Matrix)>,
}

impl NullBasis {
    /// `component(j)` names column j's. None if some component may have more null vectors.
    pub fn new(
        runtime: &dyn Runtime,
        probes: &Matrix,
        component: impl Fn(usize) -> usize,
    ) -> Result<Option<Self>> {
        let mut members = BTreeMap::<usize, Vec<usize>>::new();
        for i in (0..probes.rows).filter(|&i| (0..probes.cols).any(|j| probes[(i, j)] != 0.0)) {
            members.entry(component(i)).or_default().push(i);
        }

        let mut components = Vec::new();
        for columns in members.into_values() {
            let part = Matrix::from_fn(columns.len(), probes.cols, |i, j| probes[(columns[i], j)])?;
            let pivoted = pivoted_qr(runtime, part.copy()?, probes.cols, LEAST_LENGTH)?;
            if pivoted.rank == probes.cols {
                return Ok(None);
            }
            let vectors =
                Matrix::from_fn(columns.len(), pivoted.rank, |i, j| part[(i, pivoted.order[j])])?;
            components.extend((pivoted.rank > 0).then_some((columns, vectors)));
        }
        Ok(Some(Self { components }))
    }

    pub fn nullity(&self) -> usize {
        self.components.iter().map(|(_, vectors)| vectors.cols).sum()
    }

    /// Moves each column of `y` along the null space, to where Σ `weights`·y² is least.
    pub fn project(&self, runtime: &dyn Runtime, y: &mut Matrix, weights: &[f64]) -> Result<()> {
        for (columns, vectors) in &self.components {
            let part = Matrix::from_fn(columns.len(), y.cols, |i, j| y[(columns[i], j)])?;
            let part = shortest_along(
                runtime,
                &part,
                vectors,
                &Vec::from_iter(columns.iter().map(|&i| weights[i])),
            )?;
            (0..y.cols).for_each(|j| {
                columns.iter().zip(part.col(j)).for_each(|(&i, &value)| y[(i, j)] = value)
            });
        }
        Ok(())
    }
}

/// For each column x, the x + Z·c for which Σ `weights`·x² is least.
pub fn shortest_along(
    runtime: &dyn Runtime,
    x: &Matrix,
    z: &Matrix,
    weights: &[f64],
) -> Result<Matrix> {
    let (roots, mut both) =
        (Vec::from_iter(weights.iter().map(|weight| weight.sqrt())), z.beside(&x.data, x.cols)?);
    both.columns_mut().for_each(|column| multiply(column, &roots));
    let (triangle, mut result) = (triangularize(runtime, both, z.cols)?, x.copy()?);
    for (j, column) in result.columns_mut().enumerate() {
        let mut step = triangle.col(z.cols + j)[..z.cols].to_vec();
        Upper(&triangle).solve(&mut step);
        times(z, &mut step);
        add_scaled(column, -1.0, &step);
    }
    Ok(result)
}
