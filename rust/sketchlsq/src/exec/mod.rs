//! How work runs: threads, interruption, scratch, memory limits and SIMD dispatch.

pub mod level;
#[cfg_attr(not(target_os = "linux"), path = "no_limits.rs")]
pub mod limits;
pub mod lookahead;
pub mod memory;
pub mod panels;
pub mod partition;
pub mod runtime;
pub mod scratch;
pub mod simd;
#[cfg(feature = "work-span")]
pub mod span;
