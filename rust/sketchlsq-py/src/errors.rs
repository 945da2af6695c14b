//! The crate's errors as Python exceptions.

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use sketchlsq::Error;
use sketchlsq::bindings::without_numbers;

pyo3::import_exception!(sketchlsq._errors, ArgumentError);
pyo3::import_exception!(sketchlsq._errors, ArgumentLinAlgError);

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::InvalidArgument { argument, cause } => {
            ArgumentError::new_err((argument, without_numbers(&cause).to_owned()))
        }
        Error::NonFinite { argument, row, column } => ArgumentLinAlgError::new_err((
            argument,
            format!("NaN or infinity at row {row}, column {column}"),
        )),
        Error::OutOfMemory { .. } => PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}
