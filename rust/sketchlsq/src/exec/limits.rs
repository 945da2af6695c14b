//! What Linux will let this process have. It grants more than that, and kills the process later.

use std::path::Path;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

/// The least of the machine's memory and the limits of this process's control groups.
pub fn memory() -> usize {
    // Not a `OnceLock`: a fork during initialisation would leave that locked in the child.
    static LIMIT: AtomicUsize = AtomicUsize::new(0);
    if LIMIT.load(Ordering::Relaxed) == 0 {
        let limit = memory_from(|path| std::fs::read_to_string(path).unwrap_or_default());
        LIMIT.store(limit.min(isize::MAX as u64) as usize, Ordering::Relaxed);
    }
    LIMIT.load(Ordering::Relaxed)
}

fn memory_from(read: impl Fn(&Path) -> String) -> u64 {
    let info = read("/proc/meminfo".as_ref());
    let kib = |key: &str| -> Option<u64> {
        info.lines().find(|line| line.starts_with(key))?.split_whitespace().nth(1)?.parse().ok()
    };
    let machine = kib("MemTotal:").map(|ram| (ram + kib("SwapTotal:").unwrap_or(0)) * 1024);

    // A line is `id:controllers:group`. Version 2 names no controller. Every ancestor's limit holds.
    let mut least = machine.unwrap_or(u64::MAX);
    for line in read("/proc/self/cgroup".as_ref()).lines().chain(["0::/", "1:memory:/"]) {
        let [_, controllers, group] = Vec::from_iter(line.splitn(3, ':'))[..] else { continue };
        let (mount, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit = read(&Path::new(mount).join(ancestor).join(file));
            least = least.min(limit.trim().parse().unwrap_or(u64::MAX));
        }
    }
    least
}

/// Whether `ulimit -v` or `ulimit -d` is in force.
pub fn is_address_space_limited() -> bool {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(|resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: `limit` is valid for the write.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    })
}

/// Runs `allocate` if `bytes` of address space are free, while no other thread does the same.
pub fn if_mappable<R>(bytes: usize, allocate: impl FnOnce() -> R) -> Option<R> {
    // The holder's process id, so that a forked child does not wait for its parent's thread.
    static HOLDER: AtomicU32 = AtomicU32::new(0);
    let id = std::process::id();
    while HOLDER.swap(id, Ordering::Acquire) == id {
        std::thread::yield_now();
    }

    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: this makes a fresh mapping, which is removed untouched.
    let fits = unsafe {
        let start = libc::mmap(std::ptr::null_mut(), bytes, libc::PROT_WRITE, flags, -1, 0);
        start != libc::MAP_FAILED && libc::munmap(start, bytes) == 0
    };
    let result = fits.then(allocate);
    HOLDER.store(0, Ordering::Release);
    result
}

/// The size of all last-level caches together, or a generous guess.
pub fn cache_bytes() -> usize {
    let read =
        |name| std::fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index3/{name}"));
    let total = || {
        let kib: usize = read("size").ok()?.trim().strip_suffix('K')?.parse().ok()?;
        let mask = read("shared_cpu_map").ok()?;
        let sharers: u32 =
            mask.chars().filter_map(|digit| digit.to_digit(16)).map(u32::count_ones).sum();
        let caches = setting(libc::_SC_NPROCESSORS_CONF).div_ceil(sharers.max(1) as usize);
        Some(kib.saturating_mul(1024 * caches))
    };
    total().unwrap_or(128 << 20)
}

/// Faulting in a large buffer by small pages can cost more than the work done on it.
pub fn prefer_huge_pages<T>(buffer: &mut [T]) {
    let (start, size) = (buffer.as_mut_ptr().cast::<u8>(), size_of_val(buffer));
    let skip = start.align_offset(setting(libc::_SC_PAGESIZE)).min(size);
    // SAFETY: the range is memory we own, and this advice never changes its contents.
    unsafe { libc::madvise(start.wrapping_add(skip).cast(), size - skip, libc::MADV_HUGEPAGE) };
}

fn setting(name: libc::c_int) -> usize {
    // SAFETY: `sysconf` takes any name.
    unsafe { libc::sysconf(name) }.max(1) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_ancestor_sets_the_limit() {
        let limit = |groups: &'static str| {
            memory_from(|path| {
                String::from(match path.to_str().unwrap() {
                    "/proc/meminfo" => "MemTotal: 8 kB\nSwapTotal: 1 kB",
                    "/proc/self/cgroup" => groups,
                    "/sys/fs/cgroup/pod/job/memory.max" => "max\n",
                    "/sys/fs/cgroup/pod/memory.max" => "500\n",
                    "/sys/fs/cgroup/memory/old/memory.limit_in_bytes" => "700\n",
                    _ => "",
                })
            })
        };
        let groups = ["0::/pod/job", "3:cpu:/pod\n4:blkio,memory:/old/job", "0::/other"];
        assert_eq!(groups.map(limit), [500, 700, 9 * 1024]);
    }
}
