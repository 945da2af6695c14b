//! From a Gram matrix, sketch or triangle of A to a triangular R with RᵀR ≈ D⁻¹AᵀA·D⁻¹, and to the
//! preconditioner P = D⁻¹R⁻¹.

mod accuracy;
mod calibration;
mod inverse;
mod triangle;

pub use accuracy::{Accuracy, SINGLE_RANGE};
pub use calibration::calibrate;
pub use inverse::TriangularInverse;
pub use triangle::{Factor, OnBreakdown};
