//! The writes of a plan, as plain data.

use serde::Serialize;

use crate::base::{Bytes, Extent, SECTOR, Sectors};
use crate::disk::{Source, capacity, unfinished};
use crate::format::fat::Run;

/// Holds the tables, and so decides whether a disk looks finished.
pub const FIRST_MIB: Extent = Extent::new(Sectors(0), Sectors::MIB);
/// RAID, ZFS and GPT leave signatures this close to a disk's end.
const STALE_TAIL: Sectors = Bytes::mib(8).whole_sectors();

#[derive(Clone, Debug, Serialize)]
pub struct Work {
    /// The size of the finished disk.
    #[serde(rename = "result_bytes")]
    pub size: Bytes,
    /// Zeros included.
    pub bytes_to_write: Bytes,
    /// The part of those that is spare room, whose zeros are written only where they are missing.
    pub spare_bytes: Bytes,
    /// Each is synced and read back before the next starts.
    #[serde(skip)]
    pub phases: Vec<Phase>,
    /// To be zeroed if the work fails.
    #[serde(skip)]
    pub blank_on_failure: Option<Extent>,
}

/// Steps that do not overlap, and may reach the disk in any order.
pub type Phase = Vec<Step>;

#[derive(Clone)]
pub enum Step {
    Write {
        at: Sectors,
        data: Vec<u8>,
    },
    Zero(Extent),
    /// Spare room that is to read as zeros. It is written only where it does not yet. A trimmed
    /// block of some SSDs does not stay zero, so this is never for what a file system holds.
    Clear(Extent),
    /// From the source, sorted by position there.
    Copy(Vec<Move>),
    /// Proves with a marker in each of these sectors that the disk has them, then zeroes them.
    CheckCapacity(Vec<Sectors>),
}

#[derive(Clone, Copy, Debug)]
pub struct Move {
    pub from: Extent,
    pub to: Sectors,
    /// Its zeros are cleared, and not written.
    pub is_spare: bool,
}

impl Move {
    pub fn new(from: Extent, to: Sectors) -> Self {
        Self { from, to, is_spare: false }
    }
}

impl Step {
    /// The sectors that it writes.
    pub fn places(&self) -> Vec<Extent> {
        match self {
            Self::Write { at, data } => {
                vec![Extent::new(*at, Sectors(data.len().div_ceil(SECTOR) as u64))]
            }
            Self::Zero(extent) | Self::Clear(extent) => vec![*extent],
            Self::Copy(moves) => {
                moves.iter().map(|item| Extent::new(item.to, item.from.len)).collect()
            }
            Self::CheckCapacity(places) => {
                places.iter().map(|at| Extent::new(*at, Sectors(1))).collect()
            }
        }
    }

    pub fn len(&self) -> Bytes {
        self.places().iter().map(|place| place.len.bytes()).sum()
    }

    pub fn spare_len(&self) -> Bytes {
        match self {
            Self::Clear(_) => self.len(),
            Self::Copy(moves) => {
                moves.iter().filter(|item| item.is_spare).map(|item| item.from.len.bytes()).sum()
            }
            _ => Bytes(0),
        }
    }
}

/// Without the data, which may hold a password.
impl std::fmt::Debug for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a step of {}", self.len())
    }
}

impl Work {
    pub fn new(size: Bytes, mut phases: Vec<Phase>) -> Self {
        phases.retain(|phase| !phase.is_empty());
        let bytes_to_write = phases.iter().flatten().map(Step::len).sum();
        let spare_bytes = phases.iter().flatten().map(Step::spare_len).sum();
        Self { size, bytes_to_write, spare_bytes, phases, blank_on_failure: None }
    }

    pub fn zeroes(&self, extent: Extent) -> bool {
        let covers = |zeros: &Extent| zeros.start <= extent.start && extent.end() <= zeros.end();
        self.phases.iter().flatten().any(|step| matches!(step, Step::Zero(zeros) if covers(zeros)))
    }

    /// At most this much of what is written is not zeros.
    pub fn data(&self, source: Option<&Source>) -> Bytes {
        let of_step = |step: &Step| match (step, source) {
            (Step::Copy(moves), Some(source)) => {
                source.data_in(&Vec::from_iter(moves.iter().map(|item| item.from)))
            }
            (Step::Zero(_) | Step::Clear(_), _) => Bytes(0),
            _ => step.len(),
        };
        self.phases.iter().flatten().map(of_step).sum()
    }

    /// Replaces a whole disk so that it looks blank until everything else is in
    /// place: `body` first, then the `backup` table, and `head`, the first MiB, last.
    pub fn replacing(len: Sectors, body: Phase, backup: Option<Run>, head: Vec<Run>) -> Self {
        let tail = Extent::between((len.max(STALE_TAIL) - STALE_TAIL).max(FIRST_MIB.end()), len);
        let mark = backup.as_ref().map(|_| (unfinished::place(len), unfinished::mark()));
        let blank = [vec![Step::Zero(FIRST_MIB)], filling(tail, Vec::from_iter(mark))].concat();
        let backup = backup.map(|(at, data)| Step::Write { at, data }).into_iter().collect();
        let phases = vec![
            blank,
            vec![Step::CheckCapacity(capacity::marker_places(len))],
            body,
            backup,
            filling(FIRST_MIB, head),
        ];
        Self { blank_on_failure: Some(FIRST_MIB), ..Self::new(len.bytes(), phases) }
    }
}

/// Steps that leave `extent` holding `runs` and zeros, with neighbouring runs joined.
pub fn filling(extent: Extent, mut runs: Vec<Run>) -> Phase {
    runs.retain(|(_, data)| !data.is_empty());
    runs.sort_by_key(|(at, _)| *at);
    let mut steps = Vec::new();
    let mut position = extent.start;
    for (at, data) in runs {
        if at > position {
            steps.push(Step::Zero(Extent::between(position, at)));
        }
        position = at + Bytes::of(&data).whole_sectors();
        match steps.last_mut() {
            Some(Step::Write { data: earlier, .. }) => earlier.extend(data),
            _ => steps.push(Step::Write { at, data }),
        }
    }
    if position < extent.end() {
        steps.push(Step::Zero(Extent::between(position, extent.end())));
    }
    steps
}

/// The parts of `runs` that lie before `border`, and the rest.
pub fn split_at(runs: Vec<Run>, border: Sectors) -> (Vec<Run>, Vec<Run>) {
    let split = |(at, mut data): Run| {
        let rest = data.split_off((border.max(at) - at).bytes().len().min(data.len()));
        ((at, data), (border.max(at), rest))
    };
    runs.into_iter().map(split).unzip()
}
