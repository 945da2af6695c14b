//! The crate's one error type.

/// Why a call failed.
///
/// ```
/// use sketchlsq::{Error, Norm, fwht};
///
/// let error = fwht(&mut [1.0, 2.0, 3.0], Norm::Backward).unwrap_err();
/// assert!(matches!(error, Error::InvalidArgument { argument: "x", .. }));
/// ```
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong shape or value, or contradicts another.
    #[error("{argument}: {cause}")]
    InvalidArgument {
        /// The argument's name.
        argument: &'static str,
        /// What is wrong with it.
        cause: String,
    },
    /// The data holds NaN or infinity.
    #[error("{argument}: NaN or infinity at row {row}, column {column}")]
    NonFinite {
        /// The argument's name.
        argument: &'static str,
        /// The first row with such an entry.
        row: usize,
        /// Its column.
        column: usize,
    },
    /// The call needs more memory than can be had.
    #[error("this size needs {:.3} GiB of memory, which is not available", bytes / 1073741824.0)]
    OutOfMemory {
        /// The amount asked for, which can exceed `usize`.
        bytes: f64,
    },
    /// The answer cannot be computed in floating point.
    #[error("{0}")]
    Numerical(&'static str),
    /// The host stopped the call. Only the Python package causes this.
    #[doc(hidden)]
    #[error("interrupted")]
    Interrupted,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::InvalidArgument`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $argument:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            let cause = format!($($cause)+);
            return Err($crate::Error::InvalidArgument { argument: $argument, cause });
        }
    };
}
pub(crate) use require;
