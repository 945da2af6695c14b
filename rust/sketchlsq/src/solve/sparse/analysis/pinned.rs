//! A sparse Cholesky factor of a singular Gram matrix, and the null space that it holds.
//!
//! With δ on the diagonal, the pivot of a dependent column is δ·‖z‖², for its null vector z. So the
//! pivots that grow with δ show which columns those are. Adding 1 to just their diagonal entries pins
//! them at zero: the inverse of that matrix M solves the normal equations, and z = M⁻¹eⱼ.

use super::pcg::{Limits, System, pcg};
use crate::error::Result;
use crate::exec::runtime::Runtime;
use crate::linalg::sparse_cholesky::{Numeric, Symbolic};
use crate::linalg::sparse_gram::SparseGram;
use crate::linalg::vector::{add_scaled, dot, multiply};
use crate::matrix::Matrix;

/// δ: well above the rounding errors of a Gram matrix with a unit diagonal.
const SHIFT: f64 = 1e-12;
/// A factorisation cannot be interrupted, and this many multiplications take a few seconds.
const MOST_WORK: f64 = 5e10;

/// It works in the coordinates where A's columns have length 1.
pub struct Pinned {
    symbolic: Symbolic,
    factor: Numeric,
    /// The dependent columns, and ‖z‖² for each.
    pins: Vec<usize>,
    squares: Vec<f64>,
    /// Whether the matrix is that of all of A's rows, so that it has their null space.
    pub is_whole: bool,
}

impl Pinned {
    /// Any `penalties` are added to the diagonal, and take the place of pins.
    /// None if the factor would be too full, or rounding breaks it down.
    pub fn new(
        runtime: &dyn Runtime,
        gram: &SparseGram,
        penalties: Option<Vec<f64>>,
    ) -> Result<Option<Self>> {
        let d = gram.order();
        let Some(symbolic) = Symbolic::new(gram, MOST_WORK)? else { return Ok(None) };

        // 1. Find the pins from the pivots at δ and at 2δ.
        let (mut pins, mut squares, mut added) = (Vec::new(), Vec::new(), vec![0.0; d]);
        if let Some(penalties) = penalties {
            added = penalties.into_iter().map(|penalty| penalty + SHIFT / 16.0).collect();
        } else {
            let pivots = |times: usize| {
                let factor = symbolic.factor(gram, |_| (1 + times) as f64 * SHIFT)?;
                Ok(Vec::from_iter(factor.map(|factor| factor.pivots)))
            };
            let both =
                runtime.reduce(usize::MAX, 2, &pivots, &|one, other| Ok([one, other].concat()))?;
            let [once, twice] = &both[..] else { return Ok(None) };
            for j in (0..d).filter(|&j| twice[j] > 1.5 * once[j]) {
                pins.push(j);
                squares.push((twice[j] - once[j]) / SHIFT);
                added[j] += 1.0;
            }
        }

        // 2. Factor with them.
        runtime.check()?;
        let factor = symbolic.factor(gram, |j| added[j])?;
        Ok(factor.map(|factor| Self { symbolic, factor, pins, squares, is_whole: gram.is_whole }))
    }

    pub fn solve(&self, x: &mut Matrix) -> Result<()> {
        self.symbolic.solve(&self.factor, x)
    }

    pub fn nullity(&self) -> usize {
        self.pins.len()
    }

    /// Z·c, where the columns of Z are the null vectors with length 1.
    pub fn null_vectors(&self, c: &Matrix, order: usize) -> Result<Matrix> {
        let mut z = Matrix::zeros(order, c.cols)?;
        for (j, column) in z.columns_mut().enumerate() {
            let terms = c.col(j).iter().zip(&self.squares).map(|(c, square)| c / square.sqrt());
            self.pins.iter().zip(terms).for_each(|(&i, term)| column[i] = term);
        }
        self.solve(&mut z)?;
        Ok(z)
    }

    /// Zᵀ·v.
    fn null_coordinates(&self, mut v: Matrix) -> Result<Matrix> {
        self.solve(&mut v)?;
        Matrix::from_fn(self.pins.len(), v.cols, |i, j| {
            v[(self.pins[i], j)] / self.squares[i].sqrt()
        })
    }

    /// Moves each column of `y` along the null space, to where Σ `weights`·y² is least. Says if it did.
    pub fn project(&self, runtime: &dyn Runtime, y: &mut Matrix, weights: &[f64]) -> Result<bool> {
        let system = Shortest { runtime, pinned: self, weights };
        let mut weighted = y.copy()?;
        weighted.columns_mut().for_each(|column| multiply(column, weights));
        let targets = Vec::from_iter(
            (0..y.cols).map(|j| f64::EPSILON * dot(y.col(j), weighted.col(j)).sqrt()),
        );
        let limits = Limits {
            targets: &targets,
            floor: 1e-13,
            noise: &[],
            most_steps: 5000,
            is_impatient: false,
            inverse_bound: 0.0,
        };
        let run = pcg(&system, self.null_coordinates(weighted)?, limits)?;
        add_scaled(&mut y.data, -1.0, &self.null_vectors(&run.dx, y.rows)?.data);
        Ok(run.is_complete)
    }
}

/// Zᵀ·diag(`weights`)·Z.
struct Shortest<'a> {
    runtime: &'a dyn Runtime,
    pinned: &'a Pinned,
    weights: &'a [f64],
}

impl System for Shortest<'_> {
    fn times(&self, p: &Matrix) -> Result<(Matrix, Vec<f64>)> {
        self.runtime.check()?;
        let mut z = self.pinned.null_vectors(p, self.weights.len())?;
        z.columns_mut()
            .for_each(|column| column.iter_mut().zip(self.weights).for_each(|(z, w)| *z *= -w));
        let image = self.pinned.null_coordinates(z)?;
        let curvatures = (0..p.cols).map(|j| -dot(p.col(j), image.col(j))).collect();
        Ok((image, curvatures))
    }

    fn precondition(&self, _: &mut Matrix) -> Result<()> {
        Ok(())
    }
}
