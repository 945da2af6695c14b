//! `limits.rs` for other systems, where an allocation that cannot be honoured simply fails.

pub fn memory() -> usize {
    isize::MAX as usize
}

pub fn is_address_space_limited() -> bool {
    false
}

pub fn if_mappable<R>(_: usize, allocate: impl FnOnce() -> R) -> Option<R> {
    Some(allocate())
}

pub fn cache_bytes() -> usize {
    0
}

pub fn prefer_huge_pages<T>(_: &mut [T]) {}
