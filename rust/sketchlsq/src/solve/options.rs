//! What the caller asks for, and its checks.

use crate::error::{Result, require, require_size};
use crate::matrix::Precision;
use crate::sketch::Sketch;
use crate::source::Profile;

/// A route to the solution.
///
/// ```
/// use sketchlsq::{MatrixView, Method, Options, lstsq};
///
/// let a = MatrixView::column(&[1.0, 2.0]);
/// assert_eq!(lstsq(a, a, &Options::new().method(Method::Direct))?.method, Method::Direct);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The fastest route that delivers the accuracy asked for.
    #[default]
    Auto,
    /// Sketch once and solve the small problem. It meets `eps` with probability above 3/4.
    Sketch,
    /// Factor a sketch (or, under `Auto`, the Gram matrix) and iterate until the error is small
    /// enough.
    Precondition,
    /// QR of the whole matrix, or of its factors.
    Direct,
}

/// A family of sketches, for the solver to size and draw.
///
/// ```
/// let options = sketchlsq::Options::new().sketch(sketchlsq::SketchKind::Fjlt);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SketchKind {
    /// [`Srht`](crate::Srht).
    Srht,
    /// [`Fjlt`](crate::Fjlt).
    Fjlt,
    /// [`Srct`](crate::Srct).
    Srct,
    /// [`SparseSign`](crate::SparseSign), with eight entries a column.
    SparseSign,
}

/// One lower and one upper bound for each column.
#[derive(Clone, Copy, Debug)]
pub struct Bounds<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

impl Bounds<'_> {
    /// The number of this `precision` that is nearest to `value` within the bounds of column `i`.
    /// If they hold no such number, it is the nearest to them.
    pub fn round_into(self, i: usize, value: f64, precision: Precision) -> f64 {
        let (lower, upper) = (self.lower[i], self.upper[i]);
        let inside = value.max(lower).min(upper);
        if precision == Precision::Double || (inside as f32).is_infinite() {
            return inside;
        }
        let near = inside as f32;
        let choices = [near, near.next_up(), near.next_down()].map(f64::from);
        choices.into_iter().find(|it| (lower..=upper).contains(it)).unwrap_or(choices[0])
    }

    fn check(self, d: usize) -> Result<()> {
        for count in [self.lower.len(), self.upper.len()] {
            require_size!(count, d, "bounds", "have {count} entries, but a has {d} columns");
        }
        for (j, (&lower, &upper)) in self.lower.iter().zip(self.upper).enumerate() {
            let cause = if lower.is_nan() || upper.is_nan() {
                "hold NaN; use -inf or inf for no bound"
            } else if lower > upper {
                "are crossed: the lower exceeds the upper"
            } else {
                "leave no finite value"
            };
            let is_valid = lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
            require!(
                is_valid,
                "bounds",
                { index: j },
                "those of column {j}, ({lower:?}, {upper:?}), {cause}"
            );
        }
        Ok(())
    }
}

/// Options for [`lstsq`](crate::lstsq) and the other solvers. They are checked when used.
///
/// ```
/// let options = sketchlsq::Options::new().eps(0.1).ridge(1e-3).seed(7);
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Options<'a> {
    pub(crate) eps: Option<f64>,
    pub(crate) method: Method,
    pub(crate) sketch: Option<SketchKind>,
    pub(crate) operator: Option<&'a dyn Sketch>,
    pub(crate) sketch_size: Option<usize>,
    pub(crate) trials: Option<usize>,
    pub(crate) weights: Option<&'a [f64]>,
    pub(crate) ridge: f64,
    /// A penalty for each column, in place of `ridge`, which is then zero.
    pub(crate) ridges: Option<&'a [f64]>,
    pub(crate) bounds: Option<Bounds<'a>>,
    pub(crate) single_columns: Option<&'a [bool]>,
    pub(crate) rcond: Option<f64>,
    pub(crate) seed: u64,
    pub(crate) stderr: bool,
    /// Whether the caller gave no seed, and so cannot expect any one answer.
    pub(crate) is_unseeded: bool,
    /// Whether a dependence among `single_columns` counts even if b would pass the χ² test along
    /// it. A standard error needs a model that was not chosen by looking at b.
    pub(crate) ignores_b_for_rank: bool,
    /// Whether R will give standard errors, and so must not come from a sketch or from `f32`.
    pub(crate) needs_accurate_factor: bool,
    /// The format that the caller will hold x in.
    pub(crate) precision: Precision,
}

