//! A weighted Kronecker product of sparse factors, read through the factors.

use std::ops::Range;

use super::request::{Profile, Request, Residual, Scaling, Source, Weighting};
use super::weights::{Observed, support, weight_roots};
use crate::error::{Error, Result, require};
use crate::exec::memory::zeros;
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::exec::simd::dispatch;
use crate::linalg::compensated::subtract_lines;
use crate::linalg::sparse::Rows;
use crate::linalg::vector::{add_scaled_with, dot_with, norm, spread};
use crate::matrix::{Csr, Matrix, MatrixView, Operand};
use crate::tensor::glam;
use crate::tensor::mode::{Mode, rotated};

/// Cells of a line below which it is not shared out.
const LEAST_SEGMENT: usize = 256;

/// It answers gradients, and gives its Gram matrix in sparse form. Its entries must be finite and
/// of moderate size, since it cannot be rescaled.
pub struct Grid<'a> {
    factors: Vec<Mode>,
    weights: &'a [f64],
    roots: Vec<f64>,
    b: MatrixView<'a>,
    epsilon: f64,
    /// The norms of the columns of the weighted [A b], which a solve asks for several times.
    norms: Vec<f64>,
}

/// Some cells of every line, contracted with the first factor.
struct Contracted {
    sums: Matrix,
    /// Only for a compensated gradient.
    errors: Matrix,
    square: f64,
}

impl<'a> Grid<'a> {
    /// `weights` and `b` have a row for each cell. The factors are good to `epsilon`.
    pub fn new(
        runtime: &dyn Runtime,
        factors: &[Csr<'_>],
        weights: &'a [f64],
        b: MatrixView<'a>,
        epsilon: f64,
    ) -> Result<Self> {
        let product = |side: fn(&Csr<'_>) -> usize| {
            factors.iter().map(side).try_fold(1, usize::checked_mul).filter(|&all| all > 0)
        };
        let (cells, cols) = (product(|factor| factor.rows), product(|factor| factor.cols()));
        require!(!factors.is_empty() && cols.is_some(), "factors", "must have columns");
        require!(cells == Some(weights.len()), "weights", "must have an entry for each cell");
        require!(cells == Some(b.shape().0), "b", "must have a row for each cell");

        let factors = factors.iter().map(|f| Mode::new(runtime, f)).collect::<Result<_>>()?;
        let roots = weight_roots(weights, 0)?;
        let grid = Self { factors, weights, roots, b, epsilon, norms: Vec::new() };
        Ok(Self { norms: grid.column_norms(runtime, weights)?, ..grid })
    }

    /// With these `weights` for A, and its own for b.
    fn column_norms(&self, runtime: &dyn Runtime, weights: &[f64]) -> Result<Vec<f64>> {
        let mut squares = self.factors[0].squared()?.contract(runtime, weights)?;
        for factor in &self.factors[1..] {
            squares = factor.squared()?.contract(runtime, &squares)?;
        }
        let mut norms = Vec::from_iter(squares.into_iter().map(f64::sqrt));
        let b = Operand { roots: Some(&self.roots), ..self.b.into() };
        for j in 0..b.cols() {
            norms.push(norm(&b.col_range(j..j + 1).to_matrix()?.data));
        }
        Ok(norms)
    }

    /// Column `rhs` of a gradient's answer. The whole grid is met only in step 2, and never stored.
    fn gradient(
        &self,
        runtime: &dyn Runtime,
        roots: &[f64],
        x: &[f64],
        rhs: usize,
        residual: Residual,
    ) -> Result<Vec<f64>> {
        let (first, others) = (&self.factors[0], &self.factors[1..]);

        // 1. Expand x along every axis but the first.
        let mut lines = rotated(x.to_vec(), first.cols)?;
        for factor in others {
            lines = factor.expand(runtime, &lines)?;
        }

        // 2. Along the first: expand, take the weighted residual, and contract.
        let len = lines.len() / first.cols;
        let parts = part_count(len, LEAST_SEGMENT).min(16);
        let leaf =
            |index| self.segment(runtime, roots, &lines, part(len, parts, index), rhs, residual);
        let merge = |top: Contracted, bottom: Contracted| {
            let (sums, errors) =
                (top.sums.stacked(&bottom.sums)?, top.errors.stacked(&bottom.errors)?);
            Ok(Contracted { sums, errors, square: top.square + bottom.square })
        };
        let all = runtime.reduce(self.weights.len(), parts, &leaf, &merge)?;

        // 3. Contract along the others.
        let (mut sums, mut errors) = (all.sums.transposed()?.data, all.errors.transposed()?.data);
        for factor in others {
            if residual == Residual::Compensated {
                (sums, errors) = factor.contract_compensated(runtime, (&sums, &errors))?;
            } else {
                sums = factor.contract(runtime, &sums)?;
            }
        }
        Ok([sums, vec![all.square], errors].concat())
    }

    /// Only the contraction is ever compensated, since it is the sum that cancels at the solution.
    fn segment(
        &self,
        runtime: &dyn Runtime,
        roots: &[f64],
        lines: &[f64],
        cells: Range<usize>,
        rhs: usize,
        residual: Residual,
    ) -> Result<Contracted> {
        let (first, is_compensated) = (&self.factors[0], residual == Residual::Compensated);
        let (len, width) = (lines.len() / first.cols, cells.len());
        let mut sums = Matrix::zeros(width, first.cols)?;
        let mut errors = Matrix::zeros(if is_compensated { width } else { 0 }, first.cols)?;
        let (mut r, mut fitted, mut square) = (zeros(width)?, zeros(width)?, 0.0);
        let b = Operand { roots: Some(roots), ..self.b.into() };

        for (i, row) in first.rows.iter().enumerate() {
            runtime.check()?;
            let here = i * len + cells.start..i * len + cells.end;
            match residual {
                Residual::Homogeneous => r.fill(0.0),
                _ => b.col_range(rhs..rhs + 1).row_range(here.clone()).load_columns(&mut r, width),
            }
            let roots = &roots[here];
            dispatch!(|simd| {
                fitted.fill(0.0);
                for &(j, value) in row {
                    add_scaled_with(simd, &mut fitted, value, &lines[j * len..][cells.clone()]);
                }
                r.iter_mut().zip(&fitted).zip(roots).for_each(|((r, fit), root)| *r -= root * fit);
                square += dot_with(simd, &r, &r);
                r.iter_mut().zip(roots).for_each(|(r, root)| *r *= root);
                for &(j, value) in row.iter().filter(|_| !is_compensated) {
                    add_scaled_with(simd, sums.col_mut(j), value, &r);
                }
            });
            for &(j, value) in row.iter().filter(|_| is_compensated) {
                subtract_lines(sums.col_mut(j), errors.col_mut(j), &r, &[-value]);
            }
        }
        Ok(Contracted { sums, errors, square })
    }
}

impl Source for Grid<'_> {
    fn profile(&self) -> Profile {
        let entries = self.factors.iter().map(Mode::entry_count).fold(1, usize::saturating_mul);
        Profile {
            rows: self.weights.len(),
            cols: self.factors.iter().map(|factor| factor.cols).product(),
            rhs: self.b.shape().1,
            sparse_entries: Some(entries),
            epsilon: self.epsilon,
            summarised_rows: None,
            costly_reads: false,
            is_matrix_free: false,
            answers_every_request: false,
            intercept: false,
        }
    }

    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix> {
        let equal = (scaling.rows == Weighting::Equal).then(|| support(&self.roots)).transpose()?;
        if let Request::Magnitudes(_) = request {
            let even = equal.map(|ones| self.column_norms(runtime, &ones)).transpose()?;
            let norms = even.as_ref().unwrap_or(&self.norms);
            return Matrix::from_fn(1, norms.len(), |_, j| norms[j]);
        }
        let roots = equal.as_ref().unwrap_or(&self.roots);
        let Request::Gradient { x, residual } = request else {
            return Err(Error::Numerical("a grid answers only gradients"));
        };
        let halves = if residual == Residual::Compensated { 2 } else { 1 };
        let mut answer = Matrix::zeros(halves * x.rows + 1, x.cols)?;
        for (j, column) in answer.columns_mut().enumerate() {
            column.copy_from_slice(&self.gradient(runtime, roots, x.col(j), j, residual)?);
        }
        Ok(answer)
    }

