//! Rows held in memory: a whole problem, or one block of a larger one.

use std::ops::Range;

use super::{Profile, Request, Residual, Source, gradient, sparse};
use crate::csr::Csr;
use crate::error::{Error, Result, require};
use crate::linalg::{gram::gram, householder::triangularize};
use crate::matrix::Matrix;
use crate::memory;
use crate::operand::Operand;
use crate::runtime::{Runtime, part, part_count, pieces};
use crate::scratch::Scratch;
use crate::sketch::require_rows_within;
use crate::view::MatrixView;

/// The matrix A.
#[derive(Clone, Copy)]
pub enum Design<'a> {
    /// Any strided layout.
    Dense(Operand<'a>),
    /// Compressed rows.
    Sparse(Csr<'a>),
}

impl<'a> From<MatrixView<'a>> for Design<'a> {
    fn from(view: MatrixView<'a>) -> Self {
        Self::Dense(view.into())
    }
}

impl Design<'_> {
    fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(a) => (a.rows(), a.cols()),
            Self::Sparse(a) => (a.rows, a.cols()),
        }
    }
}

/// Checks the weights of the rows from `start` on, and takes their square roots.
pub fn weight_roots(weights: &[f64], start: usize) -> Result<Vec<f64>> {
    let mut roots = memory::zeros(weights.len())?;
    for (i, (root, &weight)) in roots.iter_mut().zip(weights).enumerate() {
        require!(weight.is_finite(), "weights", "NaN or infinity at row {}", start + i);
        require!(
            weight >= 0.0,
            "weights",
            "must not be negative, but row {} has {weight}",
            start + i
        );
        *root = weight.sqrt();
    }
    Ok(roots)
}

/// Rows `start..` of [A b].
#[derive(Clone, Copy)]
pub struct Block<'a> {
    a: Design<'a>,
    b: Operand<'a>,
    start: usize,
}

impl<'a> Block<'a> {
    /// `roots` comes from [`weight_roots`]. With `intercept`, A gains a last column of ones.
    pub fn new(
        mut a: Design<'a>,
        b: MatrixView<'a>,
        roots: Option<&'a [f64]>,
        intercept: bool,
        start: usize,
    ) -> Result<Self> {
        let n = a.shape().0;
        require!(b.shape().0 == n, "b", "has {} rows, but a has {n}", b.shape().0);
        let weights = roots.map_or(n, <[f64]>::len);
        require!(weights == n, "weights", "has {weights} entries, but a has {n} rows");
        match &mut a {
            Design::Dense(a) => (a.roots, a.ones) = (roots, intercept),
            Design::Sparse(a) => (a.roots, a.ones) = (roots, intercept),
        }
        Ok(Self { a, b: Operand { roots, ..b.into() }, start })
    }

    fn scaled(mut self, scales: &'a [f64]) -> Result<Self> {
        require!(scales.len() == self.width(), "scales", "must have one entry for each column");
        let (left, right) = scales.split_at(self.a.shape().1);
        let needed = |scales: &'a [f64]| scales.iter().any(|&scale| scale != 1.0).then_some(scales);
        match &mut self.a {
            Design::Dense(a) => a.scales = needed(left),
            Design::Sparse(a) => a.scales = needed(left),
        }
        self.b.scales = needed(right);
        Ok(self)
    }

    fn width(&self) -> usize {
        self.a.shape().1 + self.b.cols()
    }

    fn work(&self) -> usize {
        self.b.rows().saturating_mul(self.width())
    }

    fn dense_rows(&self, rows: Range<usize>) -> Result<Matrix> {
        let mut matrix = Matrix::zeros(rows.len(), self.width())?;
        match &self.a {
            Design::Dense(a) => {
                a.row_range(rows.clone()).load_columns(&mut matrix.data, rows.len())
            }
            Design::Sparse(a) => a.add_to(rows.clone(), 0..a.cols(), &mut matrix),
        }
        let right = &mut matrix.data[rows.len() * self.a.shape().1..];
        self.b.row_range(rows.clone()).load_columns(right, rows.len());
        Ok(matrix)
    }

    /// A tree of QR factorisations, whose rounding error grows only with the logarithm of n.
    fn triangle(&self, runtime: &dyn Runtime) -> Result<Matrix> {
        let (n, d) = self.a.shape();
        let reduced =
            |rows: Matrix| if rows.rows < d { Ok(rows) } else { triangularize(runtime, rows, d) };
        let height = (8 * d).max(((1 << 14) / self.width().max(1)).clamp(64, 2048));
        let parts = n.div_ceil(height).max(1);
        let leaf = |index| reduced(self.dense_rows(part(n, parts, index))?);
        let merge = |top: Matrix, bottom: Matrix| reduced(top.stacked(&bottom)?);
        runtime.reduce(self.work().saturating_mul(1 + d / 8), parts, &leaf, &merge)
    }

