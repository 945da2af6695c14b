//! Runs a call without the GIL, in a pool that survives `fork`, and open to Ctrl-C.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use sketchlsq::Error;
use sketchlsq::bindings::Runtime;

use crate::errors::to_python;

const POLL: Duration = Duration::from_millis(100);

/// Its threads start when a call is first large enough to want them.
type LazyPool = Arc<OnceLock<Option<ThreadPool>>>;

/// The pool of this many threads. Asking for the GIL means that the lock is never held in a fork.
fn pool(_: Python<'_>, threads: usize) -> LazyPool {
    const MOST_KEPT: usize = 8;
    static POOLS: Mutex<(u32, BTreeMap<usize, LazyPool>)> = Mutex::new((0, BTreeMap::new()));
    let mut guard = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    let (owner, pools) = &mut *guard;
    if std::mem::replace(owner, std::process::id()) != *owner {
        // A forked child has the parent's pools but not their threads. Dropping them could block.
        std::mem::forget(std::mem::take(pools));
    }
    if pools.len() >= MOST_KEPT && !pools.contains_key(&threads) {
        pools.clear();
    }
    pools.entry(threads).or_default().clone()
}

pub struct Host {
    threads: usize,
    pool: LazyPool,
    observer: Option<Py<PyAny>>,
    caller: ThreadId,
    started: Instant,
    polls: AtomicU64,
    stopped: AtomicBool,
    /// The Python exception behind an `Error::Interrupted`.
    exception: Mutex<Option<PyErr>>,
}

impl Host {
    pub fn run<R: Send>(
        py: Python<'_>,
        threads: usize,
        observer: Option<Py<PyAny>>,
        job: impl FnOnce(&Self) -> Result<R, Error> + Send,
    ) -> PyResult<R> {
        let host = Self {
            threads,
            pool: pool(py, threads),
            observer,
            caller: std::thread::current().id(),
            started: Instant::now(),
            polls: AtomicU64::new(0),
            stopped: AtomicBool::new(false),
            exception: Mutex::new(None),
        };
        let result = py.detach(|| job(&host));
        match host.exception.into_inner().unwrap_or_else(PoisonError::into_inner) {
            Some(exception) => Err(exception),
            None => result.map_err(to_python),
        }
    }

    /// Runs Python code from inside the call. An exception stops the call, and is raised at its end.
    pub fn call<R>(&self, code: impl FnOnce(Python<'_>) -> PyResult<R>) -> Result<R, Error> {
        Python::try_attach(code).ok_or(Error::Interrupted)?.map_err(|exception| {
            self.stopped.store(true, Relaxed);
            self.exception.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
            Error::Interrupted
        })
    }

    fn pool(&self) -> Option<&ThreadPool> {
        let builder = || {
            ThreadPoolBuilder::new()
                .num_threads(self.threads)
                .thread_name(|i| format!("sketchlsq-{i}"))
        };
        self.pool.get_or_init(|| builder().build().ok()).as_ref()
    }

    fn tell(&self, message: impl FnOnce() -> Option<String>) {
        if let Some(observer) = &self.observer {
            // A failure is recorded, and seen by the next check.
            let _ = self.call(|py| observer.call1(py, (message(),)).map(drop));
        }
    }
}

impl Runtime for Host {
    fn is_parallel(&self) -> bool {
        self.threads > 1 && self.pool().is_some()
    }

    fn enter(&self, job: &mut (dyn FnMut() + Send)) {
        let Some(pool) = self.pool().filter(|pool| pool.current_thread_index().is_none()) else {
            return job();
        };
        // Only the calling thread can see a signal, so it watches while the pool works.
        pool.in_place_scope(|scope| {
            let (alive, finished) = channel::<()>();
            scope.spawn(move |_| {
                job();
                drop(alive);
            });
            while finished.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout)
                && self.check().is_ok()
            {}
        });
    }

    fn check(&self) -> Result<(), Error> {
        if self.stopped.load(Relaxed) {
            return Err(Error::Interrupted);
        }
        if std::thread::current().id() == self.caller {
            let due = (self.started.elapsed().as_millis() / POLL.as_millis()) as u64;
            if self.polls.swap(due, Relaxed) != due {
                return self.call(|py| py.check_signals());
            }
        }
        Ok(())
    }

    fn note(&self, message: std::fmt::Arguments<'_>) {
        self.tell(|| Some(message.to_string()));
    }

    fn count_read(&self) {
        self.tell(|| None);
    }
}
