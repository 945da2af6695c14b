//! Why a route gives way to the next.

use crate::error::{Error, Result};

/// The outcome of a step for which a slower route can stand in.
pub type Attempt<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// A column of A underflowed to zero in the Gram matrix or sketch, or that overflowed.
    OutOfRange,
    /// κ is too large for a factor of this accuracy.
    IllConditioned,
    /// A singular value is too near the rank cutoff for this factor to tell on which side it lies.
    RankUndecided,
    /// No route but the last, QR of A, can succeed. The others are skipped.
    NeedsQr,
    /// No plan for a sparse A gave an x. This says why, and what the user can do.
    Unsolved(String),
    /// An error for the caller. Only after a lack of memory are other routes still tried.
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

    /// The same, for a caller who goes on to look at the failure.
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
            Self::Unsolved(report) => Error::InvalidArgument {
                argument: "a",
                cause: format!("is too ill-conditioned for its size. {report}"),
            },
            Self::Fatal(error) => error,
        }
    }
}
