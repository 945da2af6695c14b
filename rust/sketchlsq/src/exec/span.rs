//! The work and the span of parallel loops, measured on one thread. Only benchmarks build it.
//!
//! A loop's *work* is the time of all its tasks, and its *span* that of the longest chain of them.
//! On P cores it takes at least max(work ÷ P, span) (Brent, 1974).

use std::cell::{Cell, RefCell};
use std::time::Instant;

thread_local! {
    /// The work and span, in seconds, of each outermost loop so far. None unless measuring.
    static LOOPS: RefCell<Option<Vec<(f64, f64)>>> = const { RefCell::new(None) };
    /// Inside a loop: the work of the running task so far, less its span.
    static OVERLAP: Cell<Option<f64>> = const { Cell::new(None) };
}

/// From now on, this thread runs its loops itself, and times them.
pub fn start_measuring() {
    LOOPS.set(Some(Vec::new()));
}

/// Gives the work and span of each outermost loop since [`start_measuring`].
pub fn stop_measuring() -> Vec<(f64, f64)> {
    LOOPS.take().unwrap_or_default()
}

pub(super) fn is_measuring() -> bool {
    LOOPS.with_borrow(Option::is_some)
}

/// The result of `task`, its work and its span.
fn timed<R>(task: impl FnOnce() -> R) -> (R, f64, f64) {
    let (outer, start) = (OVERLAP.replace(Some(0.0)), Instant::now());
    let (result, work) = (task(), start.elapsed().as_secs_f64());
    (result, work, work - OVERLAP.replace(outer).unwrap_or(0.0))
}

/// Runs a whole loop. One inside another counts as part of its task.
pub(super) fn record<R>(whole: impl FnOnce() -> R) -> R {
    if OVERLAP.get().is_some() {
        return whole();
    }
    let (result, work, span) = timed(whole);
    LOOPS.with_borrow_mut(|loops| loops.iter_mut().for_each(|all| all.push((work, span))));
    result
}

/// Runs two tasks in turn, and counts them as side by side.
pub(super) fn join<R>(left: impl FnOnce() -> R, right: impl FnOnce() -> R) -> (R, R) {
    let ((left, left_work, left_span), (right, right_work, right_span)) =
        (timed(left), timed(right));
    let overlap = left_work + right_work - left_span.max(right_span);
    OVERLAP.set(OVERLAP.get().map(|earlier| earlier + overlap));
    (left, right)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::runtime::callers_pool;

    #[test]
    fn the_span_of_nested_loops_is_their_longest_chain() {
        let (runtime, times) = (callers_pool().unwrap(), std::sync::Mutex::new(Vec::new()));
        let task = |_| {
            let start = Instant::now();
            std::thread::sleep(std::time::Duration::from_millis(1));
            times.lock().unwrap().push(start.elapsed().as_secs_f64());
            Ok(())
        };
        start_measuring();
        runtime.for_each(usize::MAX, 0..3, |_| runtime.for_each(usize::MAX, 0..4, task)).unwrap();
        let [(work, span)] = stop_measuring()[..] else { panic!("there is one outermost loop") };

        // These hold however slow the machine is.
        let times = times.into_inner().unwrap();
        let (all, longest) = (times.iter().sum::<f64>(), times.iter().copied().fold(0.0, f64::max));
        assert!(work >= all && span >= longest - 1e-9 && work - span >= 11e-3);
    }
}
