//! Dense.

pub mod candidates;
pub mod factor;
pub mod multilevel;
pub mod precondition;
pub mod qr;
pub mod rank;
pub mod sketch_and_solve;
pub mod stiff;
