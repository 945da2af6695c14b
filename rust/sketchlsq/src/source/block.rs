//! Rows held in memory: a whole problem, or one block of a larger one.

use std::borrow::Cow;
use std::ops::Range;

use super::magnitudes::{scan_dense, scan_sparse};
use super::request::{Columns, Design, Profile, Request, Residual, Scaling, Source, Weighting};
use super::weights::Observed;
use super::{compensated, fractions, gradient, sparse, weights};
use crate::error::{Error, Result, require, require_size};
use crate::exec::partition::{part, part_count};
use crate::exec::runtime::Runtime;
use crate::linalg::cholesky_qr::cholesky_qr;
use crate::linalg::gram::gram;
use crate::linalg::tsqr::{Reduction, tsqr};
use crate::linalg::vector::spread;
use crate::matrix::{Matrix, MatrixView, Operand, Output, Precision};
use crate::sketch::{Sketch, require_rows_within};

/// Rows `start..` of [A b].
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub(super) a: Design<'a>,
    pub(super) b: Operand<'a>,
    start: usize,
}

impl<'a> Block<'a> {
    /// `roots` comes from `weight_roots`. With `intercept`, A gains a last column of ones.
    pub fn new(
        mut a: Design<'a>,
        b: MatrixView<'a>,
        roots: Option<&'a [f64]>,
        intercept: bool,
        start: usize,
    ) -> Result<Self> {
        let n = a.shape().0;
        require_size!(b.shape().0, n, "b", "has {} rows, but a has {n}", b.shape().0);
        let weights = roots.map_or(n, <[f64]>::len);
        require_size!(weights, n, "weights", "has {weights} entries, but a has {n} rows");
        match &mut a {
            Design::Dense(a) => a.ones = intercept,
            Design::Sparse(a) => a.ones = intercept,
        }
        Ok(Self { a, b: b.into(), start }.weighted(roots))
    }

    /// [A b] as one matrix, where A has `d` columns.
    pub(crate) fn split(both: MatrixView<'a>, d: usize, start: usize) -> Result<Self> {
        Self::new(
            both.col_range(0..d).into(),
            both.col_range(d..both.shape().1),
            None,
            false,
            start,
        )
    }

    /// Writes these rows of [A b] one after another.
    pub(crate) fn load_rows(
        &self,
        runtime: &dyn Runtime,
        rows: Range<usize>,
        tile: &mut [f64],
    ) -> Result<()> {
        let (d, width) = (self.a.shape().1, self.width());
        match &self.a {
            Design::Dense(a) => a.row_range(rows.clone()).load_rows(tile, width),
            Design::Sparse(a) => a.for_rows(runtime, rows.clone(), |i, entries| {
                let row = &mut tile[(i - rows.start) * width..][..d];
                row.fill(0.0);
                entries.iter().for_each(|&(j, value)| row[j] += value);
            })?,
        }
        self.b.row_range(rows).load_rows(&mut tile[d..], width);
        Ok(())
    }

