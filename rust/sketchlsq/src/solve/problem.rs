//! A source with its ridge penalty, brought into a range where squares neither overflow nor vanish.

use super::setback::{Attempt, Setback};
use crate::error::{Error, Result};
use crate::exec::runtime::Runtime;
use crate::linalg::vector::norm;
use crate::matrix::Matrix;
use crate::source::{Columns, Profile, Request, Residual, Source};

/// Column norms that need no rescaling.
pub const WORKING_RANGE: std::ops::RangeInclusive<f64> = 1e-60..=1e60;

pub struct Problem<'a> {
    pub runtime: &'a dyn Runtime,
    pub source: &'a dyn Source,
    pub profile: Profile,
    pub ridge: f64,
    /// Powers of two on the columns of [A b]. Everything but [`Problem::restore`] sees scaled data.
    pub scales: Option<Vec<f64>>,
    /// Each column's largest magnitude, once a read has given cause to look.
    magnitudes: Option<Vec<f64>>,
}

impl<'a> Problem<'a> {
    pub fn new(runtime: &'a dyn Runtime, source: &'a dyn Source, ridge: f64) -> Self {
        Self { runtime, source, profile: source.profile(), ridge, scales: None, magnitudes: None }
    }

    /// Reads, and checks the shape of the answer: a source may be another program's code.
    pub fn read(&self, request: Request<'_>) -> Result<Matrix> {
        let Profile { rows: n, cols: d, rhs: k, .. } = self.profile;
        let answer = self.source.read(self.runtime, request, self.scales.as_deref())?;
        self.runtime.count_read();

        let expected = match request {
            Request::Gram(_) => (d + 1, d + k),
            Request::Sketch(sketch) => (sketch.shape().0, d + k),
            Request::Triangle => (n.min(d + 1), d + k),
            Request::Gradient { x, .. } => (d + 1, x.cols),
            Request::Magnitudes(_) => (1, d + k),
        };
        let wrong = Error::Numerical("a changed shape while it was being read");
        if answer.shape() == expected { Ok(answer) } else { Err(wrong) }
    }

    /// A Gram matrix, sketch or triangle in the working range.
    ///
    /// Non-finite data and extreme scales both show in the answer, so good data is read only once.
    pub fn summary(&mut self, request: Request<'_>) -> Attempt<Matrix> {
        let d = self.profile.cols;
        loop {
            let summary = self.read(request)?;
            let norms = Vec::from_iter((0..summary.cols).map(|j| match request {
                Request::Gram(_) => summary[(j.min(d), j)].sqrt(),
                _ => norm(summary.col(j)),
            }));
            if norms.iter().all(|norm| WORKING_RANGE.contains(norm)) {
                return Ok(summary);
            }

            // Look at the entries, once, and read again if that changes their scales.
            if self.magnitudes.is_none() {
                self.equilibrate(Columns::All)?;
                if self.scales.is_some() {
                    continue;
                }
            }

            // A column of zeros is fine, unless A has something there.
            let present = |j: usize| self.magnitudes.as_ref().is_some_and(|all| all[j] > 0.0);
            let lost = |j: usize| norms[j] == 0.0 && present(j) && self.penalty_root(j) == 0.0;
            let usable = norms.iter().all(|norm| norm.is_finite()) && !(0..d).any(lost);
            return if usable { Ok(summary) } else { Err(Setback::LostColumn) };
        }
    }

    /// Looks at every entry, and scales the columns of extreme size.
    pub fn equilibrate(&mut self, columns: Columns) -> Result<()> {
        let (d, earlier) = (self.profile.cols, self.scales.take());
        let magnitudes = self.read(Request::Magnitudes(columns))?.data;
        let scale = |j: usize| {
            if columns == Columns::Rhs && j < d {
                return earlier.as_ref().map_or(1.0, |scales| scales[j]);
            }
            let size = magnitudes[j].max(if j < d { self.penalty_root(j) } else { 0.0 });
            let moderate = size == 0.0 || (1e-50..1e50).contains(&size);
            if moderate { 1.0 } else { libm::scalbn(1.0, -libm::ilogb(size).clamp(-1000, 1000)) }
        };

        let scales = Vec::from_iter((0..magnitudes.len()).map(scale));
        self.scales = scales.iter().any(|&scale| scale != 1.0).then_some(scales);
        self.magnitudes = Some(magnitudes);
        Ok(())
    }

    pub fn scale(&self, column: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales[column])
    }

    pub fn is_intercept(&self, column: usize) -> bool {
        self.profile.intercept && column + 1 == self.profile.cols
    }

    /// The entry that the penalty's own row has in this column.
    pub fn penalty_root(&self, column: usize) -> f64 {
        if self.is_intercept(column) { 0.0 } else { self.ridge.sqrt() * self.scale(column) }
    }

    /// `rows` of [A b] with the penalty's rows below them.
    pub fn with_penalty_rows(&self, rows: Matrix) -> Result<Matrix> {
        if self.ridge == 0.0 {
            return Ok(rows);
        }
        let entry = |i, j| if i == j { self.penalty_root(j) } else { 0.0 };
        rows.stacked(&Matrix::from_fn(self.profile.cols, rows.cols, entry)?)
    }

    /// Minus half the objective's gradient at each column of `x`, and the objective there.
    pub fn gradient(&self, x: &Matrix, residual: Residual) -> Result<(Matrix, Vec<f64>)> {
        let (d, answer) = (x.rows, self.read(Request::Gradient { x, residual })?);
        let mut gradient = answer.block(0..d, 0..x.cols)?;
        let mut objectives = Vec::from_iter((0..x.cols).map(|j| answer[(d, j)]));

        // The penalty's rows.
        for i in (0..d).filter(|_| self.ridge > 0.0) {
            let root = self.penalty_root(i);
            for (j, objective) in objectives.iter_mut().enumerate() {
                let term = root * x[(i, j)];
                gradient[(i, j)] -= root * term;
                *objective += term * term;
            }
        }
        Ok((gradient, objectives))
    }

    /// A solution and the roots of its objectives, in the caller's units.
    pub fn restore(&self, mut x: Matrix, objectives: &[f64]) -> Result<(Matrix, Vec<f64>)> {
        let d = x.rows;
        if let Some(scales) = &self.scales {
            for (j, column) in x.columns_mut().enumerate() {
                for (value, &scale) in column.iter_mut().zip(scales) {
                    *value = libm::scalbn(*value, libm::ilogb(scale) - libm::ilogb(scales[d + j]));
                }
            }
        }
        if !x.data.iter().all(|value| value.is_finite()) {
            return Err(Error::Numerical("the solution is too large for float64: rescale a or b"));
        }

        let roots =
            objectives.iter().enumerate().map(|(j, square)| square.sqrt() / self.scale(d + j));
        Ok((x, roots.collect()))
    }
}
