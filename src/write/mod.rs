//! Carries out a plan's phases on a [`Disk`], and reads each one back.

mod clearing;
pub mod read_back;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::base::progress::{Activity, Meter, Observer, checkpoint};
use crate::base::storage::{ZEROS, is_zero};
use crate::base::{Bytes, Disk, Error, Extent, Result, Sectors};
use crate::disk::{Fill, Segment, Source, capacity};
use crate::plan::work::{Move, Phase, Step, Work};
use clearing::Clearer;
use read_back::{Expectation, ReadBack};

/// Small enough to stay in the CPU's cache from decoding to writing.
const CHUNK: Bytes = Bytes(ZEROS.len() as u64);
const SPARE_CHUNK: Bytes = Bytes::mib(1);
/// Small enough that Ctrl-C stays prompt on a disk that must write its zeros.
const ZERO_CHUNK: Bytes = Bytes::mib(16);

pub struct Writer<'a> {
    pub disk: &'a dyn Disk,
    pub source: Option<&'a Source<'a>>,
    pub read_back: bool,
    pub observer: &'a dyn Observer,
}

impl Writer<'_> {
    pub fn carry_out(&self, work: &Work) -> Result<()> {
        // The plan relies on what it read, and a killed run may have left that unsynced.
        self.disk.sync()?;
        let outcome = work.phases.iter().try_for_each(|phase| self.phase(phase));
        if let (Err(_), Some(extent)) = (&outcome, work.blank_on_failure) {
            // Best effort: the first error is the one to report.
            let _ = self
                .disk
                .zero(extent.start.bytes(), extent.len.bytes())
                .and_then(|()| self.disk.sync());
        }
        outcome
    }

    fn phase(&self, steps: &Phase) -> Result<()> {
        checkpoint(self.observer)?;
        let total = steps.iter().map(Step::len).sum();
        let meter = Meter::start(self.observer, Activity::Writing, total);
        let read_back = ReadBack::of(self.disk, self.observer);
        let write = || self.steps(steps, &meter, &read_back);
        // Only while decoders set the pace is the disk idle enough to be read as well.
        let decodes = self.source.is_some_and(Source::is_xz)
            && steps.iter().any(|step| matches!(step, Step::Copy(_)));
        if self.read_back && decodes { read_back.following(write) } else { write() }?;
        self.disk.sync()?;
        if self.read_back { read_back.finish() } else { Ok(()) }
    }

    /// Spare room is cleared by another thread meanwhile. The first failure stops both.
    fn steps(&self, steps: &Phase, meter: &Meter, read_back: &ReadBack) -> Result<()> {
        let failure = OnceLock::new();
        let note = |result: Result<()>| result.unwrap_or_else(|error| drop(failure.set(error)));
        let clear = |ranges: Receiver<Range<Bytes>>| {
            let mut clearer = Clearer::new(self.disk, meter, self.read_back.then_some(read_back));
            note(ranges.iter().try_for_each(|at| clearer.clear(at, || failure.get().is_none())));
        };
        thread::scope(|scope| {
            let (to_clear, ranges) = channel();
            if !self.disk.starts_blank() && steps.iter().any(|step| step.spare_len() > Bytes(0)) {
                // If no thread can be had, nothing receives, and the zeros are written.
                let _ = thread::Builder::new().spawn_scoped(scope, move || clear(ranges));
            } else {
                drop(ranges);
            }
            let pass = Pass { writer: self, meter, read_back, to_clear, failure: &failure };
            note(steps.iter().try_for_each(|step| pass.step(step)));
        });
        failure.into_inner().map_or(Ok(()), Err)
    }
}

/// One phase under way.
struct Pass<'a> {
    writer: &'a Writer<'a>,
    meter: &'a Meter<'a>,
    read_back: &'a ReadBack<'a>,
    to_clear: Sender<Range<Bytes>>,
    failure: &'a OnceLock<Error>,
}

