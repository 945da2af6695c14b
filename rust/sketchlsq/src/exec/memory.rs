//! Allocation that fails with an error where Rust would abort.

use bytemuck::Pod;

use super::limits;
use crate::error::{Error, Result};

pub(crate) const CACHE_LINE: usize = 64;
/// Requests below this are not worth a system call.
const SMALL: usize = 128 << 10;
/// From this size, a request is compared with the machine's memory, and put on huge pages.
const LARGE: usize = 4 << 20;
/// Address space that is always left for small allocations, which abort if they fail.
const SPARE: usize = 16 << 20;

/// Runs `allocate`, which takes `bytes`, unless a limit on address space leaves no room for that.
pub fn with_room<R>(bytes: usize, allocate: impl FnOnce() -> R) -> Result<R> {
    if bytes < SMALL || !limits::is_address_space_limited() {
        return Ok(allocate());
    }
    limits::if_mappable(bytes.saturating_add(SPARE), allocate)
        .ok_or(Error::OutOfMemory { bytes: bytes as f64 })
}

fn allocated<R>(bytes: f64, allocate: impl FnOnce() -> Option<R>) -> Result<R> {
    let fits = bytes < LARGE as f64 || bytes <= limits::memory() as f64;
    let granted = if fits { with_room(bytes as usize, allocate)? } else { None };
    granted.ok_or(Error::OutOfMemory { bytes })
}

/// Checks that `bytes` could be allocated now, before work that will need them.
pub fn ensure_available(bytes: f64) -> Result<()> {
    if bytes < SMALL as f64 {
        return Ok(());
    }
    allocated(bytes, || Vec::<u8>::new().try_reserve_exact(bytes as usize).ok())
}

pub(crate) fn zeros<T: Pod>(len: usize) -> Result<Vec<T>> {
    let bytes = len as f64 * size_of::<T>() as f64;
    let mut data = allocated(bytes, || bytemuck::try_zeroed_vec(len).ok())?;
    if bytes >= LARGE as f64 {
        limits::prefer_huge_pages(&mut data);
    }
    Ok(data)
}

/// `rows` × `cols` zeros.
pub(crate) fn zero_matrix<T: Pod>(rows: usize, cols: usize) -> Result<Vec<T>> {
    let bytes = size_of::<T>() as f64 * rows as f64 * cols as f64;
    zeros(rows.checked_mul(cols).ok_or(Error::OutOfMemory { bytes })?)
}

/// `Vec::from_iter`, for a length that is known.
pub(crate) fn collected<T: Pod>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut all = reserved(items.len())?;
    all.extend(items);
    Ok(all)
}

/// `Vec::reserve`.
#[inline(always)]
pub(crate) fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    #[cold]
    fn grow<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
        let more = more.max(vector.len());
        let bytes = (vector.len() as f64 + more as f64) * size_of::<T>() as f64;
        allocated(bytes, || vector.try_reserve_exact(more).ok())
    }
    if vector.capacity() - vector.len() < more { grow(vector, more) } else { Ok(()) }
}

/// `Vec::with_capacity`.
pub(crate) fn reserved<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, capacity)?;
    if size_of_val(vector.spare_capacity_mut()) >= LARGE {
        limits::prefer_huge_pages(vector.spare_capacity_mut());
    }
    Ok(vector)
}

/// `Vec::push`.
#[inline(always)]
pub(crate) fn push<T>(vector: &mut Vec<T>, item: T) -> Result<()> {
    reserve(vector, 1)?;
    vector.push(item);
    Ok(())
}
