//! The solvers as the crate's users see them. Each runs in the caller's rayon pool.

mod batches;
mod factorization;
mod functions;
mod rows;
mod stream;

pub use batches::{lstsq_batch, lstsq_grouped, lstsq_rolling};
pub use factorization::{Factorization, factorize};
pub use functions::{compress, kron_lstsq, lstsq, lstsq_sparse};
pub use rows::Rows;
pub use stream::StreamSolver;