    /// The square roots of its weights.
    pub(crate) fn roots(&self) -> Option<&'a [f64]> {
        self.b.roots
    }

    /// The `given` marks on columns that were widened from `f32`. If A is in `f32`, all are marked.
    pub(crate) fn single_columns<'m>(&self, given: Option<&'m [bool]>) -> Option<Cow<'m, [bool]>> {
        let Profile { cols, epsilon, .. } = self.profile();
        let all = || (epsilon == Precision::Single.epsilon()).then(|| vec![true; cols].into());
        given.map(Cow::from).or_else(all)
    }

    /// Of those, the columns that rounding may have changed. It is empty if none was in `f32`.
    pub(crate) fn rounded_columns(
        &self,
        runtime: &dyn Runtime,
        given: Option<&[bool]>,
    ) -> Result<Vec<bool>> {
        match self.single_columns(given) {
            Some(is_single) => (self as &dyn Source).rounded_columns(runtime, &is_single),
            None => Ok(Vec::new()),
        }
    }

    /// The relative precision of b's entries.
    pub(crate) fn rhs_epsilon(&self) -> f64 {
        self.b.view.precision().epsilon()
    }

    /// The rows of `a`, with no right-hand sides.
    pub(crate) fn of(a: Operand<'a>) -> Self {
        Self { a: Design::Dense(a), b: Operand { scales: None, ..a }.col_range(0..0), start: 0 }
    }

    /// The whole of a `source` that is in memory.
    pub(crate) fn of_source(source: &'a dyn Source) -> Option<Self> {
        source.in_memory().map(|(a, b)| Self { a, b, start: 0 })
    }

    /// The same rows, with other `roots` of weights.
    pub(crate) fn weighted(mut self, roots: Option<&'a [f64]>) -> Self {
        match &mut self.a {
            Design::Dense(a) => a.roots = roots,
            Design::Sparse(a) => a.roots = roots,
        }
        self.b.roots = roots;
        self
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
            Design::Sparse(a) => a.add_to(rows.clone(), &mut matrix)?,
        }
        let right = &mut matrix.data[rows.len() * self.a.shape().1..];
        self.b.row_range(rows.clone()).load_columns(right, rows.len());
        Ok(matrix)
    }

    fn sketch(&self, runtime: &dyn Runtime, sketch: &dyn Sketch) -> Result<Matrix> {
        let ((n, d), m) = (self.a.shape(), sketch.shape().0);
        require_rows_within(sketch.spec(), n, self.start)?;

        let mut out = Matrix::zeros(m, self.width())?;
        let (left, right) = out.data.split_at_mut(m * d);
        match &self.a {
            Design::Dense(a) => sketch.accumulate(runtime, a, self.start, Output::F64(left))?,
            Design::Sparse(a) => sketch.accumulate_sparse(runtime, a, self.start, left)?,
        }
        sketch.accumulate(runtime, &self.b, self.start, Output::F64(right))?;
        Ok(out)
    }

    fn gradient(&self, runtime: &dyn Runtime, x: &Matrix, residual: Residual) -> Result<Matrix> {
        if residual == Residual::CompensatedHomogeneous {
            let zeros = MatrixView::strided(&[0.0_f64], self.b.rows(), x.cols, 0, 0)?;
            let block = Self { b: zeros.into(), ..*self }.weighted(self.roots());
            return block.gradient(runtime, x, Residual::Compensated);
        }
        let any_width = residual == Residual::Homogeneous;
        let fits = x.rows == self.a.shape().1 && (any_width || x.cols == self.b.cols());
        require!(fits, "x", "has shape {:?}, which does not fit the problem", x.shape());
        let b = (residual == Residual::Plain).then_some(&self.b);
        match (&self.a, residual) {
            (Design::Dense(a), Residual::Compensated) => compensated::dense(runtime, a, &self.b, x),
            (Design::Sparse(a), Residual::Compensated) => {
                compensated::sparse(runtime, a, &self.b, x)
            }
            (Design::Dense(a), _) => gradient::gradient(runtime, a, b, x),
            (Design::Sparse(a), _) => sparse::gradient(runtime, a, b, x),
        }
    }

    fn magnitudes(&self, runtime: &dyn Runtime, columns: Columns) -> Result<Matrix> {
        let (n, d) = self.a.shape();
        let parts = part_count(n, 4096);
        let leaf = |index| {
            let (mut largest, rows) = (Matrix::zeros(1, self.width())?, part(n, parts, index));
            let (left, right) = largest.data.split_at_mut(d);
            let fault = |argument| {
                move |(i, column)| Error::NonFinite { argument, row: self.start + i, column }
            };
            let found = match &self.a {
                _ if columns == Columns::Rhs => None,
                Design::Dense(a) => scan_dense(runtime, a, rows.clone(), left)?,
                Design::Sparse(a) => scan_sparse(a, rows.clone(), left)?,
            };
            found.map(fault("a")).map_or(Ok(()), Err)?;
            scan_dense(runtime, &self.b, rows, right)?.map(fault("b")).map_or(Ok(largest), Err)
        };
        let merge = |mut left: Matrix, right: Matrix| {
            left.data.iter_mut().zip(right.data).for_each(|(a, b)| *a = a.max(b));
            Ok(left)
        };
        runtime.reduce(self.work(), parts, &leaf, &merge)
    }
}

impl Source for Block<'_> {
    fn profile(&self) -> Profile {
        let (rows, cols) = self.a.shape();
        let (sparse_entries, epsilon, intercept) = match &self.a {
            Design::Dense(a) => (None, a.view.precision().epsilon(), a.ones),
            Design::Sparse(a) => (Some(a.entry_count()), a.precision().epsilon(), a.ones),
        };
        Profile {
            rows,
            cols,
            rhs: self.b.cols(),
            sparse_entries,
            epsilon,
            summarised_rows: None,
            costly_reads: false,
            is_matrix_free: false,
            answers_every_request: true,
            intercept,
        }
    }

    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix> {
        let scaling = match request {
            Request::Fractions => Scaling { columns: None, rows: Weighting::Equal },
            _ => scaling,
        };
        let mut block = scaling.columns.map_or(Ok(*self), |scales| self.scaled(scales))?;
        let support;
        if let (Weighting::Equal, Some(roots)) = (scaling.rows, self.b.roots) {
            support = weights::support(roots)?;
            block = block.weighted(Some(&support));
        }

        let (n, d) = block.a.shape();
        match (request, &block.a) {
            (Request::Gram(precision), Design::Dense(a)) => gram(runtime, a, &block.b, precision),
            (Request::Gram(_), Design::Sparse(a)) => sparse::gram(runtime, a, &block.b),
            (Request::Sketch(sketch), _) => block.sketch(runtime, sketch),
            (Request::Triangle(reduction), a) => {
                if let (Reduction::Cholesky, Design::Dense(a)) = (reduction, a)
                    && let Some(triangle) = cholesky_qr(runtime, a, &block.b)?
                {
                    return Ok(triangle);
                }
                tsqr(runtime, (n, d, block.width()), reduction, &|rows| block.dense_rows(rows))
            }
            (Request::Gradient { x, residual }, _) => block.gradient(runtime, x, residual),
            (Request::Magnitudes(columns), _) => block.magnitudes(runtime, columns),
            (Request::Fractions, a) => fractions::count(runtime, a),
        }
    }

    fn weight_spread(&self) -> f64 {
        self.b.roots.map_or(1.0, spread)
    }

    fn observed_rows(&self) -> Result<Observed> {
        Ok(self.b.roots.map_or(Observed::alike(self.b.rows()), Observed::of))
    }

    fn sample(&self, runtime: &dyn Runtime, count: usize) -> Result<Option<Matrix>> {
        match &self.a {
            Design::Dense(a) if (1..=a.rows() / 2).contains(&count) => {
                a.sample_beside(runtime, &self.b, count).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn in_memory(&self) -> Option<(Design<'_>, Operand<'_>)> {
        Some((self.a, self.b))
    }
}
