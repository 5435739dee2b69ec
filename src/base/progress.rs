//! How a running job talks to its caller.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Bytes, Error, Readable, Result};

/// What a job is busy with. It displays as a few words for people.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity<'a> {
    /// Fetching the file of this name.
    Downloading(&'a str),
    /// Computing a file's SHA-256.
    Hashing,
    /// Comparing an installer's image with its checksum.
    CheckingImage,
    /// Reading a slot's kernel or system, to see whether it is whole.
    CheckingSlot,
    /// Decoding a packed source.
    Unpacking,
    /// Having `qemu-img` read a virtual machine's disk.
    ReadingVmDisk,
    /// Having `qemu-img` write one.
    MakingVmDisk,
    /// Writing the target.
    Writing,
    /// Comparing the target with what was written.
    ReadingBack,
    /// Copying the data to a temporary file, to shrink it there.
    CopyingAside,
}

impl fmt::Display for Activity<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Downloading(name) => return write!(f, "Downloading {name}"),
            Self::Hashing => "Checking SHA-256",
            Self::CheckingImage => "Checking the image",
            Self::CheckingSlot => "Checking a slot",
            Self::Unpacking => "Unpacking",
            Self::ReadingVmDisk => "Reading the VM's disk",
            Self::MakingVmDisk => "Making the VM's disk",
            Self::Writing => "Writing",
            Self::ReadingBack => "Reading back",
            Self::CopyingAside => "Making a temporary copy",
        })
    }
}

/// Watches a job. Its methods may be called from several threads. `()` ignores everything.
pub trait Observer: Sync {
    /// Called often while bytes move, first with `done_bytes` at 0.
    fn advanced(&self, activity: Activity<'_>, done_bytes: u64, total_bytes: u64) {
        self.progress(&activity.to_string(), done_bytes, total_bytes);
    }

    /// The same with the activity in words, unless [`advanced`](Self::advanced) is implemented.
    fn progress(&self, _activity: &str, _done_bytes: u64, _total_bytes: u64) {}

    /// Called with a passing remark, such as a retried download.
    fn notice(&self, _text: &str) {}

    /// Called with a warning that arises after the plan was shown. By default it is a notice.
    fn warning(&self, text: &str) {
        self.notice(&format!("warning: {text}"));
    }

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
    activity: Activity<'a>,
    done: AtomicU64,
    total: Bytes,
}

impl<'a> Meter<'a> {
    pub fn start(observer: &'a dyn Observer, activity: Activity<'a>, total: Bytes) -> Self {
        observer.advanced(activity, 0, total.0);
        Self { observer, activity, done: AtomicU64::new(0), total }
    }

    pub fn advance(&self, by: Bytes) -> Result<()> {
        let done = self.done.fetch_add(by.0, Ordering::Relaxed) + by.0;
        self.observer.advanced(self.activity, done, self.total.0);
        self.checkpoint()
    }

    /// Hands `range` of `disk` to `consume`, piece by piece.
    pub fn read(
        &self,
        disk: &dyn Readable,
        range: Range<Bytes>,
        mut consume: impl FnMut(&[u8]),
    ) -> Result<()> {
        Bytes::mib(1).pieces_of(range).try_for_each(|piece| {
            consume(&disk.read_vec(piece.start, piece.end - piece.start)?);
            self.advance(piece.end - piece.start)
        })
    }

    pub fn checkpoint(&self) -> Result<()> {
        checkpoint(self.observer)
    }
}
