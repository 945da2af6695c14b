//! Many independent problems: a stack, the groups of a table, or its moving windows.
//!
//! `stack.rs`, `groups.rs` and `windows.rs` only say which rows each problem has, as a `Member` of
//! `member.rs`. `kernel.rs` solves members: eight at a time by `lanes/` if they fit in cache, and
//! by the router if they do not, or need more care. `fits.rs` holds the results.

mod fits;
mod groups;
mod kernel;
#[cfg(any(test, feature = "unstable-bindings"))]
mod labels;
mod lanes;
mod member;
mod stack;
mod tree;
mod windows;

pub use fits::{FitStatus, Fits};
pub use groups::solve_groups;
#[cfg(feature = "unstable-bindings")]
pub use labels::{Coded, code_integers};
pub use member::Table;
pub use stack::{solve_each, solve_stack};
pub use windows::{Rolling, Window, solve_windows};
