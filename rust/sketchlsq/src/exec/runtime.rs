//! Parallel loops, and the host's hooks into a running call.
//!
//! Work is split by the shape of the problem, never by the thread count, and partial results are
//! merged in a fixed tree. So results are the same to the bit on any number of threads.

use std::ops::Range;

use super::level::check_simd_variable;
use crate::error::{Error, Result};

/// Work, in array entries touched, below which waking a pool costs more than it saves.
const PARALLEL_WORK: usize = 1 << 17;

/// What a job may run on.
#[derive(Clone, Copy, PartialEq)]
pub enum Threads {
    /// The rayon pool that it finds itself in.
    Pool,
    /// Only the thread that it is on.
    Caller,
}

/// Where a call runs, and who hears about it.
pub trait Runtime: Sync {
    /// Runs `job` once, inside the rayon pool that it should use if there is one.
    fn enter(&self, job: &mut (dyn FnMut(Threads) + Send)) {
        job(Threads::Pool);
    }

    /// The threads of that pool.
    fn threads(&self) -> usize {
        rayon::current_num_threads()
    }

    /// Polled between short pieces of work. An error ends the call.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// Overwrites the square `matrix`, stored by columns, with its right singular vectors, and
    /// gives its singular values. None if the host has no threaded SVD of its own.
    fn svd(&self, _matrix: &mut [f64]) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// Told which route a solve takes, and why.
    fn note(&self, _message: std::fmt::Arguments<'_>) {}

    /// Told of each finished pass over the matrix.
    fn count_read(&self) {}
}

struct CallersPool;

impl Runtime for CallersPool {}

/// The runtime of every public function of the crate: whichever rayon pool the caller is in.
pub(crate) fn callers_pool() -> Result<&'static dyn Runtime> {
    check_simd_variable()?;
    Ok(&CallersPool)
}

impl dyn Runtime + '_ {
    /// Runs `task` on every item. The error of the earliest failing item is returned.
    pub(crate) fn for_each<I: Send>(
        &self,
        work: usize,
        items: impl IntoIterator<Item = I>,
        task: impl Fn(I) -> Result<()> + Sync,
    ) -> Result<()> {
        if work < PARALLEL_WORK {
            return items.into_iter().try_for_each(|item| self.check().and_then(|()| task(item)));
        }
        let slots: Vec<_> = items.into_iter().map(|i| std::sync::Mutex::new(Some(i))).collect();
        let run = |index: usize| {
            let item = slots[index].lock().ok().and_then(|mut slot| slot.take());
            item.map_or(Ok(()), &task)
        };
        if slots.is_empty() {
            Ok(())
        } else {
            self.reduce(work, slots.len(), &run, &|(), ()| Ok(()))
        }
    }

    /// Merges `leaf(0)`, …, `leaf(parts - 1)` in order, pairwise. `parts` is at least one.
    pub(crate) fn reduce<R: Send>(
        &self,
        work: usize,
        parts: usize,
        leaf: &(dyn Fn(usize) -> Result<R> + Sync),
        merge: &(dyn Fn(R, R) -> Result<R> + Sync),
    ) -> Result<R> {
        let run = |threads| Tree { runtime: self, threads, leaf, merge }.run(0..parts);
        if parts <= 1 || work < PARALLEL_WORK {
            return run(Threads::Caller);
        }
        #[cfg(feature = "work-span")]
        if super::span::is_measuring() {
            return super::span::record(|| run(Threads::Pool));
        }
        let mut result = Err(Error::Interrupted);
        self.enter(&mut |threads| result = run(threads));
        result
    }
}

struct Tree<'a, R> {
    runtime: &'a dyn Runtime,
    threads: Threads,
    leaf: &'a (dyn Fn(usize) -> Result<R> + Sync),
    merge: &'a (dyn Fn(R, R) -> Result<R> + Sync),
}

impl<R: Send> Tree<'_, R> {
    fn run(&self, parts: Range<usize>) -> Result<R> {
        self.runtime.check()?;
        if parts.len() <= 1 {
            return (self.leaf)(parts.start);
        }
        let middle = parts.start + parts.len() / 2;
        let (left, right) = (|| self.run(parts.start..middle), || self.run(middle..parts.end));
        if self.threads == Threads::Pool {
            let (left, right) = join(left, right);
            (self.merge)(left?, right?)
        } else {
            (self.merge)(left()?, right()?)
        }
    }
}

fn join<R: Send>(left: impl FnOnce() -> R + Send, right: impl FnOnce() -> R + Send) -> (R, R) {
    #[cfg(feature = "work-span")]
    if super::span::is_measuring() {
        return super::span::join(left, right);
    }
    rayon::join(left, right)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_merge_in_order_with_or_without_threads() {
        let runtime = callers_pool().unwrap();
        for work in [0, usize::MAX] {
            let merged =
                runtime.reduce(work, 5, &|i| Ok(i.to_string()), &|a, b| Ok(format!("({a}{b})")));
            assert_eq!(merged.unwrap(), "((01)(2(34)))");
        }
    }
}
