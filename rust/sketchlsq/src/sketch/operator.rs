//! What every sketch offers, and what each must implement.

use super::spec::Spec;
use crate::error::{Result, require, require_size};
use crate::exec::memory;
use crate::exec::partition::pieces;
use crate::exec::runtime::{Runtime, callers_pool};
use crate::matrix::{Csr, Element, Matrix, MatrixView, Operand, Output};

/// Entries of a sparse matrix that are made dense at a time.
pub(super) const DENSE_PIECE: usize = 4 << 20;

/// A random m × n operator, applied without being formed. It cannot be implemented elsewhere.
///
/// ```
/// use sketchlsq::{MatrixView, Sketch, SparseSign, Srht};
///
/// let sketches: [Box<dyn Sketch>; 2] =
///     [Box::new(Srht::new(16, 100, 7)?), Box::new(SparseSign::new(16, 100, 4, 7)?)];
/// for sketch in sketches {
///     assert_eq!(sketch.apply(MatrixView::column(&[1.0; 100]))?.shape(), (16, 1));
/// }
/// # Ok::<(), sketchlsq::Error>(())
/// ```
pub trait Sketch: Kernel {
    /// (m, n).
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// assert_eq!(Srht::new(4, 10, 7)?.shape(), (4, 10));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn shape(&self) -> (usize, usize) {
        (self.spec().rows, self.spec().cols())
    }

    /// The seed that the operator was drawn from.
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// assert_eq!(Srht::new(4, 10, 7)?.seed(), 7);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn seed(&self) -> u64 {
        self.spec().seed
    }

    /// S · `a`.
    ///
    /// ```
    /// # use sketchlsq::{MatrixView, Sketch, Srht};
    /// let a = MatrixView::row_major(&[1.0; 30], 10, 3)?;
    /// assert_eq!(Srht::new(4, 10, 7)?.apply(a)?.shape(), (4, 3));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn apply(&self, a: MatrixView<'_>) -> Result<Matrix> {
        let (rows, n) = (a.shape().0, self.shape().1);
        require_size!(rows, n, "a", "has {rows} rows, but the sketch takes {n}");
        self.apply_rows(a, 0)
    }

    /// The columns of S from `start` on, times `block`. The blocks of a matrix sum to its sketch.
    ///
    /// ```
    /// # use sketchlsq::{MatrixView, Sketch, Srht};
    /// let (sketch, x) = (Srht::new(4, 5, 7)?, [1.0, 2.0, 3.0, 4.0, 5.0]);
    /// let top = sketch.apply_rows(MatrixView::column(&x[..2]), 0)?;
    /// let bottom = sketch.apply_rows(MatrixView::column(&x[2..]), 2)?;
    /// assert_eq!(top[(0, 0)] + bottom[(0, 0)], sketch.apply(MatrixView::column(&x))?[(0, 0)]);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn apply_rows(&self, block: MatrixView<'_>, start: usize) -> Result<Matrix> {
        apply_rows_on(callers_pool()?, self, block, start)
            .map(|data| Matrix::of_height(self.shape().0, data))
    }

    /// Sᵀ · `y`.
    ///
    /// ```
    /// # use sketchlsq::{MatrixView, Sketch, Srht};
    /// let lifted = Srht::new(4, 10, 7)?.apply_transpose(MatrixView::column(&[1.0; 4]))?;
    /// assert_eq!(lifted.shape(), (10, 1));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn apply_transpose(&self, y: MatrixView<'_>) -> Result<Matrix> {
        apply_transpose_on(callers_pool()?, self, y)
            .map(|data| Matrix::of_height(self.shape().1, data))
    }

    /// S as an explicit matrix.
    ///
    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// assert!(Srht::new(4, 10, 7)?.to_matrix()?.as_slice().iter().all(|x| x.abs() == 0.5));
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    fn to_matrix(&self) -> Result<Matrix> {
        to_matrix_on(callers_pool()?, self)
    }
}

/// What each operator implements. Shapes have been checked by the time it is called.
#[doc(hidden)]
pub trait Kernel: Send + Sync + std::fmt::Debug {
    fn spec(&self) -> &Spec;

    /// Adds the sketch of `input`, taken as the rows from `start` on, to the column-major `out`.
    fn accumulate(
        &self,
        runtime: &dyn Runtime,
        input: &Operand<'_>,
        start: usize,
        out: Output<'_>,
    ) -> Result<()>;

    /// Writes Sᵀ·`input` to the column-major `out`.
    fn adjoint(&self, runtime: &dyn Runtime, input: &Operand<'_>, out: Output<'_>) -> Result<()>;

