//! O(d) rows that stand for many: their weighted QR triangle, and their evenly weighted one.
//!
//! Streams and windows both build their problems by merging these, as in TSQR (Demmel, Grigori,
//! Hoemmen and Langou, 2012). Each knows only its own rows, so nothing outside a fit can affect it.

use super::block::Block;
use super::levels::Ranges;
use super::request::{Profile, Request, Scaling, Source, Weighting};
use super::summary::TRIANGLE_EPSILON;
use super::weights::{Observed, support};
use crate::error::{Result, require, require_size};
use crate::exec::runtime::Runtime;
use crate::linalg::stiff::with_exact_rank;
use crate::linalg::tsqr::{Reduction, reduce};
use crate::linalg::vector::{add_scaled, equilibrating_power, norm, scale};
use crate::matrix::Matrix;

/// The factor by which heavy rows may magnify the errors of ordinary QR in light rows. It leaves
/// those twelve digits.
const MOST_MAGNIFICATION: f64 = 1e4;

/// Rows of [A b] that stand for all those of a problem. They are not finite if those were not.
#[derive(Clone)]
pub struct ReducedRows {
    /// They have the Gram matrix of the weighted A, its products with b, and b's norms.
    pub rows: Matrix,
    /// The same with 1 for each weight that is not zero, if there were other weights. They show the
    /// rank that stiff weights hide.
    pub even_rows: Option<Matrix>,
    /// What is known of the original rows.
    pub origin: Origin,
}

/// Borrowed [`ReducedRows`], whose entries are stored by columns.
#[derive(Clone, Copy)]
pub(crate) struct ReducedView<'a> {
    pub shape: (usize, usize),
    pub rows: &'a [f64],
    pub even_rows: Option<&'a [f64]>,
    pub origin: &'a Origin,
}

/// What a reduction forgets about the rows of positive weight.
#[derive(Clone)]
pub struct Origin {
    /// How many there were.
    pub count: usize,
    /// As in [`Observed`].
    pub effective: f64,
    /// The relative precision of A's entries.
    pub epsilon: f64,
    /// The least and the greatest root of a weight.
    pub roots: (f64, f64),
    /// Marks the columns that rounding to `f32` may have changed. It is empty if none was in `f32`.
    pub is_rounded: Vec<bool>,
    /// With an intercept, each column's level in these ranges was subtracted before reducing.
    pub ranges: Ranges,
}

impl Origin {
    /// That of no rows.
    pub(crate) fn nothing() -> Self {
        let (is_rounded, ranges) = (Vec::new(), Ranges::default());
        Self { count: 0, effective: 0.0, epsilon: 0.0, roots: (f64::MAX, 0.0), is_rounded, ranges }
    }

    /// With the marks on rounded columns in place of the precision in which the rows came.
    pub(crate) fn by_marks(&self) -> Self {
        Self { epsilon: f64::EPSILON, ..self.clone() }
    }

    fn of(runtime: &dyn Runtime, block: &Block<'_>, is_single: Option<&[bool]>) -> Result<Self> {
        let Observed { count, effective } = block.observed_rows()?;
        if count == 0 {
            return Ok(Self::nothing());
        }
        let (mut least, mut most) = Self::nothing().roots;
        for &root in block.roots().unwrap_or(&[1.0]).iter().filter(|&&root| root > 0.0) {
            (least, most) = (least.min(root), most.max(root));
        }
        let is_rounded = block.rounded_columns(runtime, is_single)?;
        let (epsilon, ranges) = (block.profile().epsilon, Ranges::of(runtime, block)?);
        Ok(Self { count, effective, epsilon, roots: (least, most), is_rounded, ranges })
    }

    fn add(&mut self, other: &Self) {
        self.epsilon = self.epsilon.max(other.epsilon);
        if self.count == 0 {
            self.ranges = other.ranges.clone();
        } else if other.count > 0 && !self.ranges.is_empty() {
            self.ranges = self.ranges.and(&other.ranges, self.epsilon);
        }
        self.count = self.count.saturating_add(other.count);
        let most = self.roots.1.max(other.roots.1);
        if most > 0.0 {
            let share = |part: &Self| part.effective * (part.roots.1 / most).powi(2);
            self.effective = share(self) + share(other);
        }
        self.roots = (self.roots.0.min(other.roots.0), most);
        self.is_rounded.resize(self.is_rounded.len().max(other.is_rounded.len()), false);
        self.is_rounded
            .iter_mut()
            .zip(&other.is_rounded)
            .for_each(|(ours, theirs)| *ours |= theirs);
    }

    fn spread(&self) -> f64 {
        self.roots.1 / self.roots.0
    }
}

impl ReducedRows {
    /// For unweighted `rows` of which nothing else is known.
    pub(crate) fn bare(rows: Matrix) -> Self {
        Self { rows, even_rows: None, origin: Origin::nothing() }
    }

