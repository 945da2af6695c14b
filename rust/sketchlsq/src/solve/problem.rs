//! The problem as every route sees it:
//!
//! ```text
//! minimise ‖[A·C; Λ^½·C]·x − [b·c; 0]‖,
//! ```
//!
//! where Λ is the diagonal matrix of penalties. The diagonal C and the number c are powers of two.
//! They are 1 unless the data is so large or small that its squares would overflow or underflow.

use std::cell::Cell;

use crate::error::{Error, Result};
use crate::exec::memory::collected;
use crate::exec::runtime::Runtime;
use crate::linalg::vector::{equilibrating_power, norm};
use crate::matrix::{Csr, Matrix, Operand, Precision};
use crate::solve::failure::{Attempt, Failure};
use crate::solve::options::Options;
use crate::source::{
    Columns, Design, Observed, Profile, Request, Residual, Scaling, Source, Weighting,
};

/// Column norms that need no rescaling.
pub const WORKING_RANGE: std::ops::RangeInclusive<f64> = 1e-60..=1e60;

pub struct Problem<'a> {
    pub runtime: &'a dyn Runtime,
    pub source: &'a dyn Source,
    pub profile: Profile,
    /// The penalty λ that all columns share. It leaves no null space, and x in the row space of A.
    pub ridge: f64,
    /// Or one for each column. That implies neither property, so its rows are treated as rows of A.
    pub ridges: Option<&'a [f64]>,
    /// As in [`Options::single_columns`]. The others have the precision `profile.epsilon`.
    pub single_columns: Option<&'a [bool]>,
    pub weighting: Weighting,
    /// The diagonal of C, and then c for each column of b. Only [`Problem::restore`] undoes them.
    pub scales: Option<Vec<f64>>,

    /// Each column's largest magnitude, once [`Problem::equilibrate`] has run.
    magnitudes: Option<Vec<f64>>,
    /// The rows of positive weight, once they have been counted.
    observed: Cell<Option<Observed>>,
}

impl<'a> Problem<'a> {
    pub fn new(runtime: &'a dyn Runtime, source: &'a dyn Source, ridge: f64) -> Self {
        Self {
            runtime,
            source,
            profile: source.profile(),
            ridge,
            ridges: None,
            single_columns: None,
            weighting: Weighting::Given,
            scales: None,
            magnitudes: None,
            observed: Cell::new(None),
        }
    }

    /// With the penalty of `options`, which are checked against it.
    pub fn posed(
        runtime: &'a dyn Runtime,
        source: &'a dyn Source,
        options: &Options<'a>,
    ) -> Result<Self> {
        let mut problem = Self::new(runtime, source, options.ridge).with_ridges(options.ridges);
        options.check(&problem.profile)?;
        problem.single_columns = options.single_columns;
        // Marks take the place of the precision in which A happens to be stored.
        if options.single_columns.is_some()
            && problem.profile.epsilon == Precision::Single.epsilon()
        {
            problem.profile.epsilon = f64::EPSILON;
        }
        Ok(problem)
    }

    pub fn with_ridges(self, ridges: Option<&'a [f64]>) -> Self {
        Self { ridges, ..self }
    }

    /// A source that is not in memory reads its weights.
    pub fn observed_rows(&self) -> Result<Observed> {
        let observed = self.observed.get().map_or_else(|| self.source.observed_rows(), Ok)?;
        self.observed.set(Some(observed));
        Ok(observed)
    }

    pub fn is_penalised(&self) -> bool {
        self.ridge > 0.0 || self.ridges.is_some()
    }

    /// One pass. The shape of the answer is checked, since a source may be another program's code.
    pub fn read(&self, request: Request<'_>) -> Result<Matrix> {
        let Profile { rows: n, cols: d, rhs: k, .. } = self.profile;
        let scaling = Scaling { columns: self.scales.as_deref(), rows: self.weighting };
        let answer = self.source.read(self.runtime, request, scaling)?;
        self.runtime.count_read();

        let expected = match request {
            Request::Gram(_) => (d + 1, d + k),
            Request::Sketch(sketch) => (sketch.shape().0, d + k),
            Request::Triangle(_) => (n.min(d + 1), d + k),
            Request::Gradient { x, residual } if residual.is_compensated() => (2 * d + 1, x.cols),
            Request::Gradient { x, .. } => (d + 1, x.cols),
            Request::Magnitudes(_) => (1, d + k),
            Request::Fractions => (1, d),
        };
        let wrong = Error::Numerical("a changed shape while it was being read");
        if answer.shape() == expected { Ok(answer) } else { Err(wrong) }
    }

