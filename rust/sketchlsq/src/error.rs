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
    #[error("{argument}: {}", without_numbers(cause))]
    InvalidArgument {
        /// The argument's name.
        argument: &'static str,
        /// What is wrong with it. Any numbers for [`Error::index`] and its kin follow in braces.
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

/// An error's numbers, for a program to read. Each is `None` if the error has no such number.
///
/// ```
/// use sketchlsq::{MatrixView, Options, lstsq};
///
/// let (a, b) = (MatrixView::column(&[1.0; 4]), MatrixView::column(&[1.0; 3]));
/// let error = lstsq(a, b, &Options::new()).unwrap_err();
/// assert_eq!((error.argument(), error.expected(), error.found()), (Some("b"), Some(4), Some(3)));
/// ```
impl Error {
    /// The name of the argument that is at fault.
    pub fn argument(&self) -> Option<&'static str> {
        match *self {
            Self::InvalidArgument { argument, .. } | Self::NonFinite { argument, .. } => {
                Some(argument)
            }
            _ => None,
        }
    }

    /// The place in that argument of the entry, row or factor that is at fault.
    pub fn index(&self) -> Option<usize> {
        if let Self::NonFinite { row, .. } = *self { Some(row) } else { self.number("index") }
    }

    /// The size that was needed, or the limit that was passed. For an index that is out of range, it
    /// is the length. Where any multiple would do, it is the factor.
    pub fn expected(&self) -> Option<usize> {
        self.number("expected")
    }

    /// The size or number that was given in its place.
    pub fn found(&self) -> Option<usize> {
        self.number("found")
    }

    fn number(&self, name: &str) -> Option<usize> {
        let Self::InvalidArgument { cause, .. } = self else { return None };
        let numbers = split(cause)?.1;
        numbers
            .split(", ")
            .find_map(|pair| pair.strip_prefix(name)?.strip_prefix(" = ")?.parse().ok())
    }
}

// Programs match on the two fields of `InvalidArgument`, so it can gain no third. Its numbers stand
// at the end of `cause`, as " {expected = 4, found = 3}". Only these functions know that form.

pub(crate) fn with_numbers(sentence: String, numbers: &[(&str, usize)]) -> String {
    let pairs = Vec::from_iter(numbers.iter().map(|(name, value)| format!("{name} = {value}")));
    format!("{sentence} {{{}}}", pairs.join(", "))
}

fn split(cause: &str) -> Option<(&str, &str)> {
    cause.strip_suffix('}')?.rsplit_once(" {")
}

/// The sentence of a `cause` alone.
pub fn without_numbers(cause: &str) -> &str {
    split(cause).map_or(cause, |parts| parts.0)
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::InvalidArgument`] unless the condition holds. Before the text may come any of
/// its numbers, as `{ index: …, expected: …, found: … }`.
macro_rules! require {
    ($condition:expr, $argument:expr, { $($name:ident: $number:expr),+ }, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            let numbers = [$((stringify!($name), $number)),+];
            let cause = $crate::error::with_numbers(format!($($cause)+), &numbers);
            return Err($crate::Error::InvalidArgument { argument: $argument, cause });
        }
    };
    ($condition:expr, $argument:expr, $($cause:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            let cause = format!($($cause)+);
            return Err($crate::Error::InvalidArgument { argument: $argument, cause });
        }
    };
}
pub(crate) use require;

/// [`require!`] that a size which was found is the one expected.
macro_rules! require_size {
    ($found:expr, $expected:expr, $argument:expr, $($cause:tt)+) => {
        let (found, expected): (usize, usize) = ($found, $expected);
        $crate::error::require!(found == expected, $argument, { expected: expected, found: found }, $($cause)+);
    };
}
pub(crate) use require_size;
