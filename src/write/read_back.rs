//! Compares what the medium holds with what was written to it.

use std::ops::Range;
use std::sync::{Condvar, Mutex, PoisonError};

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::base::memory::lock;
use crate::base::progress::{Activity, Meter, Observer, checkpoint};
use crate::base::storage::{aligned, is_zero};
use crate::base::{Bytes, Disk, Error, Result};

/// Direct reads get no read-ahead, so each must be large.
const CHUNK: Bytes = Bytes::mib(4);
/// What is written between two looks of a follower. Each costs a sync, and a seek or two.
const BATCH: Bytes = Bytes::mib(64);
const SAMPLE: Bytes = Bytes(4096);

pub struct Expectation {
    pub range: Range<Bytes>,
    /// `None` for zeros.
    pub hash: Option<u64>,
}

/// The read-back of one phase.
pub struct ReadBack<'a> {
    disk: &'a dyn Disk,
    observer: &'a dyn Observer,
    state: Mutex<Backlog>,
    changed: Condvar,
}

#[derive(Default)]
struct Backlog {
    pending: Vec<Expectation>,
    pending_len: Bytes,
    /// Of what was checked early. A counterfeit disk can yet overwrite that with a later write.
    samples: Vec<Expectation>,
    is_all_written: bool,
    failure: Option<Error>,
}

impl<'a> ReadBack<'a> {
    pub fn of(disk: &'a dyn Disk, observer: &'a dyn Observer) -> Self {
        Self { disk, observer, state: Mutex::default(), changed: Condvar::new() }
    }

    /// For what has been written. Fails once a follower has found a fault.
    pub fn expect(&self, expectation: Expectation) -> Result<()> {
        let mut state = lock(&self.state);
        state.pending_len += expectation.range.end - expectation.range.start;
        state.pending.push(expectation);
        self.changed.notify_one();
        state.failure.clone().map_or(Ok(()), Err)
    }

    /// For what was found to be zeros, and so is not read again as a whole.
    pub fn sample_zeros(&self, range: Range<Bytes>) {
        let range = range.start..range.end.min(range.start + SAMPLE);
        lock(&self.state).samples.push(Expectation { range, hash: None });
    }

    /// Runs `write`, while another thread syncs and checks what it has finished.
    pub fn following(&self, write: impl FnOnce() -> Result<()>) -> Result<()> {
        /// Releases the follower, also in a panic.
        struct End<'a>(&'a ReadBack<'a>);
        impl Drop for End<'_> {
            fn drop(&mut self) {
                lock(&self.0.state).is_all_written = true;
                self.0.changed.notify_one();
            }
        }
        let follow = || {
            if let Err(failure) = self.follow() {
                lock(&self.state).failure = Some(failure);
            }
        };
        std::thread::scope(|scope| {
            let _end = End(self);
            // If no thread can be had, `finish` does its share.
            let _ = std::thread::Builder::new().spawn_scoped(scope, follow);
            write()
        })?;
        lock(&self.state).failure.take().map_or(Ok(()), Err)
    }

    /// Checks the rest, once all is written and synced.
    pub fn finish(&self) -> Result<()> {
        let Backlog { mut pending, pending_len, mut samples, .. } =
            std::mem::take(&mut *lock(&self.state));
        let meter = Meter::start(self.observer, Activity::ReadingBack, pending_len);
        self.check(&mut pending, &mut Vec::new(), |_, chunk| meter.advance(Bytes::of(chunk)))?;
        self.check(&mut samples, &mut Vec::new(), |_, _| meter.checkpoint())
    }

    fn follow(&self) -> Result<()> {
        let mut buffer = Vec::new();
        while let Some(mut batch) = self.next_batch() {
            self.disk.sync()?;
            self.check(&mut batch, &mut buffer, |at, chunk| {
                let sample = &chunk[..SAMPLE.len().min(chunk.len())];
                let (range, hash) = (at..at + Bytes::of(sample), Some(xxh3_64(sample)));
                lock(&self.state).samples.push(Expectation { range, hash });
                checkpoint(self.observer)
            })?;
        }
        Ok(())
    }

    fn next_batch(&self) -> Option<Vec<Expectation>> {
        let is_early = |state: &mut Backlog| state.pending_len < BATCH && !state.is_all_written;
        let state = self.changed.wait_while(lock(&self.state), is_early);
        let mut state = state.unwrap_or_else(PoisonError::into_inner);
        if state.is_all_written {
            return None;
        }
        state.pending_len = Bytes(0);
        Some(std::mem::take(&mut state.pending))
    }

    /// `seen` is given each chunk that is read.
    fn check(
        &self,
        expected: &mut [Expectation],
        buffer: &mut Vec<u8>,
        seen: impl Fn(Bytes, &[u8]) -> Result<()>,
    ) -> Result<()> {
        expected.sort_by_key(|item| item.range.start);
        for Expectation { range, hash } in expected {
            let mut hasher = Xxh3::new();
            for piece in CHUNK.pieces_of(range.clone()) {
                let chunk = aligned(buffer, piece.end - piece.start);
                self.disk.read_back(piece.start, chunk)?;
                match hash {
                    Some(_) => hasher.update(chunk),
                    None if is_zero(chunk) => {}
                    None => return Err(mismatch(&piece)),
                }
                seen(piece.start, chunk)?;
            }
            if hash.is_some_and(|hash| hash != hasher.digest()) {
                return Err(mismatch(range));
            }
        }
        Ok(())
    }
}

fn mismatch(range: &Range<Bytes>) -> Error {
    let (start, end) = (range.start.0, range.end.0);
    Error::failure(format!("the read-back failed: bytes {start} to {end} are not what was written"))
        .with_help("The disk is failing or counterfeit, or its cable is bad: use another.")
}
