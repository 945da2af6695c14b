//! Products with a matrix that has a few entries ±1/√nnz in each column, at random rows.
//!
//! `SparseSign` and `TensorSketch` are both of this form, and differ only in how they find a
//! column's entries.

mod buckets;
mod products;

pub(super) use buckets::{Buckets, Entry};
pub(super) use products::Hashed;