    /// Called before a user's product with the whole operator, which is likely to be repeated.
    fn keep_draws(&self, _runtime: &dyn Runtime) -> Result<()> {
        Ok(())
    }

    /// [`Kernel::accumulate`] for sparse input. By default a block of rows at a time is made dense.
    fn accumulate_sparse(
        &self,
        runtime: &dyn Runtime,
        input: &Csr<'_>,
        start: usize,
        out: &mut [f64],
    ) -> Result<()> {
        let height = (DENSE_PIECE / input.cols().max(1)).max(self.spec().rows);
        for rows in pieces(0..input.rows, height) {
            let mut dense = Matrix::zeros(rows.len(), input.cols())?;
            input.add_to(rows.clone(), &mut dense)?;
            self.accumulate(runtime, &dense.view().into(), start + rows.start, Output::F64(out))?;
        }
        Ok(())
    }
}

/// Implements [`Sketch`] for a type whose work is done by its field `$inner`. `$more` overrides
/// defaults of [`Kernel`].
macro_rules! delegate_sketch {
    ($operator:ty, $inner:ident $(, $more:item)*) => {
        impl $crate::sketch::operator::Sketch for $operator {}

        impl $crate::sketch::operator::Kernel for $operator {
            fn spec(&self) -> &$crate::sketch::spec::Spec {
                &self.spec
            }

            fn accumulate(
                &self,
                runtime: &dyn $crate::exec::runtime::Runtime,
                input: &$crate::matrix::Operand<'_>,
                start: usize,
                out: $crate::matrix::Output<'_>,
            ) -> $crate::error::Result<()> {
                $crate::matrix::with_output!(out, |out| {
                    self.$inner.accumulate(runtime, input, start, out)
                })
            }

            fn adjoint(
                &self,
                runtime: &dyn $crate::exec::runtime::Runtime,
                input: &$crate::matrix::Operand<'_>,
                out: $crate::matrix::Output<'_>,
            ) -> $crate::error::Result<()> {
                $crate::matrix::with_output!(out, |out| self.$inner.adjoint(runtime, input, out))
            }

            $($more)*
        }

        impl std::fmt::Debug for $operator {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.spec.fmt(f)
            }
        }
    };
}
pub(super) use delegate_sketch;

pub(crate) fn require_rows_within(spec: &Spec, rows: usize, start: usize) -> Result<()> {
    let (end, n) = (start as u128 + rows as u128, spec.cols());
    require!(
        end <= n as u128,
        "block",
        { expected: n, found: start.saturating_add(rows) },
        "rows {start} to {end} run past the sketch's {n} columns"
    );
    Ok(())
}

/// [`Sketch::apply_rows`] on a chosen runtime, in the arithmetic of `T`. The result is
/// column-major.
pub fn apply_rows_on<T: Element, S: Sketch + ?Sized>(
    runtime: &dyn Runtime,
    sketch: &S,
    block: MatrixView<'_>,
    start: usize,
) -> Result<Vec<T>> {
    let ((m, n), (rows, cols)) = (sketch.shape(), block.shape());
    require_rows_within(sketch.spec(), rows, start)?;
    let mut out = memory::zero_matrix(m, cols)?;
    if rows == n {
        sketch.keep_draws(runtime)?;
    }
    sketch.accumulate(runtime, &block.into(), start, T::output(&mut out))?;
    Ok(out)
}

/// The same for [`Sketch::apply_transpose`].
pub fn apply_transpose_on<T: Element, S: Sketch + ?Sized>(
    runtime: &dyn Runtime,
    sketch: &S,
    y: MatrixView<'_>,
) -> Result<Vec<T>> {
    let ((m, n), (rows, cols)) = (sketch.shape(), y.shape());
    require_size!(rows, m, "y", "has {rows} rows, but the sketch has {m}");
    let mut out = memory::zero_matrix(n, cols)?;
    sketch.keep_draws(runtime)?;
    sketch.adjoint(runtime, &y.into(), T::output(&mut out))?;
    Ok(out)
}

/// [`Sketch::to_matrix`] on a chosen runtime.
pub fn to_matrix_on<S: Sketch + ?Sized>(runtime: &dyn Runtime, sketch: &S) -> Result<Matrix> {
    let (m, n) = sketch.shape();
    memory::ensure_available(16.0 * m as f64 * n as f64)?;
    let identity = Matrix::identity(m.min(n))?;
    if n <= m {
        Ok(Matrix::of_height(m, apply_rows_on(runtime, sketch, identity.view(), 0)?))
    } else {
        Matrix::of_height(n, apply_transpose_on(runtime, sketch, identity.view())?).transposed()
    }
}
