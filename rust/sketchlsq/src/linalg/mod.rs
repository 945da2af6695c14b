//! Factorisations of the small problem.
//!
//! faer does the products, triangular solves and SVD. The loops around them are here so
//! that they can be interrupted, and give the same bits on any number of threads.

pub mod blas;
pub mod cholesky;
pub mod cholesky_qr;
pub mod compensated;
pub mod gram;
pub mod householder;
pub mod interleaved;
pub mod jacobi;
pub mod narrow_product;
pub mod operand_product;
pub mod pivoted;
pub mod power;
pub mod sort;
pub mod sparse;
pub mod stiff;
pub mod substitution;
pub mod svd;
pub mod tsqr;
pub mod vector;
