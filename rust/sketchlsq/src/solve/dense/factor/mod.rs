//! From a summary of A to a map P for which A·P has nearly orthonormal columns.

mod accuracy;
mod calibration;
mod inverse;
mod triangle;

pub use accuracy::Accuracy;
pub use calibration::calibrate;
pub use inverse::TriangularInverse;
pub use triangle::{Factor, OnBreakdown};
