//! NumPy arrays to views, and results back.

use numpy::npyffi::NPY_ORDER;
use numpy::{PyArray1, PyArray2, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use sketchlsq::bindings::{self, from_raw_parts};
use sketchlsq::{Matrix, MatrixView};

use crate::errors::to_python;

#[derive(Clone, Copy)]
enum First {
    F32(*const f32),
    F64(*const f64),
}

/// The matrices in the last two axes of an array.
///
/// The array is kept alive by the borrow. As in NumPy itself, writing to it from another thread
/// during a call is the caller's race: it can change values, but no address depends on them.
pub struct Stack<'a> {
    first: First,
    /// The length, and the stride in entries, of each axis.
    axes: Vec<(usize, isize)>,
    borrow: std::marker::PhantomData<&'a ()>,
}

// SAFETY: the pointers are only read through, like a shared slice.
unsafe impl Sync for Stack<'_> {}

impl<'a> Stack<'a> {
    pub fn new(array: &'a Bound<'_, PyAny>) -> PyResult<Self> {
        let (first, axes) = if let Ok(array) = array.cast::<PyArrayDyn<f64>>() {
            (First::F64(array.data()), axes(array)?)
        } else {
            let array = array.cast::<PyArrayDyn<f32>>()?;
            (First::F32(array.data()), axes(array)?)
        };
        Ok(Self { first, axes, borrow: std::marker::PhantomData })
    }

    pub fn len(&self) -> usize {
        self.axes[..self.axes.len() - 2].iter().map(|axis| axis.0).product()
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.axes[self.axes.len() - 2].0, self.axes[self.axes.len() - 1].0)
    }

    /// Matrix `index`, counting through the leading axes in C order.
    #[inline]
    pub fn get(&self, mut index: usize) -> MatrixView<'a> {
        let (leading, last) = self.axes.split_at(self.axes.len() - 2);
        let mut offset = 0;
        for &(len, stride) in leading.iter().rev() {
            let (own, rest) = if index < len { (index, 0) } else { (index % len, index / len) };
            (offset, index) = (offset + own as isize * stride, rest);
        }
        let (shape, strides) = (self.shape(), (last[0].1, last[1].1));
        // SAFETY: each leading index is in range, and `axes` checked the array's own layout.
        unsafe {
            match self.first {
                First::F32(first) => from_raw_parts(first.wrapping_offset(offset), shape, strides),
                First::F64(first) => from_raw_parts(first.wrapping_offset(offset), shape, strides),
            }
        }
    }
}

fn axes<T: numpy::Element>(array: &Bound<'_, PyArrayDyn<T>>) -> PyResult<Vec<(usize, isize)>> {
    let (size, axes) = (size_of::<T>() as isize, array.shape().iter().zip(array.strides()));
    let whole = axes.clone().all(|(&len, stride)| len <= 1 || stride % size == 0);
    if array.ndim() < 2 || !(array.is_empty() || (array.is_aligned() && whole)) {
        return Err(PyValueError::new_err("expected an aligned array of two or more dimensions"));
    }
    Ok(axes.map(|(&len, stride)| (len, if len > 1 { stride / size } else { 1 })).collect())
}

pub fn view<'a>(array: &'a Bound<'_, PyAny>) -> PyResult<MatrixView<'a>> {
    let stack = Stack::new(array)?;
    if stack.axes.len() == 2 {
        Ok(stack.get(0))
    } else {
        Err(PyTypeError::new_err("expected a matrix"))
    }
}

/// The entries of a contiguous array, on the terms of a [`Stack`].
pub fn slice<'a, T: numpy::Element>(array: &'a Bound<'_, PyAny>) -> PyResult<&'a [T]> {
    // SAFETY: this crate holds no mutable borrow while it reads, and bounds-checks every index.
    Ok(unsafe { array.cast::<PyArray1<T>>()?.as_slice() }?)
}

/// A copy in `f64`. An array that has crossed the network may lie unaligned in its buffer.
pub fn to_matrix(array: &Bound<'_, PyAny>) -> PyResult<Matrix> {
    let copied = |array| bindings::to_matrix(view(array)?).map_err(to_python);
    if view(array).is_ok() { copied(array) } else { copied(&array.call_method0("copy")?) }
}

pub fn to_numpy(py: Python<'_>, matrix: Matrix) -> PyResult<Bound<'_, PyArray2<f64>>> {
    let shape = matrix.shape();
    from_columns(py, matrix.into_vec(), shape)
}

pub fn from_columns<T: numpy::Element>(
    py: Python<'_>,
    entries: Vec<T>,
    shape: (usize, usize),
) -> PyResult<Bound<'_, PyArray2<T>>> {
    PyArray1::from_vec(py, entries).reshape_with_order(shape, NPY_ORDER::NPY_FORTRANORDER)
}
