//! What a fit says of its own coefficients. Python's `regress`, batches and streams all use it.
//!
//! | File | Decides |
//! |---|---|
//! | `span.rs` | Which columns form a basis of the range, and whether R⁻¹ has enough digits |
//! | `identification.rs` | Which coefficients the data identifies |
//! | `noise.rs` | Whether a residual is more than rounding error |
//! | `errors.rs` | The classical standard errors, and NaN wherever those three leave doubt |
//! | `least_norm.rs` | The subspace that holds the solution for every ridge |

mod errors;
mod identification;
mod least_norm;
mod noise;
mod span;

pub(crate) use errors::for_errors;
pub use errors::{Precisions, errors_of_reduced, errors_of_rows, solve_with_errors};
pub use identification::{Identified, identify, unidentified};
pub use least_norm::least_norm_basis;
pub use noise::{RESIDUAL_LEVEL, rounding_residual};
pub use span::{STDERR_TOLERANCE, Span};
