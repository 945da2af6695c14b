//! How work runs: threads, interruption, scratch, memory limits and SIMD dispatch.

pub mod memory;
pub mod panels;
pub mod partition;
pub mod runtime;
pub mod scratch;
pub mod simd;
