//! From a summary of A to a map P for which A·P has nearly orthonormal columns.

mod accuracy;
mod calibration;
mod factor;
mod identity;
mod interface;
mod triangular;

pub use accuracy::Accuracy;
pub use calibration::calibrate;
pub use factor::{Factor, OnBreakdown};
pub use identity::Identity;
pub use interface::Preconditioner;
pub use triangular::Triangular;
