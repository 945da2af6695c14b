//! Working memory for kernels: aligned, zeroed, and reused from task to task.
//!
//! A fresh buffer costs a page fault for every page, which can exceed the work done in it. A large
//! one is put on huge pages, since scattered small pages collide in the second-level cache.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use crate::error::Result;
use crate::exec::limits;
use crate::exec::memory::{self, CACHE_LINE};

const HUGE_PAGE: usize = 2 << 20;
/// Sizes that are worth keeping. A thread keeps at most `MOST_KEPT` such buffers.
const KEPT_BYTES: std::ops::RangeInclusive<usize> = 128 << 10..=4 << 20;
const MOST_KEPT: usize = 4;

thread_local! {
    static KEPT: RefCell<Vec<Buffer>> = const { RefCell::new(Vec::new()) };
}

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    start: usize,
    capacity: usize,
}

impl Buffer {
    /// From the size `huge`, it takes whole huge pages.
    fn new(size: usize, huge: usize) -> Result<Self> {
        let align = if size >= huge { HUGE_PAGE } else { CACHE_LINE };
        let capacity = size.div_ceil(align).saturating_mul(align);
        let mut bytes = memory::zeros::<u8>(capacity.saturating_add(align))?;
        let start = bytes.as_ptr().addr().wrapping_neg() % align;
        if align == HUGE_PAGE {
            limits::prefer_huge_pages(&mut bytes[start..start + capacity]);
        }
        Ok(Self { bytes, start, capacity })
    }

    fn reused(size: usize) -> Option<Self> {
        KEPT.with_borrow_mut(|kept| {
            let fitting = (0..kept.len()).filter(|&i| kept[i].capacity >= size);
            fitting.min_by_key(|&i| kept[i].capacity).map(|i| kept.remove(i))
        })
    }
}

pub(crate) struct Scratch<T> {
    buffer: Buffer,
    size: usize,
    element: PhantomData<T>,
}

impl<T: Pod> Scratch<T> {
    pub fn new(len: usize) -> Result<Self> {
        Self::with(len, *KEPT_BYTES.start(), |bytes| bytes.fill(0))
    }

    /// Not zeroed: it may hold what an earlier task left in it.
    pub fn stale(len: usize) -> Result<Self> {
        Self::with(len, *KEPT_BYTES.start(), |_| {})
    }

    /// Zeroed, and on huge pages only if it nearly fills one. Many threads may each hold such.
    pub fn compact(len: usize) -> Result<Self> {
        Self::with(len, HUGE_PAGE / 4 * 3, |bytes| bytes.fill(0))
    }

    fn with(len: usize, huge: usize, on_reuse: impl FnOnce(&mut [u8])) -> Result<Self> {
        let size = len.saturating_mul(size_of::<T>());
        let mut reused = KEPT_BYTES.contains(&size).then(|| Buffer::reused(size)).flatten();
        if let Some(buffer) = &mut reused {
            on_reuse(&mut buffer.bytes[buffer.start..][..size]);
        }
        Ok(Self {
            buffer: reused.map_or_else(|| Buffer::new(size, huge), Ok)?,
            size,
            element: PhantomData,
        })
    }
}

impl<T> Drop for Scratch<T> {
    fn drop(&mut self) {
        if KEPT_BYTES.contains(&self.size) {
            // This fails only while the thread is ending, when the buffer is simply freed.
            let _ = KEPT.try_with(|kept| {
                let mut kept = kept.borrow_mut();
                if kept.len() == MOST_KEPT {
                    kept.remove(0);
                }
                kept.push(std::mem::take(&mut self.buffer));
            });
        }
    }
}

impl<T: Pod> Deref for Scratch<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.buffer.bytes[self.buffer.start..][..self.size])
    }
}

impl<T: Pod> DerefMut for Scratch<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.buffer.bytes[self.buffer.start..][..self.size])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reused_buffer_is_aligned_and_zero() {
        Scratch::<f64>::new(1 << 15).unwrap().fill(1.0);
        let again = Scratch::<f64>::new(1 << 15).unwrap();
        assert!(
            again.as_ptr().addr().is_multiple_of(CACHE_LINE) && again.iter().all(|&x| x == 0.0)
        );
    }
}