    fn weight_spread(&self) -> f64 {
        spread(&self.roots)
    }

    fn observed_rows(&self) -> Result<Observed> {
        Ok(Observed::of(&self.roots))
    }

    fn sparse_gram(&self, runtime: &dyn Runtime) -> Result<Option<Rows>> {
        glam::gram(runtime, &self.factors, self.weights).map(Some)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::level::at_every_level;
    use crate::matrix::testing::{
        Serial, assert_close, gradient, inner, kron, matrix, noise, with_csr,
    };

    #[test]
    fn a_grid_answers_as_its_explicit_product_does() {
        let entries = noise(30, 20, 0);
        let banded = matrix(30, 20, |i, j| entries[(i, j)] * f64::from((i / 2).abs_diff(j) < 1));
        let (dense, x, b) = (noise(3, 2, 1), noise(80, 2, 2), noise(270, 2, 3));
        let weights = Vec::from_iter(noise(270, 1, 4).data.iter().map(|w| w.max(0.0)));
        let weigh = |m: &Matrix| matrix(m.rows, m.cols, |i, j| weights[i].sqrt() * m[(i, j)]);
        let a = weigh(&kron(&kron(&dense, &banded), &dense));

        with_csr(&dense, |outer| {
            with_csr(&banded, |middle| {
                let grid = Grid::new(&Serial, &[outer, middle, outer], &weights, b.view(), 0.0);
                let grid = grid.unwrap();
                at_every_level(|| {
                    for residual in [Residual::Plain, Residual::Compensated] {
                        let request = Request::Gradient { x: &x, residual };
                        let answer = grid.read(&Serial, request, Scaling::default()).unwrap();
                        let expected = gradient(&a, &weigh(&b), &x);
                        assert_close(&answer.block(0..81, 0..2).unwrap(), &expected, 1e-14);
                    }
                });

                let gram = grid.sparse_gram(&Serial).unwrap().unwrap();
                let mut found = matrix(80, 80, |_, _| 0.0);
                (0..80).for_each(|i| gram.for_row(i, |j, entry| found[(i, j)] = entry));
                assert_close(&found, &inner(&a, &a), 1e-14);
                let norms = grid.column_norms(&Serial, &weights).unwrap();
                assert!((0..80).all(|j| (norms[j].powi(2) - found[(j, j)]).abs() < 1e-14));
            });
        });
    }
}
