//! The steps of a plan so far, and the disk as they would leave it.

use crate::base::memory::MemoryDisk;
use crate::base::{Bytes, Disk, Extent, Readable, Result, SECTOR, Sectors};
use crate::format::fat::Run;
use crate::plan::work::{Phase, Step};

pub struct Sequence<'a> {
    pub result: MemoryDisk<'a>,
    phases: Vec<Phase>,
}

impl<'a> Sequence<'a> {
    pub fn over(disk: &'a dyn Readable) -> Self {
        Self { result: MemoryDisk::over(disk), phases: Vec::new() }
    }

    pub fn disk_len(&self) -> Sectors {
        self.result.size().whole_sectors()
    }

    /// Adds a step, less the sectors at either end of each run that would not change.
    pub fn then(&mut self, runs: impl IntoIterator<Item = Run>) -> Result<()> {
        let mut phase = Vec::new();
        for (start, data) in runs {
            let present = self.result.read_vec(start.bytes(), Bytes::of(&data))?;
            let pairs = || data.chunks(SECTOR).zip(present.chunks(SECTOR));
            let differs = |(new, old): (&[u8], &[u8])| new != old;
            if let (Some(first), Some(last)) =
                (pairs().position(differs), pairs().rposition(differs))
            {
                let at = start + Sectors(first as u64);
                let data = data[first * SECTOR..(last + 1) * SECTOR].to_vec();
                self.result.write(at.bytes(), &data)?;
                phase.push(Step::Write { at, data });
            }
        }
        self.phases.push(phase);
        Ok(())
    }

    /// Adds a step that no later one depends on.
    pub fn add(&mut self, phase: Phase) {
        self.phases.push(phase);
    }

    pub fn into_phases(self) -> Vec<Phase> {
        self.phases
    }
}

pub fn zeros(extent: Extent) -> Run {
    (extent.start, vec![0; extent.len.bytes().len()])
}
