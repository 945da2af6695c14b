//! What a tensor sketch offers beside a plain one, and the numbering of a product's entries.

use crate::error::{Error, Result, require};
use crate::exec::memory;
use crate::exec::runtime::{Runtime, callers_pool};
use crate::matrix::{Element, Matrix, MatrixView, Output};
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
    require!(
        widths.iter().all(|&width| width == widths[0]),
        "factors",
        "need equal numbers of columns, not {widths:?}"
    );
    let mut out = memory::zero_matrix(m, widths[0])?;
    let work = widths[0].saturating_mul(m + dims.iter().sum::<usize>());
    runtime.for_each(work, out.chunks_mut(m * PANEL).enumerate(), |(number, out)| {
        let cols = number * PANEL..number * PANEL + out.len() / m;
        let panels = Vec::from_iter(factors.iter().map(|factor| factor.col_range(cols.clone())));
        sketch.khatri_rao(runtime, &panels, T::output(out))
    })?;
    Ok(out)
}

fn require_heights(dims: &[usize], factors: &[MatrixView<'_>]) -> Result<()> {
    let heights = Vec::from_iter(factors.iter().map(|factor| factor.shape().0));
    require!(
        heights == dims,
        "factors",
        "have {heights:?} rows, but the sketch's dims are {dims:?}"
    );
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
