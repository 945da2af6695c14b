//! The two floating-point formats.

/// `f32` or `f64`, as a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    /// `f32`.
    Single,
    /// `f64`.
    #[default]
    Double,
}

impl Precision {
    /// The nearest number of this format.
    pub fn round(self, value: f64) -> f64 {
        match self {
            Self::Single => (value as f32).into(),
            Self::Double => value,
        }
    }

    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::Single => size_of::<f32>(),
            Self::Double => size_of::<f64>(),
        }
    }

    /// The gap between 1 and the next number.
    pub fn epsilon(self) -> f64 {
        match self {
            Self::Single => f32::EPSILON.into(),
            Self::Double => f64::EPSILON,
        }
    }
}

/// A value array of either precision.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    /// Single precision.
    F32(&'a [f32]),
    /// Double precision.
    F64(&'a [f64]),
}

/// Where a kernel writes. It also computes in this precision.
#[doc(hidden)]
pub enum Output<'a> {
    F32(&'a mut [f32]),
    F64(&'a mut [f64]),
}

/// Runs `$body` with `$slice` bound to the output's typed entries.
macro_rules! with_output {
    ($output:expr, |$slice:ident| $body:expr) => {
        match $output {
            $crate::matrix::Output::F32($slice) => $body,
            $crate::matrix::Output::F64($slice) => $body,
        }
    };
}
pub(crate) use with_output;
