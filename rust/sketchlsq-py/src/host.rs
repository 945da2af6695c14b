//! Runs a call without the GIL, and open to Ctrl-C.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use rayon::ThreadPool;
use sketchlsq::Error;
use sketchlsq::bindings::{Runtime, Threads};

use crate::callback;
use crate::errors::to_python;
use crate::pools::Pools;

const POLL: Duration = Duration::from_millis(100);

pub struct Host {
    pools: Arc<Pools>,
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
            pools: Pools::of(py, threads),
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

    /// Runs Python code from inside the call. An exception stops the call, and is raised at its
    /// end.
    pub fn call<R>(&self, code: impl FnOnce(Python<'_>) -> PyResult<R>) -> Result<R, Error> {
        Python::try_attach(code).ok_or(Error::Interrupted)?.map_err(|exception| {
            self.stopped.store(true, Relaxed);
            self.exception.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
            Error::Interrupted
        })
    }

    fn watch(&self, pool: &ThreadPool, job: &mut (dyn FnMut(Threads) + Send)) {
        // Only the calling thread can see a signal, so it watches while the pool works.
        pool.in_place_scope(|scope| {
            let (alive, finished) = channel::<()>();
            scope.spawn(move |_| {
                job(Threads::Pool);
                drop(alive);
            });
            while finished.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout)
                && self.check().is_ok()
            {}
        });
    }

    fn tell(&self, message: impl FnOnce() -> Option<String>) {
        if let Some(observer) = &self.observer {
            // A failure is recorded, and seen by the next check.
            let _ = self.call(|py| callback::call(observer.bind(py), (message(),)).map(drop));
        }
    }
}

impl Runtime for Host {
    fn enter(&self, job: &mut (dyn FnMut(Threads) + Send)) {
        if rayon::current_thread_index().is_some() {
            return job(Threads::Pool);
        }
        self.pools.lend(|pool| match pool {
            Some(pool) => self.watch(pool, job),
            None => job(Threads::Caller),
        });
        // Many short jobs never time out, and the pool's own threads cannot see a signal. A failure
        // is recorded, and seen by the next check.
        let _ = self.check();
    }

    fn threads(&self) -> usize {
        self.pools.threads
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

    fn svd(&self, matrix: &mut [f64]) -> Result<Option<Vec<f64>>, Error> {
        self.call(|py| {
            let svd = py.import("sketchlsq._bridge.lapack")?.getattr("svd_in_place")?;
            let entries = PyArray1::from_slice(py, matrix);
            let values = callback::call(&svd, (&entries,))?.extract()?;
            matrix.copy_from_slice(entries.try_readonly()?.as_slice()?);
            Ok(values)
        })
    }

    fn note(&self, message: std::fmt::Arguments<'_>) {
        self.tell(|| Some(message.to_string()));
    }

    fn count_read(&self) {
        self.tell(|| None);
    }
}
