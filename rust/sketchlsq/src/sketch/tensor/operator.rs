//! What a tensor sketch offers beside a plain one, and the numbering of a product's entries.

use crate::error::{Error, Result, require};
use crate::exec::memory;
use crate::exec::runtime::{Runtime, callers_pool};
use crate::matrix::{Csr, CsrView, Element, Matrix, MatrixView, Output};
use crate::sketch::operator::Sketch;
use crate::sketch::spec::Spec;

/// A [`Sketch`] whose columns are numbered as in a Kronecker product: the last index runs fastest.
///
/// ```
/// use sketchlsq::{MatrixView, Sketch, TensorOperator, TensorSrht};
///
/// let sketch = TensorSrht::new(4, &[2, 3], 1)?;
/// let (x, y) = (MatrixView::column(&[1.0, 2.0]), MatrixView::column(&[1.0, 0.0, 3.0]));
/// let product = MatrixView::column(&[1.0, 0.0, 3.0, 2.0, 0.0, 6.0]);
/// assert_eq!(sketch.apply_kron(&[x, y])?, sketch.apply(product)?);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub trait TensorOperator: Sketch + TensorKernel {
    /// S · (A₁ ⊗ A₂ ⊗ …).
    ///
    /// ```
    /// # use sketchlsq::{MatrixView, TensorOperator, TensorSketch};
    /// let a = MatrixView::row_major(&[1.0; 12], 4, 3)?;
    /// assert_eq!(TensorSketch::new(8, &[4, 4], 1)?.apply_kron(&[a, a])?.shape(), (8, 9));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn apply_kron(&self, factors: &[MatrixView<'_>]) -> Result<Matrix> {
        kron_on(callers_pool()?, self, factors).map(|data| Matrix::of_height(self.shape().0, data))
    }

    /// Column j is the sketch of the Kronecker product of every factor's column j.
    ///
    /// ```
    /// # use sketchlsq::{MatrixView, TensorOperator, TensorSketch};
    /// let a = MatrixView::row_major(&[1.0; 12], 4, 3)?;
    /// assert_eq!(TensorSketch::new(8, &[4, 4], 1)?.apply_khatri_rao(&[a, a])?.shape(), (8, 3));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn apply_khatri_rao(&self, factors: &[MatrixView<'_>]) -> Result<Matrix> {
        khatri_rao_on(callers_pool()?, self, factors)
            .map(|data| Matrix::of_height(self.shape().0, data))
    }

    /// Column i is the sketch of x ⊗ x ⊗ …, for row i of `rows` as x, padded with zeros. The cost
    /// follows the stored entries and the result, and not the length of x.
    ///
    /// ```
    /// # use sketchlsq::{CsrView, MatrixView, TensorOperator, TensorSrht};
    /// let sketch = TensorSrht::new(4, &[3, 3], 1)?;
    /// let sparse = sketch.apply_powers(CsrView::new(1, 3, &[0, 1], &[2], &[5.0])?)?;
    /// assert_eq!(sparse, sketch.apply_kron(&[MatrixView::column(&[0.0, 0.0, 5.0]); 2])?);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn apply_powers(&self, rows: CsrView<'_>) -> Result<Matrix> {
        sparse_powers_on(callers_pool()?, self, &rows.0)
            .map(|data| Matrix::of_height(self.shape().0, data))
    }
}

/// The sealed half of [`TensorOperator`].
#[doc(hidden)]
pub trait TensorKernel: Sketch {
    /// Fills the column-major `out`. The shapes have been checked.
    fn kron(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: Output<'_>,
    ) -> Result<()>;

