//! Problems with too many columns for anything dense of size d × d.
//!
//! They are solved by conjugate gradients, with scaled columns or a sparse Cholesky factor as the
//! preconditioner. Either way the null space is found as well, which gives the rank and the least norm.

mod analysis;
mod equations;
mod pcg;
mod pinned;
mod probes;

pub use analysis::{Analysis, Patience};
pub use equations::prepare;

pub use probes::shortest_along;
