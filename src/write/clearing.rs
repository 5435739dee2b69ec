//! Makes spare room read as zeros, with as few writes as that takes.

use std::ops::Range;

use super::read_back::{Expectation, ReadBack};
use crate::base::progress::Meter;
use crate::base::storage::{aligned, is_zero};
use crate::base::{Bytes, Disk, Result};

/// Direct reads get no read-ahead, so each must be large.
const CHUNK: Bytes = Bytes::mib(4);
/// What is written or left as a whole.
const PIECE: Bytes = Bytes(64 << 10);

pub struct Clearer<'a> {
    disk: &'a dyn Disk,
    meter: &'a Meter<'a>,
    read_back: Option<&'a ReadBack<'a>>,
    buffer: Vec<u8>,
    /// Whether the last chunk had old data throughout.
    is_in_old_data: bool,
}

impl<'a> Clearer<'a> {
    pub fn new(disk: &'a dyn Disk, meter: &'a Meter, read_back: Option<&'a ReadBack>) -> Self {
        Self { disk, meter, read_back, buffer: Vec::new(), is_in_old_data: false }
    }

    /// `go_on` is asked before each chunk.
    pub fn clear(&mut self, range: Range<Bytes>, go_on: impl Fn() -> bool) -> Result<()> {
        for chunk in CHUNK.pieces_of(range).take_while(|_| go_on()) {
            for run in self.old_data_in(chunk.clone())? {
                self.disk.zero(run.start, run.end - run.start)?;
                let expectation = Expectation { range: run, hash: None };
                self.read_back.map_or(Ok(()), |read_back| read_back.expect(expectation))?;
            }
            self.read_back.inspect(|read_back| read_back.sample_zeros(chunk.clone()));
            self.meter.advance(chunk.end - chunk.start)?;
        }
        Ok(())
    }

    fn old_data_in(&mut self, chunk: Range<Bytes>) -> Result<Vec<Range<Bytes>>> {
        // On a full disk, reading all of it first would only add to the time.
        let start = chunk.start..chunk.end.min(chunk.start + PIECE);
        if self.is_in_old_data && !is_zero(self.read(start)?) {
            return Ok(vec![chunk]);
        }
        let pieces =
            self.read(chunk.clone())?.chunks(PIECE.len()).zip(PIECE.pieces_of(chunk.clone()));
        let mut runs: Vec<_> =
            pieces.filter(|(data, _)| !is_zero(data)).map(|(_, at)| at).collect();
        runs.dedup_by(|next, kept| {
            let joins = next.start == kept.end;
            kept.end = if joins { next.end } else { kept.end };
            joins
        });
        self.is_in_old_data = runs.first() == Some(&chunk);
        Ok(runs)
    }

    fn read(&mut self, range: Range<Bytes>) -> Result<&[u8]> {
        let data = aligned(&mut self.buffer, range.end - range.start);
        self.disk.read_back(range.start, data)?;
        Ok(data)
    }
}
