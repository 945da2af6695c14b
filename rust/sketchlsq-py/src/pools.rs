//! Thread pools that survive `fork`, and in which no call waits behind another.

use std::collections::BTreeMap;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use sketchlsq::bindings::with_room;

/// Calls that may each have a pool at once. Any more stay on their own threads, which is as fast.
const AT_ONCE: usize = 4;
/// Thread counts for which pools are kept.
const MOST_KEPT: usize = 8;
/// A thread's stack, and the arena that glibc maps for it.
const THREAD_BYTES: usize = 68 << 20;

pub struct Pools {
    pub threads: usize,
    /// A pool's threads start when it is first wanted.
    slots: [Mutex<Option<ThreadPool>>; AT_ONCE],
}

impl Pools {
    /// Asking for the GIL means that the lock here is never held in a fork.
    pub fn of(_: Python<'_>, threads: usize) -> Arc<Self> {
        static ALL: Mutex<(u32, BTreeMap<usize, Arc<Pools>>)> = Mutex::new((0, BTreeMap::new()));
        let mut guard = ALL.lock().unwrap_or_else(PoisonError::into_inner);
        let (owner, all) = &mut *guard;
        if std::mem::replace(owner, std::process::id()) != *owner {
            // A forked child has the parent's pools but not their threads. Dropping them could block.
            std::mem::forget(std::mem::take(all));
        }
        if all.len() >= MOST_KEPT && !all.contains_key(&threads) {
            all.clear();
        }
        all.entry(threads)
            .or_insert_with(|| Arc::new(Self { threads, slots: Default::default() }))
            .clone()
    }

    /// Lends `job` an idle pool, if there is one.
    pub fn lend(&self, job: impl FnOnce(Option<&ThreadPool>)) {
        let idle =
            self.slots.iter().filter(|_| self.threads > 1).find_map(|slot| slot.try_lock().ok());
        let Some(mut slot) = idle else { return job(None) };
        if slot.is_none() {
            *slot = with_room(self.threads.saturating_mul(THREAD_BYTES), || self.start())
                .ok()
                .flatten();
        }
        job(slot.as_ref());
    }

    /// Returns once every thread has the memory that it needs to run.
    fn start(&self) -> Option<ThreadPool> {
        let (started, each) = channel();
        let pool = ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .thread_name(|i| format!("sketchlsq-{i}"))
            .start_handler(move |_| started.send(()).unwrap_or(()))
            .build()
            .ok()?;
        each.iter().take(self.threads).for_each(drop);
        Some(pool)
    }
}