    /// `is_single` marks the columns of `block` that were widened from `f32`.
    pub(crate) fn of(
        runtime: &dyn Runtime,
        block: &Block<'_>,
        is_single: Option<&[bool]>,
    ) -> Result<Self> {
        Self::by(runtime, block, is_single, |block| {
            block.read(runtime, Request::Triangle(Reduction::Cholesky), Scaling::default())
        })
    }

    /// The same, where `triangle_of` takes the place of ordinary QR.
    pub(crate) fn by(
        runtime: &dyn Runtime,
        block: &Block<'_>,
        is_single: Option<&[bool]>,
        triangle_of: impl Fn(&Block<'_>) -> Result<Matrix>,
    ) -> Result<Self> {
        let (origin, d) = (Origin::of(runtime, block, is_single)?, block.profile().cols);
        let (rows, even_rows) = origin.ranges.subtracted(runtime, block, |block| {
            let plain = triangle_of(block)?;
            if origin.count == 0 || origin.roots == (1.0, 1.0) {
                return Ok((plain, None));
            }
            let support = support(block.roots().unwrap_or_default())?;
            let even = triangle_of(&block.weighted(Some(&support)))?;
            let stiffly = |scales: &[f64]| {
                let scaling = Scaling { columns: Some(scales), rows: Weighting::Given };
                block.read(runtime, Request::Triangle(Reduction::Stiff), scaling)
            };
            Ok((stable_by_rows(plain, &even, &origin, d, stiffly)?, Some(even)))
        })?;
        Ok(Self { rows, even_rows, origin })
    }

    pub(crate) fn view(&self) -> ReducedView<'_> {
        ReducedView {
            shape: self.rows.shape(),
            rows: &self.rows.data,
            even_rows: self.even_rows.as_ref().map(|even| &even.data[..]),
            origin: &self.origin,
        }
    }

