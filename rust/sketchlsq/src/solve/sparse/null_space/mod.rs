//! The null space of A: `basis.rs` finds the part that pivots show, and `probes.rs` the rest.

mod basis;
mod probes;

pub use basis::{basis, combination, confirm};
pub use probes::Probes;

use crate::linalg::sparse::Rows;

pub enum NullSpace {
    /// Z, with a row for each column of A, and its number of columns. Empty columns are not
    /// counted.
    Basis(Rows, usize),
    /// Too large to find or to hold. This marks the columns that it involves, and has its dimension
    /// if the pivots gave that.
    Support(Vec<u8>, Option<usize>),
}

impl NullSpace {
    pub fn nullity(&self) -> Option<usize> {
        match *self {
            Self::Basis(_, nullity) => Some(nullity),
            Self::Support(_, nullity) => nullity,
        }
    }
}
