//! How a running job talks to its caller.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Bytes, Error, Result};

/// Watches a job. Its methods may be called from several threads. `()` ignores everything.
pub trait Observer: Sync {
    /// Called often while bytes move, first with `done` at 0. `activity` is for people.
    fn progress(&self, _activity: &str, _done_bytes: u64, _total_bytes: u64) {}

    /// Called with a passing remark, such as a retried download.
    fn notice(&self, _text: &str) {}

    /// Polled often. Once it returns true the job cleans up and fails.
    fn cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

/// Fails if the user asked to stop.
pub fn checkpoint(observer: &dyn Observer) -> Result<()> {
    if observer.cancelled() {
        return Err(Error::interruption());
    }
    Ok(())
}

/// Counts one activity's bytes, from any thread.
pub struct Meter<'a> {
    observer: &'a dyn Observer,
    activity: &'a str,
    done: AtomicU64,
    total: Bytes,
}

impl<'a> Meter<'a> {
    pub fn start(observer: &'a dyn Observer, activity: &'a str, total: Bytes) -> Self {
        observer.progress(activity, 0, total.0);
        Self { observer, activity, done: AtomicU64::new(0), total }
    }

    pub fn advance(&self, by: Bytes) -> Result<()> {
        let done = self.done.fetch_add(by.0, Ordering::Relaxed) + by.0;
        self.observer.progress(self.activity, done, self.total.0);
        self.checkpoint()
    }

    pub fn checkpoint(&self) -> Result<()> {
        checkpoint(self.observer)
    }
}
