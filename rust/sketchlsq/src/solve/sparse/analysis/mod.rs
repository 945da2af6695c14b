//! Problems with too many columns for anything dense of size d × d.
//!
//! They are solved by conjugate gradients, with scaled columns or a sparse Cholesky factor as the
//! preconditioner. Either way the null space is found as well, which gives the rank and the least norm.

mod equations;
mod pcg;
mod pinned;
mod probes;
mod state;

pub use equations::prepare;
pub use state::{Analysis, Patience};

pub use probes::shortest_along;