    /// The rows of all the `parts`, of which there is at least one. A has `d` columns.
    pub(crate) fn stacked(
        runtime: &dyn Runtime,
        parts: &[ReducedView<'_>],
        d: usize,
    ) -> Result<Self> {
        let mut origin = Origin::nothing();
        parts.iter().for_each(|part| origin.add(part.origin));
        let mut all = Self::stacked_with_origin(parts, d, origin)?;
        if all.origin.spread() <= MOST_MAGNIFICATION {
            return Ok(all);
        }

        // A part whose own weights are alike has had ordinary QR. If it is deficient, its rounding
        // errors could outweigh the lighter rows that complete the rank.
        let mut top = 0;
        for part in parts {
            let own = top..top + part.shape.0;
            if part.origin.spread() <= MOST_MAGNIFICATION
                && let Some(exact) =
                    with_exact_rank(runtime, all.rows.block(own.clone(), 0..all.rows.cols)?, d)?
            {
                for (j, column) in all.rows.columns_mut().enumerate() {
                    column[own.clone()].copy_from_slice(exact.col(j));
                }
            }
            top = own.end;
        }
        Ok(all)
    }

    /// Each part gets the levels of `origin`, by a multiple of the intercept's column.
    fn stacked_with_origin(parts: &[ReducedView<'_>], d: usize, origin: Origin) -> Result<Self> {
        let (height, width) = (parts.iter().map(|part| part.shape.0).sum(), parts[0].shape.1);
        let stack = |weighting: Weighting| {
            let (mut all, mut top) = (Matrix::zeros(height, width)?, 0);
            for part in parts {
                let entries = match (weighting, part.even_rows) {
                    (Weighting::Equal, Some(even)) => even,
                    _ => part.rows,
                };
                let own = |j: usize| &entries[j * part.shape.0..][..part.shape.0];
                for (j, column) in all.columns_mut().enumerate() {
                    let column = &mut column[top..top + part.shape.0];
                    column.copy_from_slice(own(j));
                    let change = part.origin.ranges.level(j) - origin.ranges.level(j);
                    if change != 0.0 {
                        add_scaled(column, change, own(d - 1));
                    }
                }
                top += part.shape.0;
            }
            Ok(all)
        };
        let has_weights = parts.iter().any(|part| part.even_rows.is_some());
        let even_rows: Option<Result<_>> = has_weights.then(|| stack(Weighting::Equal));
        Ok(Self { rows: stack(Weighting::Given)?, even_rows: even_rows.transpose()?, origin })
    }

    pub(crate) fn even(&self) -> &Matrix {
        self.even_rows.as_ref().unwrap_or(&self.rows)
    }

    /// One triangle for all the `parts`.
    pub(crate) fn merged(
        runtime: &dyn Runtime,
        parts: &[ReducedView<'_>],
        d: usize,
    ) -> Result<Self> {
        let Self { rows, even_rows, origin } = Self::stacked(runtime, parts, d)?;
        let plainly = |rows| reduce(runtime, rows, d, Reduction::Householder);
        let Some(even) = even_rows.map(plainly).transpose()? else {
            return Ok(Self { rows: plainly(rows)?, even_rows: None, origin });
        };
        let rows = stable_by_rows(plainly(rows.copy()?)?, &even, &origin, d, |scales| {
            let mut scaled = rows;
            scaled.columns_mut().zip(scales).for_each(|(column, &by)| scale(column, by));
            reduce(runtime, scaled, d, Reduction::Stiff)
        })?;
        Ok(Self { rows, even_rows: Some(even), origin })
    }

    /// The same rows, as a solve wants them: a constant column gets its level back.
    pub(crate) fn with_constants(&self, d: usize) -> Result<Self> {
        let ranges = self.origin.ranges.varying(self.origin.epsilon);
        Self::stacked_with_origin(&[self.view()], d, Origin { ranges, ..self.origin.clone() })
    }

    /// Refuses stored rows that are not for `d` unknowns and this `width` of [A b].
    pub(crate) fn check_shape(&self, d: usize, width: usize) -> Result<()> {
        let cols = self.rows.cols;
        require_size!(cols, width, "other", "has {cols} columns in a and b, not {width}");
        let Origin { is_rounded, ranges, .. } = &self.origin;
        let is_whole = self.even().shape() == self.rows.shape()
            && (is_rounded.is_empty() || is_rounded.len() == d)
            && (ranges.is_empty() || ranges.0.len() + 1 == d);
        require!(is_whole, "other", "its parts differ in shape");
        Ok(())
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.rows.is_finite() && self.even_rows.as_ref().is_none_or(Matrix::is_finite)
    }

    /// As rows of this `origin`. With `intercept`, no penalty or norm counts A's last column.
    pub(crate) fn source_with<'a>(
        &'a self,
        origin: &'a Origin,
        d: usize,
        intercept: bool,
    ) -> Result<impl Source + 'a> {
        let (given, even) =
            (Block::split(self.rows.view(), d, 0)?, Block::split(self.even().view(), d, 0)?);
        Ok(Reduced { given, even, origin, intercept })
    }
}

/// The `plain` triangle of ordinary QR, unless heavy rows have cost the light ones their digits.
///
/// `stiffly` reduces the rows again with row and column pivoting, after it has multiplied the
/// columns by the given powers of two. Those give the `even` rows columns of like norm.
fn stable_by_rows(
    plain: Matrix,
    even: &Matrix,
    origin: &Origin,
    d: usize,
    stiffly: impl FnOnce(&[f64]) -> Result<Matrix>,
) -> Result<Matrix> {
    // The spread of the weights bounds the magnification.
    if origin.spread() <= MOST_MAGNIFICATION || plain.rows < d || !plain.is_finite() {
        return Ok(plain);
    }
    let power = |j: usize| if j < d { equilibrating_power(norm(even.col(j))) } else { 1.0 };
    let scales = Vec::from_iter((0..plain.cols).map(power));

    // The pivots measure it. A column of zeros has nothing to lose.
    let (mut least, mut most) = (f64::INFINITY, 0.0);
    for (j, by) in scales[..d].iter().enumerate() {
        let column_norm = norm(plain.col(j));
        if column_norm > 0.0 {
            (least, most) = (least.min(by * plain[(j, j)].abs()), f64::max(most, by * column_norm));
        }
    }
    if most <= MOST_MAGNIFICATION * least {
        return Ok(plain);
    }
    let mut rows = stiffly(&scales)?;
    rows.columns_mut().zip(&scales).for_each(|(column, by)| scale(column, 1.0 / by));
    Ok(rows)
}

struct Reduced<'a> {
    given: Block<'a>,
    even: Block<'a>,
    origin: &'a Origin,
    intercept: bool,
}

impl Source for Reduced<'_> {
    fn profile(&self) -> Profile {
        let (epsilon, summarised_rows) =
            (self.origin.epsilon.max(TRIANGLE_EPSILON), Some(self.origin.count));
        Profile { epsilon, summarised_rows, intercept: self.intercept, ..self.given.profile() }
    }

    fn read(
        &self,
        runtime: &dyn Runtime,
        request: Request<'_>,
        scaling: Scaling<'_>,
    ) -> Result<Matrix> {
        let block = if scaling.rows == Weighting::Equal { &self.even } else { &self.given };
        block.read(runtime, request, scaling)
    }

    fn observed_rows(&self) -> Result<Observed> {
        Ok(Observed { count: self.origin.count, effective: self.origin.effective })
    }

    fn weight_spread(&self) -> f64 {
        self.origin.spread()
    }
}
