//! Allocation that fails with an error where Rust would abort.

use bytemuck::Pod;

use crate::error::{Error, Result};

pub(crate) const CACHE_LINE: usize = 64;
/// Requests below this are not worth a system call.
const LARGE: usize = 4 << 20;

/// Checks that `bytes` could be allocated now, before work that will need them.
pub fn ensure_available(bytes: f64) -> Result<()> {
    let fits = bytes < LARGE as f64
        || (bytes <= limit() && Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok());
    if fits { Ok(()) } else { Err(Error::OutOfMemory { bytes }) }
}

pub(crate) fn zeros<T: Pod>(len: usize) -> Result<Vec<T>> {
    let bytes = len as f64 * size_of::<T>() as f64;
    let large = bytes >= LARGE as f64;
    if large && bytes > limit() {
        return Err(Error::OutOfMemory { bytes });
    }
    let mut data = bytemuck::try_zeroed_vec(len).map_err(|()| Error::OutOfMemory { bytes })?;
    if large {
        prefer_huge_pages(bytemuck::cast_slice_mut(&mut data));
    }
    Ok(data)
}

/// Linux grants more than it has and kills the process later, so compare with the real limit.
#[cfg(target_os = "linux")]
fn limit() -> f64 {
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    // Not a `OnceLock`: a fork during initialisation would leave that locked in the child.
    static LIMIT: AtomicU64 = AtomicU64::new(0);
    if LIMIT.load(Relaxed) == 0 {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let info = read("/proc/meminfo");
        let kib = |key: &str| -> Option<u64> {
            info.lines().find(|line| line.starts_with(key))?.split_whitespace().nth(1)?.parse().ok()
        };
        let machine = kib("MemTotal:").map(|ram| (ram + kib("SwapTotal:").unwrap_or(0)) * 1024);
        let container =
            ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
                .map(|path| read(path).trim().parse().ok());
        let least = container.into_iter().chain([machine]).flatten().min();
        LIMIT.store(least.unwrap_or(u64::MAX), Relaxed);
    }
    LIMIT.load(Relaxed) as f64
}

#[cfg(not(target_os = "linux"))]
fn limit() -> f64 {
    isize::MAX as f64
}

/// Faulting in a large buffer by small pages can cost more than the work done on it.
pub(crate) fn prefer_huge_pages(_buffer: &mut [u8]) {
    #[cfg(target_os = "linux")]
    {
        let skip = _buffer.as_ptr().align_offset(4096);
        let pages = &mut _buffer[skip..];
        // SAFETY: the range is memory we own, and this advice never changes its contents.
        unsafe { libc::madvise(pages.as_mut_ptr().cast(), pages.len(), libc::MADV_HUGEPAGE) };
    }
}
