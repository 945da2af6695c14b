//! Calls back into Python, from a thread that the interpreter may end at any moment.
//!
//! Before Python 3.14, a daemon thread that wants the GIL during shutdown is ended by a forced
//! unwind, which aborts the process when it meets Rust's frames. PyO3 parks the thread instead, as
//! 3.14 does, but only where it takes the GIL itself. Python code takes it all the time.

use pyo3::ffi::{PyObject, PyObject_CallObject};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

struct ParkIfUnwound;

impl Drop for ParkIfUnwound {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

pub fn call<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Output = Bound<'py, PyTuple>>,
) -> PyResult<Bound<'py, PyAny>> {
    type Declared = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    type Unwinding = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    let arguments = arguments.into_pyobject(function.py()).map_err(Into::into)?;

    let guard = ParkIfUnwound;
    // SAFETY: the two ABIs differ only in what the compiler may assume, and `black_box` keeps it from
    // assuming more. The GIL is held, and both objects are alive.
    let result = unsafe {
        let call = std::mem::transmute::<Declared, Unwinding>(PyObject_CallObject);
        std::hint::black_box(call)(function.as_ptr(), arguments.as_ptr())
    };
    std::mem::forget(guard);
    // SAFETY: the call returns a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(function.py(), result) }
}