    /// A Gram matrix, sketch or triangle whose column norms are in the working range.
    ///
    /// Non-finite data and extreme scales both show in those norms, so good data needs one pass.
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

            // Scan the entries, once, and start again if that changes the scales.
            if self.magnitudes.is_none() {
                self.equilibrate(Columns::All)?;
                if self.scales.is_some() {
                    continue;
                }
            }

            // A column of zeros is an underflow if A has entries there.
            let present = |j: usize| self.magnitudes.as_ref().is_some_and(|all| all[j] > 0.0);
            let lost = |j: usize| norms[j] == 0.0 && present(j) && self.penalty_root(j) == 0.0;
            let usable = norms.iter().all(|norm| norm.is_finite()) && !(0..d).any(lost);
            return if usable { Ok(summary) } else { Err(Failure::OutOfRange) };
        }
    }

    /// Scans every entry, and scales by a power of two each column of extreme magnitude.
    pub fn equilibrate(&mut self, columns: Columns) -> Result<()> {
        let (d, earlier) = (self.profile.cols, self.scales.take());
        let magnitudes = self.read(Request::Magnitudes(columns))?.data;
        let scale = |j: usize| {
            if columns == Columns::Rhs && j < d {
                return earlier.as_ref().map_or(1.0, |scales| scales[j]);
            }
            let magnitude = magnitudes[j].max(if j < d { self.penalty_root(j) } else { 0.0 });
            let moderate = magnitude == 0.0 || (1e-50..1e50).contains(&magnitude);
            if moderate { 1.0 } else { equilibrating_power(magnitude) }
        };

        let scales = collected((0..magnitudes.len()).map(scale))?;
        self.scales = scales.iter().any(|&scale| scale != 1.0).then_some(scales);
        self.magnitudes = Some(magnitudes);
        Ok(())
    }

    /// A with its scales, if it is sparse, and b with its own.
    pub fn sparse(&self) -> Option<(Csr<'_>, Operand<'_>)> {
        let Some((Design::Sparse(mut a), mut b)) = self.source.in_memory() else { return None };
        (a.scales, b.scales) =
            self.scales.as_ref().map(|all| all.split_at(self.profile.cols)).unzip();
        Some((a, b))
    }

    /// A and b, if A is dense and in memory. Neither has the problem's own scales or weighting.
    pub fn dense(&self) -> Option<(Operand<'_>, Operand<'_>)> {
        let Some((Design::Dense(a), b)) = self.source.in_memory() else { return None };
        Some((a, b))
    }

    /// The same, if the problem has neither of those.
    pub fn dense_as_given(&self) -> Option<(Operand<'_>, Operand<'_>)> {
        self.dense().filter(|_| self.scales.is_none() && self.weighting == Weighting::Given)
    }

    /// The same data with no shared penalty.
    pub fn unpenalised(&self) -> Self {
        let (scales, observed) = (self.scales.clone(), self.observed.clone());
        Self { ridge: 0.0, scales, magnitudes: None, observed, ..*self }
    }

    /// The same data with no penalty at all, and every positive weight taken as 1.
    pub fn with_equal_weights(&self) -> Self {
        Self { weighting: Weighting::Equal, ridges: None, ..self.unpenalised() }
    }

    pub fn scale(&self, column: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales[column])
    }

    /// The largest scaled entry of this column, once `equilibrate` has looked.
    pub fn magnitude(&self, column: usize) -> f64 {
        self.magnitudes.as_ref().map_or(0.0, |all| all[column] * self.scale(column))
    }

    pub fn is_intercept(&self, column: usize) -> bool {
        self.profile.intercept && column + 1 == self.profile.cols
    }

    /// The entry that the penalty's own row has in this column.
    pub fn penalty_root(&self, column: usize) -> f64 {
        let ridge = self.ridges.map_or(self.ridge, |ridges| ridges[column]);
        if self.is_intercept(column) { 0.0 } else { ridge.sqrt() * self.scale(column) }
    }

    /// `rows` of [A b] below the penalty's rows.
    ///
    /// On top, √λⱼ is the pivot of column j, which keeps Householder QR accurate under a huge
    /// ridge.
    pub fn with_penalty_rows(&self, rows: Matrix) -> Result<Matrix> {
        if !self.is_penalised() {
            return Ok(rows);
        }
        let entry = |i, j| if i == j { self.penalty_root(j) } else { 0.0 };
        Matrix::from_fn(self.profile.cols, rows.cols, entry)?.stacked(&rows)
    }

    /// One pass for g = Aᵀr − Λx and the objective, at each column of `x`.
    pub fn gradient(&self, x: &Matrix, residual: Residual) -> Result<(Matrix, Vec<f64>)> {
        let (d, answer) = (x.rows, self.read(Request::Gradient { x, residual })?);
        let mut gradient = answer.block(0..d, 0..x.cols)?;
        if residual.is_compensated() {
            gradient = gradient.plus(answer.block(d + 1..2 * d + 1, 0..x.cols)?)?;
        }
        let mut objectives = Vec::from_iter((0..x.cols).map(|j| answer[(d, j)]));

        // The penalty's rows.
        for i in (0..d).filter(|_| self.is_penalised()) {
            let root = self.penalty_root(i);
            for (j, objective) in objectives.iter_mut().enumerate() {
                let term = root * x[(i, j)];
                gradient[(i, j)] -= root * term;
                *objective += term * term;
            }
        }
        Ok((gradient, objectives))
    }

    /// The power of two that takes entry (i, j) of x to the caller's units.
    pub fn exponent(&self, i: usize, j: usize) -> i32 {
        let of =
            |scales: &Vec<f64>| libm::ilogb(scales[i]) - libm::ilogb(scales[self.profile.cols + j]);
        self.scales.as_ref().map_or(0, of)
    }

    /// What the caller will hold for entry (i, j) of x, if it does not overflow.
    pub fn representable(&self, (i, j): (usize, usize), value: f64, precision: Precision) -> f64 {
        let exponent = self.exponent(i, j);
        let held = precision.round(libm::scalbn(value, exponent));
        if held.is_finite() { libm::scalbn(held, -exponent) } else { value }
    }

    /// A solution in the caller's units.
    pub fn restore(&self, mut x: Matrix) -> Result<Matrix> {
        for (j, column) in x.columns_mut().enumerate().filter(|_| self.scales.is_some()) {
            for (i, value) in column.iter_mut().enumerate() {
                *value = libm::scalbn(*value, self.exponent(i, j));
            }
        }
        if x.is_finite() {
            Ok(x)
        } else {
            Err(Error::Numerical("the solution is too large for float64: rescale a or b"))
        }
    }

    /// These column norms in the caller's units.
    pub fn unscaled_norms(&self, norms: &[f64]) -> Vec<f64> {
        norms.iter().enumerate().map(|(j, norm)| (norm / self.scale(j)).min(f64::MAX)).collect()
    }

    /// ‖b‖ for each right-hand side. It takes a pass unless b is in memory.
    pub fn rhs_norms(&self) -> Result<Vec<f64>> {
        let (d, k) = (self.profile.cols, self.profile.rhs);
        if let Some((_, mut b)) = self.source.in_memory() {
            b.scales = self.scales.as_ref().map(|all| &all[d..]);
            return (0..k).map(|j| Ok(norm(&b.col_range(j..j + 1).to_matrix()?.data))).collect();
        }
        if !self.profile.answers_every_request {
            return Ok(self.read(Request::Magnitudes(Columns::Rhs))?.data[d..].to_vec());
        }
        let (_, squares) = self.gradient(&Matrix::zeros(d, k)?, Residual::Plain)?;
        Ok(squares.into_iter().map(f64::sqrt).collect())
    }

    /// Returns to the data as it was given.
    pub fn forget_scales(&mut self) {
        (self.scales, self.magnitudes) = (None, None);
    }
}