    /// Fills the few columns of `out`, on this thread. The shapes have been checked.
    fn khatri_rao(
        &self,
        runtime: &dyn Runtime,
        factors: &[MatrixView<'_>],
        out: Output<'_>,
    ) -> Result<()>;

    /// Fills a column of `out` for each of `rows`. The shapes have been checked.
    fn sparse_powers(&self, runtime: &dyn Runtime, rows: &Csr<'_>, out: Output<'_>) -> Result<()>;

    /// If each row is a product of one row of each factor's own transform, the numbers of those.
    fn factor_rows(&self) -> Option<&[Vec<usize>]> {
        None
    }
}

/// [`TensorOperator::apply_kron`] on a chosen runtime, in the arithmetic of `T`, by columns.
pub fn kron_on<T: Element, S: TensorKernel + ?Sized>(
    runtime: &dyn Runtime,
    sketch: &S,
    factors: &[MatrixView<'_>],
) -> Result<Vec<T>> {
    require_heights(&sketch.spec().dims, factors)?;
    let (m, mut widths) = (sketch.spec().rows, factors.iter().map(|factor| factor.shape().1));
    let bytes =
        widths.clone().fold((size_of::<T>() * m) as f64, |bytes, width| bytes * width as f64);
    let cols = widths.try_fold(1, usize::checked_mul).ok_or(Error::OutOfMemory { bytes })?;
    let mut out = memory::zero_matrix(m, cols)?;
    sketch.kron(runtime, factors, T::output(&mut out))?;
    Ok(out)
}

/// The same for [`TensorOperator::apply_khatri_rao`].
pub fn khatri_rao_on<T: Element, S: TensorKernel + ?Sized>(
    runtime: &dyn Runtime,
    sketch: &S,
    factors: &[MatrixView<'_>],
) -> Result<Vec<T>> {
    const PANEL: usize = 16;
    let Spec { rows: m, ref dims, .. } = *sketch.spec();
    require_heights(dims, factors)?;
    let widths = Vec::from_iter(factors.iter().map(|factor| factor.shape().1));
    for (place, &width) in widths.iter().enumerate() {
        require!(
            width == widths[0],
            "factors",
            { index: place, expected: widths[0], found: width },
            "need equal numbers of columns, not {widths:?}"
        );
    }
    let mut out = memory::zero_matrix(m, widths[0])?;
    let work = widths[0].saturating_mul(m + dims.iter().sum::<usize>());
    runtime.for_each(work, out.chunks_mut(m * PANEL).enumerate(), |(number, out)| {
        let cols = number * PANEL..number * PANEL + out.len() / m;
        let panels = Vec::from_iter(factors.iter().map(|factor| factor.col_range(cols.clone())));
        sketch.khatri_rao(runtime, &panels, T::output(out))
    })?;
    Ok(out)
}

/// The same for [`TensorOperator::apply_powers`].
pub fn sparse_powers_on<T: Element, S: TensorKernel + ?Sized>(
    runtime: &dyn Runtime,
    sketch: &S,
    rows: &Csr<'_>,
) -> Result<Vec<T>> {
    let (cols, least) = (rows.cols(), sketch.spec().dims.iter().copied().min().unwrap_or(0));
    require!(
        cols <= least,
        "rows",
        { expected: least, found: cols },
        "have {cols} entries, but the sketch takes {least}"
    );
    let mut out = memory::zero_matrix(sketch.spec().rows, rows.rows)?;
    sketch.sparse_powers(runtime, rows, T::output(&mut out))?;
    Ok(out)
}

/// Shares out `fill(state, a row's entries, its column of out)`. Each task has its own `state`.
pub(super) fn for_sparse_rows<T: Send, State>(
    runtime: &dyn Runtime,
    rows: &Csr<'_>,
    out: &mut [T],
    state: impl Fn() -> Result<State> + Sync,
    fill: impl Fn(&mut State, &[(usize, f64)], &mut [T]) -> Result<()> + Sync,
) -> Result<()> {
    const TASK: usize = 64;
    let m = (out.len() / rows.rows.max(1)).max(1);
    let work = out.len().saturating_add(rows.entry_count().saturating_mul(16));
    runtime.for_each(work, out.chunks_mut(m * TASK).enumerate(), |(task, out)| {
        let (mut state, mut entries) = (state()?, Vec::new());
        for (i, column) in (task * TASK..).zip(out.chunks_mut(m)) {
            runtime.check()?;
            rows.load_row(i, &mut entries)?;
            fill(&mut state, &entries, column)?;
        }
        Ok(())
    })
}

fn require_heights(dims: &[usize], factors: &[MatrixView<'_>]) -> Result<()> {
    let heights = Vec::from_iter(factors.iter().map(|factor| factor.shape().0));
    let cause = || format!("have {heights:?} rows, but the sketch's dims are {dims:?}");
    require!(
        heights.len() == dims.len(),
        "factors",
        { expected: dims.len(), found: heights.len() },
        "{}",
        cause()
    );
    for (place, (&height, &len)) in heights.iter().zip(dims).enumerate() {
        require!(
            height == len,
            "factors",
            { index: place, expected: len, found: height },
            "{}",
            cause()
        );
    }
    Ok(())
}

/// The (factor, index) pairs of position `flat` in a product of `lens`, last factor first.
pub(super) fn digits(mut flat: usize, lens: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    lens.iter().enumerate().rev().map(move |(factor, len)| {
        let index = flat % len;
        flat /= len;
        (factor, index)
    })
}

/// Cuts `rows` where the last index, of length `len`, starts again.
pub(super) fn fibres(
    rows: std::ops::Range<usize>,
    len: usize,
) -> impl Iterator<Item = std::ops::Range<usize>> {
    let numbers = rows.start / len..rows.end.div_ceil(len);
    numbers.map(move |number| (number * len).max(rows.start)..((number + 1) * len).min(rows.end))
}
