//! Conversions to and from the matrices of other crates, each behind the feature of its name. None
//! of them copies.

#[cfg(feature = "ndarray")]
mod with_ndarray {
    use ndarray::{ArrayView1, ArrayView2, Axis, ShapeBuilder};

    use crate::matrix::{Element, Matrix, MatrixView, from_raw_parts};

    /// ```
    /// let a = ndarray::Array2::<f64>::zeros((5, 2));
    /// assert_eq!(sketchlsq::MatrixView::from(a.t()).shape(), (2, 5));
    /// ```
    impl<'a, T: Element> From<ArrayView2<'a, T>> for MatrixView<'a> {
        fn from(array: ArrayView2<'a, T>) -> Self {
            let strides = (array.strides()[0], array.strides()[1]);
            // SAFETY: an `ArrayView` makes the same promise for its own shape and strides.
            unsafe { from_raw_parts(array.as_ptr(), array.dim(), strides) }
        }
    }

    /// ```
    /// let b = ndarray::Array1::<f32>::zeros(5);
    /// assert_eq!(sketchlsq::MatrixView::from(b.view()).shape(), (5, 1));
    /// ```
    impl<'a, T: Element> From<ArrayView1<'a, T>> for MatrixView<'a> {
        fn from(array: ArrayView1<'a, T>) -> Self {
            array.insert_axis(Axis(1)).into()
        }
    }

    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// let matrix = Srht::new(4, 8, 0)?.to_matrix()?;
    /// assert_eq!(ndarray::ArrayView2::from(&matrix)[[3, 6]], matrix[(3, 6)]);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    impl<'a> From<&'a Matrix> for ArrayView2<'a, f64> {
        fn from(matrix: &'a Matrix) -> Self {
            Self::from_shape(matrix.shape().f(), matrix.as_slice()).expect("it has those entries")
        }
    }
}

#[cfg(feature = "faer")]
mod with_faer {
    use faer::{Col, ColRef, Mat, MatRef};

    use crate::matrix::{Element, Matrix, MatrixView};

    /// ```
    /// let a = faer::Mat::from_fn(9, 2, |i, j| (i as f64).powi(j as i32));
    /// let b = faer::Col::from_fn(9, |i| 1.0 + 2.0 * i as f64);
    /// let fit = sketchlsq::lstsq(a.as_ref().into(), (&b).into(), &sketchlsq::Options::new())?;
    /// let x = faer::MatRef::from(&fit.x);
    /// assert!(((&a * x).col(0) - &b).norm_l2() < 1e-13);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    impl<'a, T: Element> From<MatRef<'a, T>> for MatrixView<'a> {
        fn from(matrix: MatRef<'a, T>) -> Self {
            Self::of(matrix)
        }
    }

    impl<'a, T: Element> From<&'a Mat<T>> for MatrixView<'a> {
        fn from(matrix: &'a Mat<T>) -> Self {
            Self::of(matrix.as_ref())
        }
    }

    impl<'a, T: Element> From<ColRef<'a, T>> for MatrixView<'a> {
        fn from(column: ColRef<'a, T>) -> Self {
            Self::of(column.as_mat())
        }
    }

    impl<'a, T: Element> From<&'a Col<T>> for MatrixView<'a> {
        fn from(column: &'a Col<T>) -> Self {
            column.as_ref().into()
        }
    }

    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// let matrix = Srht::new(4, 8, 0)?.to_matrix()?;
    /// assert_eq!(faer::MatRef::from(&matrix).as_ptr(), matrix.as_slice().as_ptr());
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    impl<'a> From<&'a Matrix> for MatRef<'a, f64> {
        fn from(matrix: &'a Matrix) -> Self {
            matrix.faer()
        }
    }
}

#[cfg(feature = "nalgebra")]
mod with_nalgebra {
    use nalgebra::{DMatrix, DMatrixView, Dim, RawStorage};

    use crate::matrix::{Element, Matrix, MatrixView, from_raw_parts};

    fn parts<T, R: Dim, C: Dim, S: RawStorage<T, R, C>>(
        matrix: &nalgebra::Matrix<T, R, C, S>,
    ) -> (*const T, (usize, usize), (isize, isize)) {
        let (row_stride, col_stride) = matrix.strides();
        (matrix.as_ptr(), matrix.shape(), (row_stride as isize, col_stride as isize))
    }

    /// ```
    /// let a = nalgebra::DMatrix::from_fn(9, 2, |i, j| (i as f64).powi(j as i32));
    /// let b = nalgebra::DVector::from_fn(9, |i, _| 1.0 + 2.0 * i as f64);
    /// let fit = sketchlsq::lstsq((&a).into(), (&b).into(), &sketchlsq::Options::new())?;
    /// let x = nalgebra::DMatrix::from(fit.x);
    /// assert!((x[(1, 0)] - 2.0).abs() < 1e-14);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    impl<'a, T: Element, R: Dim, C: Dim, S: RawStorage<T, R, C>>
        From<&'a nalgebra::Matrix<T, R, C, S>> for MatrixView<'a>
    {
        fn from(matrix: &'a nalgebra::Matrix<T, R, C, S>) -> Self {
            let (first, shape, strides) = parts(matrix);
            // SAFETY: `RawStorage` promises an entry at each of those places, while it is borrowed.
            unsafe { from_raw_parts(first, shape, strides) }
        }
    }

    /// ```
    /// let a = nalgebra::DMatrix::<f32>::zeros(9, 4);
    /// assert_eq!(sketchlsq::MatrixView::from(a.rows_with_step(0, 5, 1)).shape(), (5, 4));
    /// ```
    impl<'a, T: Element, R: Dim, C: Dim, RS: Dim, CS: Dim>
        From<nalgebra::MatrixView<'a, T, R, C, RS, CS>> for MatrixView<'a>
    {
        fn from(view: nalgebra::MatrixView<'a, T, R, C, RS, CS>) -> Self {
            let (first, shape, strides) = parts(&view);
            // SAFETY: the view borrows those entries for `'a`.
            unsafe { from_raw_parts(first, shape, strides) }
        }
    }

    /// ```
    /// # use sketchlsq::{Sketch, Srht};
    /// let matrix = Srht::new(4, 8, 0)?.to_matrix()?;
    /// assert_eq!(nalgebra::DMatrixView::from(&matrix)[(3, 6)], matrix[(3, 6)]);
    /// # Ok::<(), sketchlsq::Error>(())
    /// ```
    impl<'a> From<&'a Matrix> for DMatrixView<'a, f64> {
        fn from(matrix: &'a Matrix) -> Self {
            Self::from_slice(matrix.as_slice(), matrix.rows, matrix.cols)
        }
    }

    impl From<Matrix> for DMatrix<f64> {
        fn from(matrix: Matrix) -> Self {
            Self::from_vec(matrix.rows, matrix.cols, matrix.data)
        }
    }
}