impl Pass<'_> {
    fn step(&self, step: &Step) -> Result<()> {
        match step {
            Step::Write { at, data } => self.write(at.bytes(), data),
            Step::Zero(extent) => self.hole(extent.bytes()),
            Step::Clear(extent) => self.clear(extent.bytes()),
            // A new file has no capacity to doubt, and must keep its holes.
            Step::CheckCapacity(_) if self.writer.disk.starts_blank() => Ok(()),
            Step::CheckCapacity(places) => {
                capacity::check_with_markers(self.writer.disk, places)?;
                places.iter().try_for_each(|at| self.hole(Extent::new(*at, Sectors(1)).bytes()))
            }
            Step::Copy(moves) => {
                let source =
                    self.writer.source.ok_or_else(|| Error::failure("the plan has no source"))?;
                let extents: Vec<_> = moves.iter().map(|item| item.from).collect();
                source.stream(&extents, &|segment| self.copy(moves[segment.extent_index], segment))
            }
        }
    }

    fn copy(&self, item: Move, segment: Segment) -> Result<()> {
        let moved = |at: Bytes| item.to.bytes() + (at - item.from.start.bytes());
        let range = moved(segment.range.start)..moved(segment.range.end);
        match (segment.fill, item.is_spare) {
            (None, false) => self.hole(range),
            (None, true) => self.clear(range),
            (Some(fill), false) => self.pour(range, fill),
            (Some(fill), true) => self.pour_leftovers(range, fill),
        }
    }

    fn pour(&self, range: Range<Bytes>, fill: Fill) -> Result<()> {
        let mut hasher = self.writer.read_back.then(Xxh3::new);
        let mut buffer = vec![0; CHUNK.len()];
        // Zeros are gathered, so that a long run of them becomes one request.
        let mut zeros_from = range.start;
        for piece in CHUNK.pieces_of(range.clone()) {
            let chunk = &mut buffer[..(piece.end - piece.start).len()];
            fill(chunk)?;
            hasher.iter_mut().for_each(|hasher| hasher.update(chunk));
            if !is_zero(chunk) {
                self.zero(zeros_from..piece.start)?;
                self.writer.disk.write(piece.start, chunk)?;
                self.advance(Bytes::of(chunk))?;
                zeros_from = piece.end;
            } else if piece.end - zeros_from >= ZERO_CHUNK {
                self.zero(zeros_from..piece.end)?;
                zeros_from = piece.end;
            }
        }
        self.zero(zeros_from..range.end)?;
        self.expect(range, hasher.map(|hasher| hasher.digest()))
    }

    /// Spare room is mostly zeros, but may have what an earlier system has left.
    fn pour_leftovers(&self, range: Range<Bytes>, fill: Fill) -> Result<()> {
        let mut buffer = vec![0; SPARE_CHUNK.len()];
        SPARE_CHUNK.pieces_of(range).try_for_each(|piece| {
            let chunk = &mut buffer[..(piece.end - piece.start).len()];
            fill(chunk)?;
            if is_zero(chunk) { self.clear(piece) } else { self.write(piece.start, chunk) }
        })
    }

    fn write(&self, at: Bytes, data: &[u8]) -> Result<()> {
        self.writer.disk.write(at, data)?;
        self.expect(at..at + Bytes::of(data), Some(xxh3_64(data)))?;
        self.advance(Bytes::of(data))
    }

    fn clear(&self, range: Range<Bytes>) -> Result<()> {
        self.to_clear.send(range).or_else(|unsent| self.hole(unsent.0))
    }

    fn advance(&self, by: Bytes) -> Result<()> {
        self.failure.get().map_or_else(|| self.meter.advance(by), |error| Err(error.clone()))
    }

    fn hole(&self, range: Range<Bytes>) -> Result<()> {
        self.zero(range.clone())?;
        self.expect(range, None)
    }

    fn zero(&self, range: Range<Bytes>) -> Result<()> {
        ZERO_CHUNK.pieces_of(range).try_for_each(|piece| {
            self.writer.disk.zero(piece.start, piece.end - piece.start)?;
            self.advance(piece.end - piece.start)
        })
    }

    fn expect(&self, range: Range<Bytes>, hash: Option<u64>) -> Result<()> {
        if self.writer.read_back {
            self.read_back.expect(Expectation { range, hash })
        } else {
            Ok(())
        }
    }
}
