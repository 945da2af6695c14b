//! Many independent problems. `schedule.rs` shares them among threads. `small.rs` solves those that
//! fit in cache by one Householder QR, and leaves any that needs more care to the router.

mod schedule;
mod small;

pub use schedule::solve_batch;