impl<'a> Options<'a> {
    /// Full precision by the fastest route, with seed 0.
    ///
    /// ```
    /// let options = sketchlsq::Options::new();
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    /// Accepts a residual up to 1 + `eps` times the optimum. `eps` is in (0, 1].
    ///
    /// ```
    /// let within_a_tenth = sketchlsq::Options::new().eps(0.1);
    /// ```
    pub fn eps(self, eps: f64) -> Self {
        Self { eps: Some(eps), ..self }
    }

    /// Chooses the route. One that cannot deliver gives way to [`Method::Direct`].
    ///
    /// ```
    /// let options = sketchlsq::Options::new().method(sketchlsq::Method::Precondition);
    /// ```
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Chooses the family of the sketch.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().sketch(sketchlsq::SketchKind::SparseSign);
    /// ```
    pub fn sketch(self, kind: SketchKind) -> Self {
        Self { sketch: Some(kind), ..self }
    }

    /// Uses this very operator as the sketch.
    ///
    /// ```
    /// let sketch = sketchlsq::Srht::new(200, 10_000, 7)?;
    /// let options = sketchlsq::Options::new().operator(&sketch);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn operator(self, operator: &'a dyn Sketch) -> Self {
        Self { operator: Some(operator), ..self }
    }

    /// Sets the number of rows of the sketch: at least the number of columns of A.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().sketch_size(2000);
    /// ```
    pub fn sketch_size(self, rows: usize) -> Self {
        Self { sketch_size: Some(rows), ..self }
    }

    /// With [`Method::Sketch`], keeps the best of this many sketches.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().method(sketchlsq::Method::Sketch).eps(0.1).trials(3);
    /// ```
    pub fn trials(self, trials: usize) -> Self {
        Self { trials: Some(trials), ..self }
    }

    /// Multiplies each squared residual by a weight. A row of weight zero is ignored.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().weights(&[1.0, 0.0, 2.5]);
    /// ```
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Adds `ridge`·‖x‖² to the objective.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().ridge(0.5);
    /// ```
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge, ridges: None, ..self }
    }

    /// Adds Σ `ridges[j]`·xⱼ² to the objective, in place of [`ridge`](Self::ridge). A zero leaves
    /// its coefficient unpenalised.
    ///
    /// ```
    /// let all_but_the_first = sketchlsq::Options::new().ridges(&[0.0, 0.5, 0.5]);
    /// ```
    pub fn ridges(self, ridges: &'a [f64]) -> Self {
        Self { ridge: 0.0, ridges: Some(ridges), ..self }
    }

    /// Requires `lower[j]` ≤ xⱼ ≤ `upper[j]`, where an infinite entry is no bound. It is for
    /// [`lstsq`](crate::lstsq) and [`lstsq_sparse`](crate::lstsq_sparse), which then give full
    /// precision from a dense d × d factor, and take neither a sketch nor `rcond`.
    ///
    /// ```
    /// use sketchlsq::{MatrixView, Options, lstsq};
    ///
    /// let a = MatrixView::row_major(&[1.0, 0.0, 0.0, 1.0, 0.0, 1.0], 3, 2)?;
    /// let not_negative = Options::new().bounds(&[0.0; 2], &[f64::INFINITY; 2]);
    /// let fit = lstsq(a, MatrixView::column(&[-1.0, 2.0, 4.0]), &not_negative)?;
    /// assert!(fit.x[(0, 0)] == 0.0 && (fit.x[(1, 0)] - 3.0).abs() < 1e-14);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn bounds(self, lower: &'a [f64], upper: &'a [f64]) -> Self {
        Self { bounds: Some(Bounds { lower, upper }), ..self }
    }

    /// Marks the columns of A that were `f32` before they were widened to go beside the others.
    ///
    /// Each column is then judged at its own precision: a dependence counts if rounding those could
    /// explain it, unless keeping it improves the fit by more than chance would. A column of whole
    /// numbers is exact. For [`kron_lstsq`](crate::kron_lstsq), mark the columns of one factor after
    /// another.
    ///
    /// ```
    /// use sketchlsq::{MatrixView, Options, lstsq};
    ///
    /// // A length in inches, and the same in centimetres, which was stored as `f32`.
    /// let row = |inches: f64| [inches, f64::from((2.54 * inches) as f32)];
    /// let a = [row(1.1), row(2.3), row(4.7)].concat();
    /// let (a, b) = (MatrixView::row_major(&a, 3, 2)?, MatrixView::column(&[1.1, 2.3, 4.7]));
    /// assert_eq!(lstsq(a, b, &Options::new())?.rank, 2);
    /// assert_eq!(lstsq(a, b, &Options::new().single_columns(&[false, true]))?.rank, 1);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn single_columns(self, is_single: &'a [bool]) -> Self {
        Self { single_columns: Some(is_single), ..self }
    }

    /// Drops singular values below `rcond` times the largest; zero or less means the unit roundoff.
    /// Without it, rank is decided on the matrix with its columns scaled to unit norm.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().rcond(1e-6);
    /// ```
    pub fn rcond(self, rcond: f64) -> Self {
        Self { rcond: Some(effective_rcond(rcond)), ..self }
    }

    /// Seeds the sketch. Python's `rng=seed` draws the same one.
    ///
    /// ```
    /// let options = sketchlsq::Options::new().seed(42);
    /// ```
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Asks a batch, groups, windows or an exact stream for the classical standard error of each
    /// coefficient. The other solvers refuse it, and so do these with a ridge.
    ///
    /// An error is NaN if the rows do not identify its coefficient, or leave no noise to judge it
    /// by. Rows of weight zero are not observations.
    ///
    /// ```
    /// use sketchlsq::{MatrixView, Options, lstsq_grouped};
    ///
    /// let (ones, b) = (MatrixView::column(&[1.0; 3]), MatrixView::column(&[1.0, 7.0, 3.0]));
    /// let (_, fits) = lstsq_grouped(ones, b, &["y", "x", "y"], &Options::new().stderr(true))?;
    /// let errors = fits.stderr.unwrap();
    /// assert!(errors[0].is_nan() && (errors[1] - 1.0).abs() < 1e-14);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn stderr(self, stderr: bool) -> Self {
        Self { stderr, ..self }
    }

    /// Whether nothing asks for a sketch.
    pub(crate) fn is_direct(&self) -> bool {
        matches!(self.method, Method::Auto | Method::Direct) && !self.names_a_sketch()
    }

    pub(crate) fn is_penalised(&self) -> bool {
        self.ridge > 0.0 || self.ridges.is_some()
    }

    pub(crate) fn ridge_of(&self, column: usize) -> f64 {
        self.ridges.map_or(self.ridge, |ridges| ridges[column])
    }

    /// The same, without anything that is borrowed.
    pub(crate) fn unborrowed(&self) -> Options<'static> {
        Options {
            operator: None,
            weights: None,
            ridges: None,
            bounds: None,
            single_columns: None,
            ..*self
        }
    }

    pub(crate) fn fixed_size(&self) -> Option<usize> {
        self.operator.map(|operator| operator.shape().0).or(self.sketch_size)
    }

    pub(crate) fn names_a_sketch(&self) -> bool {
        self.sketch.is_some() || self.fixed_size().is_some()
    }

    /// The argument that fixes the size of the sketch.
    fn sizing_argument(&self) -> &'static str {
        if self.operator.is_some() { "sketch" } else { "sketch_size" }
    }

    /// The checks that do not depend on the problem.
    pub(crate) fn check_values(&self) -> Result<()> {
        // Ranges.
        let (eps, trials) = (self.eps.unwrap_or(1.0), self.trials.unwrap_or(1));
        require!(eps > 0.0 && eps <= 1.0, "eps", "must be in (0, 1], not {eps}");
        for &ridge in self.ridges.unwrap_or(&[self.ridge]) {
            let is_valid = ridge >= 0.0 && ridge.is_finite();
            require!(is_valid, "ridge", "must be finite and not negative, not {ridge}");
        }
        let rcond = self.rcond.unwrap_or(0.0);
        require!(rcond < 1.0, "rcond", "must be below 1, not {rcond}");
        require!(trials >= 1, "trials", "must be at least 1");

        // Conflicts.
        let has_ridge =
            self.ridge > 0.0 || self.ridges.unwrap_or_default().iter().any(|&it| it > 0.0);
        require!(
            !(self.stderr && has_ridge),
            "stderr",
            "cannot go with a ridge, since the classical error is that of an unpenalised fit"
        );
        require!(
            !(self.stderr && self.eps.is_some()),
            "stderr",
            "needs an exact fit, and so no eps"
        );
        let conflicts = [
            (self.method == Method::Sketch, "method 'sketch'"),
            (self.method == Method::Precondition, "method 'precondition'"),
            (self.sketch.is_some() || self.operator.is_some(), "sketch"),
            (self.sketch_size.is_some(), "sketch_size"),
            (self.rcond.is_some(), "rcond"),
        ];
        for (is_given, name) in conflicts.into_iter().filter(|_| self.bounds.is_some()) {
            require!(
                !is_given,
                "bounds",
                "do not combine with {name}: they are solved for exactly"
            );
        }
        require!(
            trials == 1 || self.method == Method::Sketch,
            "trials",
            "applies only to method 'sketch'"
        );
        require!(
            trials == 1 || self.operator.is_none(),
            "trials",
            "needs new sketches, but sketch is a fixed operator"
        );
        require!(
            self.sketch.is_none() || self.operator.is_none(),
            "sketch",
            "cannot be both a kind and an operator"
        );
        let named = if self.sketch_size.is_some() { "sketch_size" } else { "sketch" };
        require!(
            self.method != Method::Direct || !self.names_a_sketch(),
            named,
            "has no use with method 'direct'"
        );
        let sized = self.eps.is_some() || self.fixed_size().is_some();
        require!(
            self.method != Method::Sketch || sized,
            "eps",
            "method 'sketch' needs eps, sketch_size or an operator"
        );
        if let (Some(size), Some(m)) = (self.sketch_size, self.fixed_size()) {
            require_size!(size, m, "sketch_size", "is {size}, but the operator has {m} rows");
        }
        Ok(())
    }

    /// The options that have an entry for each of A's `d` columns.
    pub(crate) fn check_columns(&self, d: usize) -> Result<()> {
        let count = self.single_columns.map_or(d, <[bool]>::len);
        require_size!(count, d, "single_columns", "has {count} entries, but a has {d} columns");
        let count = self.ridges.map_or(d, <[f64]>::len);
        require_size!(count, d, "ridge", "has {count} entries, but a has {d} columns");
        Ok(())
    }

    /// For an entry point, named by `what`, that cannot honour them.
    pub(crate) fn refuse_bounds(&self, what: &str) -> Result<()> {
        require!(self.bounds.is_none(), "bounds", "are for lstsq, and not for {what}");
        Ok(())
    }

    pub(crate) fn refuse_stderr(&self) -> Result<()> {
        require!(!self.stderr, "stderr", "is only for batches, groups, windows and streams");
        Ok(())
    }

    pub(crate) fn check(&self, profile: &Profile) -> Result<()> {
        self.check_values()?;
        self.refuse_stderr()?;
        self.bounds.map_or(Ok(()), |bounds| bounds.check(profile.cols))?;
        self.check_columns(profile.cols)?;
        if let Some((_, n)) = self.operator.map(Sketch::shape) {
            let rows = profile.rows;
            require_size!(n, rows, "sketch", "has {n} columns, but a has {rows} rows");
        }

        require_enough_rows(self, profile.cols)?;
        if let (Method::Sketch, Some(eps), Some(m)) = (self.method, self.eps, self.fixed_size()) {
            // Refused only if even the average sketch of this size would miss.
            let (d, n, m) = (profile.cols as f64, profile.rows as f64, m as f64);
            let hopeless = d * (1.0 - m / n) > (m - d) * eps * (2.0 + eps);
            require!(
                !hopeless,
                self.sizing_argument(),
                "{m} rows are too few for eps = {eps}; give only one of the two"
            );
        }
        Ok(())
    }
}

/// As in LAPACK's `dgelsd`, an `rcond` of zero or less means the unit roundoff.
pub fn effective_rcond(rcond: f64) -> f64 {
    if rcond <= 0.0 { f64::EPSILON / 2.0 } else { rcond }
}

/// Refuses a sketch or sample whose given size cannot determine `d` unknowns.
pub fn require_enough_rows(options: &Options<'_>, d: usize) -> Result<()> {
    let m = options.fixed_size().unwrap_or(usize::MAX);
    require!(m >= d.max(1), options.sizing_argument(), "{m} rows are too few for {d} unknowns");
    Ok(())
}
