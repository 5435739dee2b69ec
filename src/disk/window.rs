//! A source's bytes as they are stored: a whole file or disk, or a part of one.

use std::ops::Range;

use super::{FileDisk, os};
use crate::base::{Bytes, Readable, Result};

/// A file whose pieces lie on a disk. All between and behind them is zeros.
#[derive(Clone, Debug)]
pub struct Window {
    /// Sorted and apart, each with its place on the disk.
    pieces: Vec<(Range<Bytes>, Bytes)>,
    len: Bytes,
}

impl Window {
    /// The `pieces` lie in a row, from `start` on.
    pub fn new(start: Bytes, pieces: impl IntoIterator<Item = Range<Bytes>>, len: Bytes) -> Self {
        let mut end = start;
        let place = |piece: Range<Bytes>| {
            let at = end;
            end += piece.end - piece.start;
            (piece, at)
        };
        Self { pieces: pieces.into_iter().map(place).collect(), len }
    }

    /// The parts of `range` that are stored, with their places.
    fn parts(&self, range: Range<Bytes>) -> impl Iterator<Item = (Range<Bytes>, Bytes)> {
        let first = self.pieces.partition_point(|(piece, _)| piece.end <= range.start);
        let met = self.pieces[first..].iter().take_while(move |(piece, _)| piece.start < range.end);
        met.map(move |(piece, at)| {
            let part = piece.start.max(range.start)..piece.end.min(range.end);
            (part.clone(), *at + (part.start - piece.start))
        })
    }
}

pub struct StoredBytes {
    pub file: FileDisk,
    pub window: Option<Window>,
}

impl StoredBytes {
    /// The first run of data in `within`; empty, at its end, if it is all one hole.
    pub fn next_data(&self, within: Range<Bytes>) -> Range<Bytes> {
        match &self.window {
            Some(window) => {
                window.parts(within.clone()).next().map_or(within.end..within.end, |(part, _)| part)
            }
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
        self.window.as_ref().map_or(self.file.size(), |window| window.len)
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        let Some(window) = &self.window else { return self.file.read_within(at, buffer) };
        buffer.fill(0);
        window.parts(at..at + Bytes::of(buffer)).try_for_each(|(part, place)| {
            self.file
                .read_within(place, &mut buffer[(part.start - at).len()..(part.end - at).len()])
        })
    }
}
