//! Why a plan gave no certificate, with the numbers that showed it.

use std::fmt;

use crate::error::Error;

/// The outcome of a step for which another plan can stand in.
pub type Tried<T> = Result<T, Reason>;

#[derive(Debug)]
pub enum Reason {
    /// A Cholesky factor would take at least `work` multiplications.
    TooMuchFill {
        work: f64,
        budget: f64,
    },
    /// Only a factor in `f64`, or one without a few long rows, is within the budget.
    OnlyApproximate {
        budget: f64,
    },
    OutOfMemory {
        bytes: f64,
    },
    /// No one factor has a level in every row.
    RowsInNoBlock,
    /// Conjugate gradients multiplied the residual by `reduction`, and would not have finished.
    SlowIteration {
        steps: usize,
        reduction: f64,
    },
    /// The blocks or the border have a σ that leaves the Schur complement too few digits.
    SmallPivot {
        sigma: f64,
    },
    /// The last step of refinement still moved a probe, whose entries were about 1, by `change`.
    UnsettledProbes {
        change: f64,
    },
    /// Another order of elimination might give fewer than this many dependent columns.
    UnsureRank {
        dependent: usize,
    },
    /// ‖A·z‖ ÷ ‖D·z‖ is `sigma` for a z that should be a null vector.
    NotNull {
        sigma: f64,
    },
    /// This many probes did not exhaust the null space.
    ManyNullVectors {
        probes: usize,
    },
    /// There are too many tiny singular values to deflate.
    ManyTinyValues {
        count: usize,
    },
    /// A null vector leaves this `residual` in a row of small weight, relative to its terms there.
    HiddenByWeights {
        residual: f64,
    },
    /// Refinement ended without evidence, after this many steps.
    Stalled {
        steps: usize,
    },
    /// x fits, but could not be taken to the least norm along this many null vectors.
    NoLeastNorm {
        nullity: Option<usize>,
    },
    /// The terms of A·x are `ratio` times the residual, so that rounding x raises it.
    Cancellation {
        ratio: f64,
    },
    /// An error for the caller.
    Fatal(Error),
}

impl From<Error> for Reason {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl Reason {
    /// Passes on a fatal error, and otherwise lets the caller go on.
    pub fn if_not_fatal(self) -> Result<Self, Error> {
        if let Self::Fatal(error) = self { Err(error) } else { Ok(self) }
    }

    /// What the user can do, if this was the last reason.
    pub fn advice(&self) -> &'static str {
        match self {
            Self::HiddenByWeights { .. } => {
                "Rows of tiny weight alone determine part of x: raise those weights, or set them to 0"
            }
            Self::NoLeastNorm { .. } | Self::ManyNullVectors { .. } => {
                "Drop the dependent columns, give the columns like units, or add a small ridge"
            }
            Self::OutOfMemory { .. } => "Free some memory, or add a ridge so that iteration serves",
            _ => "Centre the numeric columns, even out the weights, or add a small ridge",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::TooMuchFill { work, budget } => {
                write!(
                    f,
                    "it needs over {work:.1e} multiplications, and its budget is {budget:.1e}"
                )
            }
            Self::OnlyApproximate { budget } => {
                write!(f, "an exact factor needs over {budget:.1e} multiplications")
            }
            Self::OutOfMemory { bytes } => Error::OutOfMemory { bytes }.fmt(f),
            Self::RowsInNoBlock => write!(f, "some rows are in no block"),
            Self::SlowIteration { steps, reduction } => {
                write!(f, "{steps} steps only took the gradient to {reduction:.0e} of its size")
            }
            Self::SmallPivot { sigma } => {
                write!(f, "a pivot shows a singular value of {sigma:.0e}")
            }
            Self::UnsettledProbes { change } => {
                write!(f, "refinement of a random vector stalls at an error of {change:.0e}")
            }
            Self::UnsureRank { dependent } => {
                write!(f, "some of the {dependent} columns that seem dependent may not be")
            }
            Self::NotNull { sigma } => {
                write!(f, "a direction that it leaves out has a singular value of {sigma:.0e}")
            }
            Self::ManyNullVectors { probes } => {
                write!(f, "there are {probes} null vectors or more")
            }
            Self::ManyTinyValues { count } => write!(f, "{count} singular values or more are tiny"),
            Self::HiddenByWeights { residual } => {
                write!(f, "a direction that it leaves out changes a light row by {residual:.0e}")
            }
            Self::Stalled { steps } => write!(f, "refinement stalls after {steps} steps"),
            Self::NoLeastNorm { nullity: Some(count) } => {
                write!(f, "x fits, but its norm is not the least along {count} null vectors")
            }
            Self::NoLeastNorm { nullity: None } => {
                write!(f, "x fits, but its norm is not the least")
            }
            Self::Cancellation { ratio } => {
                write!(f, "the terms of a·x are {ratio:.0e} times the residual")
            }
            Self::Fatal(ref error) => error.fmt(f),
        }
    }
}
