//! Borrowed, strided input.

use faer::MatRef;

use super::precision::{Output, Precision, Values};
use crate::error::{Result, require};
use crate::exec::simd::Real;

/// The element types that can be read in place: `f32` and `f64`.
///
/// ```
/// fn transform<T: sketchlsq::Element>(x: &mut [T]) -> Result<(), sketchlsq::Error> {
///     sketchlsq::fwht(x, sketchlsq::Norm::Backward)
/// }
/// let mut x = [1.0_f32, 2.0];
/// transform(&mut x)?;
/// assert_eq!(x, [3.0, -1.0]);
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub trait Element: Real + Stored {}

impl Element for f32 {}
impl Element for f64 {}

/// The sealed half of [`Element`].
#[doc(hidden)]
pub trait Stored: Sized {
    fn entries(matrix: MatRef<'_, Self>) -> Entries<'_>;
    fn values(all: &[Self]) -> Values<'_>;
    fn output(all: &mut [Self]) -> Output<'_>;
    /// The view's entries, if they are of this type.
    fn of_view(view: MatrixView<'_>) -> Option<MatRef<'_, Self>>;
}

impl Stored for f32 {
    #[inline]
    fn entries(matrix: MatRef<'_, Self>) -> Entries<'_> {
        Entries::F32(matrix)
    }

    fn values(all: &[Self]) -> Values<'_> {
        Values::F32(all)
    }

    fn output(all: &mut [Self]) -> Output<'_> {
        Output::F32(all)
    }

    #[inline]
    fn of_view(view: MatrixView<'_>) -> Option<MatRef<'_, Self>> {
        if let Entries::F32(matrix) = view.0 { Some(matrix) } else { None }
    }
}

impl Stored for f64 {
    #[inline]
    fn entries(matrix: MatRef<'_, Self>) -> Entries<'_> {
        Entries::F64(matrix)
    }

    fn values(all: &[Self]) -> Values<'_> {
        Values::F64(all)
    }

    fn output(all: &mut [Self]) -> Output<'_> {
        Output::F64(all)
    }

    #[inline]
    fn of_view(view: MatrixView<'_>) -> Option<MatRef<'_, Self>> {
        if let Entries::F64(matrix) = view.0 { Some(matrix) } else { None }
    }
}

/// A borrowed matrix of `f32` or `f64` with any strides. It is read in place, and summed in `f64`.
///
/// With the features `ndarray`, `faer` and `nalgebra`, those crates' matrices convert with `into()`.
///
/// ```
/// let view = sketchlsq::MatrixView::row_major(&[1.0_f32, 2.0, 3.0, 4.0, 5.0, 6.0], 3, 2)?;
/// assert_eq!(view.shape(), (3, 2));
/// # Ok::<(), sketchlsq::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct MatrixView<'a>(pub(crate) Entries<'a>);

#[doc(hidden)]
#[derive(Clone, Copy)]
pub enum Entries<'a> {
    F32(MatRef<'a, f32>),
    F64(MatRef<'a, f64>),
}

/// Runs `$body` with `$matrix` bound to the view's typed `MatRef`.
macro_rules! with_entries {
    ($view:expr, |$matrix:ident| $body:expr) => {
        match $view.0 {
            $crate::matrix::Entries::F32($matrix) => $body,
            $crate::matrix::Entries::F64($matrix) => $body,
        }
    };
}
pub(crate) use with_entries;

impl<'a> MatrixView<'a> {
    /// Views `data` as `rows` consecutive rows of `cols` entries.
    ///
    /// ```
    /// # use sketchlsq::MatrixView;
    /// assert!(MatrixView::row_major(&[0.0; 6], 2, 3).is_ok());
    /// assert!(MatrixView::row_major(&[0.0; 6], 2, 2).is_err());
    /// ```
    pub fn row_major<T: Element>(data: &'a [T], rows: usize, cols: usize) -> Result<Self> {
        require_len(data.len(), rows, cols)?;
        Self::strided(data, rows, cols, cols, 1)
    }

    /// Views `data` as `cols` consecutive columns of `rows` entries.
    ///
    /// ```
    /// # use sketchlsq::MatrixView;
    /// assert_eq!(MatrixView::column_major(&[0.0; 6], 3, 2)?.shape(), (3, 2));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn column_major<T: Element>(data: &'a [T], rows: usize, cols: usize) -> Result<Self> {
        require_len(data.len(), rows, cols)?;
        Self::strided(data, rows, cols, 1, rows)
    }

    /// Views `data` as one column.
    ///
    /// ```
    /// assert_eq!(sketchlsq::MatrixView::column(&[1.0, 2.0]).shape(), (2, 1));
    /// ```
    pub fn column<T: Element>(data: &'a [T]) -> Self {
        Self::of(MatRef::from_column_major_slice(data, data.len(), 1))
    }

    /// Views `data[i * row_stride + j * col_stride]` as entry (i, j).
    ///
    /// ```
    /// // The first two columns of a row-major 2 × 3 matrix.
    /// let view = sketchlsq::MatrixView::strided(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2, 2, 3, 1)?;
    /// assert_eq!(view.shape(), (2, 2));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    pub fn strided<T: Element>(
        data: &'a [T],
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Result<Self> {
        require!(rows.max(cols) <= isize::MAX as usize, "rows", "{rows} × {cols} is too large");
        let reach = |len: usize, stride: usize| len.saturating_sub(1).saturating_mul(stride);
        let last = reach(rows, row_stride).saturating_add(reach(cols, col_stride));
        let empty = rows == 0 || cols == 0;
        require!(
            empty || last < data.len(),
            "data",
            { expected: last.saturating_add(1), found: data.len() },
            "has {} entries, but the view reaches entry {last}",
            data.len()
        );
        let step = |len: usize, stride: usize| if len > 1 && !empty { stride as isize } else { 1 };
        let strides = (step(rows, row_stride), step(cols, col_stride));
        // SAFETY: the furthest entry, `last`, lies inside `data`, which is borrowed for `'a`.
        Ok(unsafe { from_raw_parts(data.as_ptr(), (rows, cols), strides) })
    }

    /// The numbers of rows and of columns.
    ///
    /// ```
    /// assert_eq!(sketchlsq::MatrixView::column(&[0.0; 4]).shape(), (4, 1));
    /// ```
    #[inline]
    pub fn shape(&self) -> (usize, usize) {
        with_entries!(self, |matrix| matrix.shape())
    }

    pub(crate) fn of<T: Element>(matrix: MatRef<'a, T>) -> Self {
        Self(T::entries(matrix))
    }

    pub(crate) fn row_range(&self, rows: std::ops::Range<usize>) -> Self {
        with_entries!(self, |matrix| Self::of(matrix.subrows(rows.start, rows.len())))
    }

    pub(crate) fn col_range(&self, cols: std::ops::Range<usize>) -> Self {
        with_entries!(self, |matrix| Self::of(matrix.subcols(cols.start, cols.len())))
    }

    pub(crate) fn transposed(&self) -> Self {
        with_entries!(self, |matrix| Self::of(matrix.transpose()))
    }

    /// Whether neighbours in a row are closer in memory than neighbours in a column.
    pub(crate) fn is_row_major(&self) -> bool {
        with_entries!(self, |m| m.ncols() > 1 && m.col_stride().abs() < m.row_stride().abs())
    }

    /// How many entries into a cache line every row starts, if they all do so alike.
    pub(crate) fn row_misalignment(&self) -> usize {
        fn of<T>(matrix: MatRef<'_, T>) -> usize {
            let per_line = crate::exec::memory::CACHE_LINE / size_of::<T>();
            let alike = matrix.col_stride() == 1 && matrix.row_stride() % per_line as isize == 0;
            if alike { matrix.as_ptr().addr() / size_of::<T>() % per_line } else { 0 }
        }
        with_entries!(self, |matrix| of(matrix))
    }

    #[inline]
    pub(crate) fn precision(&self) -> Precision {
        match self.0 {
            Entries::F32(_) => Precision::Single,
            Entries::F64(_) => Precision::Double,
        }
    }
}

fn require_len(len: usize, rows: usize, cols: usize) -> Result<()> {
    require!(
        rows.checked_mul(cols) == Some(len),
        "data",
        { expected: rows.saturating_mul(cols), found: len },
        "has {len} entries, not {rows} × {cols}"
    );
    Ok(())
}

/// A view from a pointer, a shape and strides counted in entries.
///
/// # Safety
/// Every entry of the view is aligned, lies in one allocation, and stays readable for `'a`.
#[inline]
pub unsafe fn from_raw_parts<'a, T: Element>(
    first: *const T,
    (rows, cols): (usize, usize),
    (row_stride, col_stride): (isize, isize),
) -> MatrixView<'a> {
    // SAFETY: the caller's promise is the one that faer asks for.
    MatrixView::of(unsafe { MatRef::from_raw_parts(first, rows, cols, row_stride, col_stride) })
}

impl std::fmt::Debug for MatrixView<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MatrixView").field("shape", &self.shape()).finish_non_exhaustive()
    }
}
