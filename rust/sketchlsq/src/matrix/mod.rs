//! Matrices: owned and borrowed, dense and CSR.

mod batch;
mod csr;
mod csr_view;
mod indices;
mod interop;
mod operand;
mod owned;
mod precision;
#[cfg(test)]
pub mod testing;
mod tile;
mod transpose;
mod view;

pub use batch::{BATCH, Batch, BatchKernel};
pub use csr::Csr;
pub use csr_view::{CsrView, SparseIndex};
pub use indices::Indices;
pub use operand::Operand;
pub use owned::Matrix;
pub(crate) use precision::with_output;
pub use precision::{Output, Precision, Values};
pub(crate) use tile::copy_lines;
pub(crate) use view::with_entries;
pub use view::{Element, Entries, MatrixView, from_raw_parts};
