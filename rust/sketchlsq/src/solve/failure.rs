//! Why a route gives way to the next.

use crate::error::{Error, Result};

/// The outcome of a step that a slower route can stand in for.
pub type Attempt<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// A column of A vanished from the summary, or the summary overflowed.
    OutOfRange,
    /// The factor is too rough for a matrix so ill-conditioned.
    IllConditioned,
    /// The factor cannot tell the rank.
    RankUndecided,
    /// A direction that was dropped may matter to the fit. Only QR can settle that.
    NeedsQr,
    /// Iteration did not finish in the steps that it was given.
    NoConvergence,
    /// The factor would be too full.
    TooMuchFill,
    /// No other route would do better.
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl Failure {
    /// Passes on a fatal error, and otherwise lets the caller try something else.
    pub fn unless_fatal(self) -> Result<()> {
        self.if_not_fatal().map(drop)
    }

    /// The same, for a caller who goes on to look at the setback.
    pub fn if_not_fatal(self) -> Result<Self> {
        if let Self::Fatal(error) = self { Err(error) } else { Ok(self) }
    }

    /// The error to give when no route is left.
    pub fn into_error(self) -> Error {
        match self {
            Self::OutOfRange => {
                Error::Numerical("a or its weights span too wide a range for float64")
            }
            Self::IllConditioned | Self::RankUndecided | Self::NeedsQr => {
                Error::Numerical("the rank of a could not be decided")
            }
            Self::NoConvergence | Self::TooMuchFill => {
                Error::Numerical("a is too ill-conditioned for its size")
            }
            Self::Fatal(error) => error,
        }
    }
}
