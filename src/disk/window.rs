//! A source's bytes as they are stored: a whole file or disk, or a part of one.

use std::ops::Range;

use super::{FileDisk, os};
use crate::base::{Bytes, Readable, Result};

#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub start: Bytes,
    pub stored: Bytes,
    /// What follows the stored part is zeros.
    pub len: Bytes,
}

pub struct StoredBytes {
    pub file: FileDisk,
    pub window: Option<Window>,
}

impl StoredBytes {
    /// The first run of data in `within`; empty, at its end, if it is all one hole.
    pub fn next_data(&self, within: Range<Bytes>) -> Range<Bytes> {
        match self.window {
            Some(_) => within,
            None => self.file.with_file(|file| os::next_data(file, within)),
        }
    }

    /// How much of `range` is no hole.
    pub fn data_in(&self, range: Range<Bytes>) -> Bytes {
        let after = |run: &Range<Bytes>| Some(self.next_data(run.end..range.end));
        let runs = std::iter::successors(Some(self.next_data(range.clone())), after);
        runs.take_while(|run| !run.is_empty()).map(|run| run.end - run.start).sum()
    }
}

impl Readable for StoredBytes {
    fn size(&self) -> Bytes {
        self.window.map_or(self.file.size(), |window| window.len)
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        let Some(Window { start, stored, .. }) = self.window else {
            return self.file.read_within(at, buffer);
        };
        let at = at.min(stored);
        let (within, beyond) = buffer.split_at_mut((stored - at).min(Bytes::of(buffer)).len());
        beyond.fill(0);
        self.file.read_within(start + at, within)
    }
}
