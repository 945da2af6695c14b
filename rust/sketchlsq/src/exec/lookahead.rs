//! Software prefetching that is spread over a kernel's arithmetic.
//!
//! A kernel that loads a tile and then works on it leaves memory idle while it works. So its inner
//! loops call [`Lookahead::step`], which asks for the next cache lines of its input.

use super::memory::CACHE_LINE;
use super::simd::prefetch;

/// A cursor in input that is read as equal runs of bytes, a fixed stride apart.
///
/// It holds addresses only as numbers, and a prefetch never faults, so it may pass the input's end.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lookahead {
    first: usize,
    run: usize,
    stride: usize,
    /// Cache lines to ask for in one step.
    pace: usize,
    /// How many bytes it may run ahead, and how many the kernel has read.
    lead: usize,
    consumed: usize,
    /// The next address to ask for, the end of its run, and the address at which to wait.
    next: usize,
    run_end: usize,
    stop: usize,
}

impl Lookahead {
    /// For runs of `run` entries that start `stride` entries apart.
    pub fn new<T>(first: *const T, run: usize, stride: isize, pace: usize) -> Self {
        match usize::try_from(stride) {
            Ok(stride) if stride >= run && run > 0 => {
                let (run, stride) = (run * size_of::<T>(), stride * size_of::<T>());
                Self { first: first.addr(), run, stride, pace, lead: 64 << 10, ..Self::default() }
            }
            _ => Self::default(),
        }
    }

    /// For `count` such runs, which it asks for without waiting for any to be read.
    pub fn over<T>(
        first: *const T,
        (count, run): (usize, usize),
        stride: isize,
        pace: usize,
    ) -> Self {
        let mut all = Self::new(first, run, stride, pace).with_lead(count * run * size_of::<T>());
        all.consume(0);
        all
    }

    pub fn with_lead(self, lead: usize) -> Self {
        Self { lead, ..self }
    }

    /// Notes that the kernel is about to read `bytes` more, and moves on to what follows them.
    pub fn consume(&mut self, bytes: usize) {
        if self.run == 0 {
            return;
        }
        self.consumed += bytes;
        let Self { first, run, stride, consumed, .. } = *self;
        let address = |at: usize| first.wrapping_add((at / run).wrapping_mul(stride) + at % run);
        if self.next < address(consumed) {
            self.next = address(consumed) & !(CACHE_LINE - 1);
            self.run_end = address(consumed - consumed % run).wrapping_add(run);
        }
        self.stop = address(consumed + self.lead);
    }

    #[inline(always)]
    pub fn step(&mut self) {
        if self.next >= self.stop {
            return;
        }
        for _ in 0..self.pace {
            prefetch(std::ptr::without_provenance::<u8>(self.next));
            self.next = self.next.wrapping_add(CACHE_LINE);
            if self.next >= self.run_end {
                self.run_end = self.run_end.wrapping_add(self.stride);
                self.next = self.run_end.wrapping_sub(self.run) & !(CACHE_LINE - 1);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_visits_every_line_of_the_runs_that_follow() {
        let mut ahead = Lookahead::new(std::ptr::without_provenance::<f64>(1024), 10, 100, 1);
        ahead.consume(80);
        let lines = [(); 5].map(|()| {
            let line = ahead.next;
            ahead.step();
            line
        });
        assert_eq!(lines, [1792, 1856, 2624, 2688, 3392]);
    }
}