    fn magnitudes(&self, runtime: &dyn Runtime, rhs_only: bool) -> Result<Matrix> {
        let (n, d) = self.a.shape();
        let parts = part_count(n, 4096);
        let leaf = |index| {
            let (mut largest, rows) = (Matrix::zeros(1, self.width())?, part(n, parts, index));
            let (left, right) = largest.data.split_at_mut(d);
            let fault = |argument| {
                move |(i, column)| Error::NonFinite { argument, row: self.start + i, column }
            };
            let found = match &self.a {
                _ if rhs_only => None,
                Design::Dense(a) => scan(runtime, a, rows.clone(), left)?,
                Design::Sparse(a) => sparse::scan(a, rows.clone(), left),
            };
            found.map(fault("a")).map_or(Ok(()), Err)?;
            scan(runtime, &self.b, rows, right)?.map(fault("b")).map_or(Ok(largest), Err)
        };
        let merge = |mut left: Matrix, right: Matrix| {
            left.data.iter_mut().zip(right.data).for_each(|(a, b)| *a = a.max(b));
            Ok(left)
        };
        runtime.reduce(self.work(), parts, &leaf, &merge)
    }
}

/// Raises `largest` to each column's largest magnitude, or finds the first non-finite entry.
fn scan(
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

impl Source for Block<'_> {
    fn profile(&self) -> Profile {
        let (rows, cols) = self.a.shape();
        let (sparse_entries, epsilon, intercept) = match &self.a {
            Design::Dense(a) => (None, a.view.epsilon(), a.ones),
            Design::Sparse(a) => (Some(a.entry_count()), a.epsilon(), a.ones),
        };
        Profile {
            rows,
            cols,
            rhs: self.b.cols(),
            sparse_entries,
            epsilon,
            costly_reads: false,
            intercept,
        }
    }

    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scales: Option<&[f64]>,
    ) -> Result<Matrix> {
        let block = scales.map_or(Ok(*self), |scales| self.scaled(scales))?;
        let (b, (n, d)) = (&block.b, block.a.shape());
        match (request, &block.a) {
            (Request::Gram { single }, Design::Dense(a)) => gram(runtime, a, b, single),
            (Request::Gram { .. }, Design::Sparse(a)) => sparse::gram(runtime, a, b),
            (Request::Triangle, _) => block.triangle(runtime),
            (Request::Magnitudes { rhs_only }, _) => block.magnitudes(runtime, rhs_only),
            (Request::Gradient { x, residual }, a) => {
                let (with_rhs, careful) =
                    (residual != Residual::WithoutRhs, residual == Residual::Careful);
                let fits = x.rows == d && (!with_rhs || x.cols == b.cols());
                require!(fits, "x", "has shape {:?}, which does not fit the problem", x.shape());
                match a {
                    Design::Dense(a) => {
                        gradient::gradient(runtime, a, with_rhs.then_some(b), x, careful)
                    }
                    Design::Sparse(a) => {
                        sparse::gradient(runtime, a, with_rhs.then_some(b), x, careful)
                    }
                }
            }
            (Request::Sketch(sketch), a) => {
                require_rows_within(sketch.spec(), n, block.start)?;
                let m = sketch.shape().0;
                let mut out = Matrix::zeros(m, block.width())?;
                let (left, right) = out.data.split_at_mut(m * d);
                match a {
                    Design::Dense(a) => sketch.accumulate(runtime, a, block.start, left)?,
                    Design::Sparse(a) => sketch.accumulate_sparse(runtime, a, block.start, left)?,
                }
                sketch.accumulate(runtime, b, block.start, right)?;
                Ok(out)
            }
        }
    }

    fn sample(&self, count: usize) -> Result<Option<Matrix>> {
        // Runs of rows, since one row of a column-major matrix costs as much to fetch as eight.
        const RUN: usize = 8;
        let (Design::Dense(a), runs) = (&self.a, count.div_ceil(RUN)) else { return Ok(None) };
        if runs == 0 || runs * RUN > a.rows() {
            return Ok(None);
        }
        let mut rows = Matrix::zeros(self.width(), runs * RUN)?;
        for (run, target) in rows.data.chunks_mut(RUN * self.width().max(1)).enumerate() {
            let first = part(a.rows(), runs, run).start;
            a.row_range(first..first + RUN).load_rows(target, self.width());
            self.b.row_range(first..first + RUN).load_rows(&mut target[a.cols()..], self.width());
        }
        Ok(Some(rows))
    }
}
