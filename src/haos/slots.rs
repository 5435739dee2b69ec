//! What each slot holds, and whether that is whole.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::ops::{Index, IndexMut};

use super::filling::Filling;
use super::record::{Fingerprint, Record};
use super::{Role, Roster, Slot};
use crate::base::progress::{Activity, Meter, Observer};
use crate::base::{Bytes, Error, ErrorKind, Extent, Readable, Result, Sectors, sha256};
use crate::format::{erofs, squashfs};

const SUPERBLOCK: Bytes = Bytes(4096);
/// Twice the largest partition that a release has. It is held in memory.
const MAX_IMAGE: Bytes = Bytes::mib(512);
/// No release pads its system by more.
const MAX_PADDING: Bytes = Bytes::mib(1);

#[derive(Clone, Copy)]
pub enum Depth<'a> {
    /// Only the start of each partition is read.
    Quick,
    Thorough(&'a dyn Observer),
}

#[derive(Clone, Debug)]
pub struct Slots([SlotState; 2]);

#[derive(Clone, Debug)]
pub struct SlotState {
    pub health: Health,
    pub version: Option<String>,
    /// The file system of its root.
    pub root_kind: Option<&'static str>,
    /// When its system was built, in seconds. 0 if that is not known.
    pub made: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Health {
    Whole(Proof),
    Unknown(String),
    Faulty(Fault),
}

/// The weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Proof {
    Signatures,
    Tables,
    Checksums,
}

/// Why a slot cannot start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    Blank,
    /// GRUB then waits at its menu.
    NoKernel,
    /// Linux then panics, and restarts the PC.
    NoSystem,
    /// It may hang, or start and fail later.
    Damaged(String),
    /// The table has no partition of HAOS's for this part.
    Missing(Role),
    /// This part holds somebody's volume, and is never written.
    Taken(Role, Filling),
}

impl Slots {
    pub fn read(
        disk: &dyn Readable,
        roster: &Roster,
        record: &Record,
        depth: Depth,
    ) -> Result<Self> {
        let read = |slot| SlotState::read(disk, roster, record, slot, depth);
        Ok(Self([read(Slot::A)?, read(Slot::B)?]))
    }
}

impl Index<Slot> for Slots {
    type Output = SlotState;
    fn index(&self, slot: Slot) -> &SlotState {
        &self.0[slot as usize]
    }
}

impl IndexMut<Slot> for Slots {
    fn index_mut(&mut self, slot: Slot) -> &mut SlotState {
        &mut self.0[slot as usize]
    }
}

impl SlotState {
    pub fn read(
        disk: &dyn Readable,
        roster: &Roster,
        record: &Record,
        slot: Slot,
        depth: Depth,
    ) -> Result<Self> {
        let state =
            |health| Self { health, version: record.version(slot), root_kind: None, made: 0 };
        let [kernel, system] = match parts_of(disk, roster, slot)? {
            Ok(parts) => parts,
            Err(fault) => return Ok(state(Health::Faulty(fault))),
        };
        let health = match depth {
            Depth::Quick => Health::Whole(Proof::Signatures),
            _ if record.is_unfinished(slot) => Health::Faulty(Fault::Damaged(
                "an update that was writing it did not finish".into(),
            )),
            Depth::Thorough(observer) => {
                let judge = |part: &Part| part.judge(disk, record.checksum(part.role), observer);
                health_of([judge(&kernel)?, judge(&system)?])
            }
        };
        let made =
            [&kernel, &system].map(|part| part.measured.as_ref().map_or(0, |(_, made)| *made));
        Ok(Self { root_kind: Some(system.kind), made: made[0].max(made[1]), ..state(health) })
    }

    pub fn fault(&self) -> Option<&Fault> {
        if let Health::Faulty(fault) = &self.health { Some(fault) } else { None }
    }

    /// Whether nothing is known to be wrong with it.
    pub fn is_usable(&self) -> bool {
        self.fault().is_none()
    }

    /// Whether it has partitions that may be written.
    pub fn is_ours_to_write(&self) -> bool {
        !matches!(self.fault(), Some(Fault::Missing(_) | Fault::Taken(..)))
    }
}

/// A kernel's or a system's partition, with a file system of the right kind.
struct Part {
    role: Role,
    extent: Extent,
    kind: &'static str,
    /// The file system's length and age.
    measured: Result<(Bytes, u64)>,
}

enum Verdict {
    Settled(Health),
    /// Its tables are whole, but it is not what the record says. With `is_another`, it is not
    /// even of that length.
    Differs {
        role: Role,
        is_another: bool,
    },
}

fn parts_of(disk: &dyn Readable, roster: &Roster, slot: Slot) -> Result<Result<[Part; 2], Fault>> {
    let (mut parts, mut is_blank) = (Vec::new(), true);
    for role in slot.roles() {
        let Some(extent) = roster.extent(role) else { return Ok(Err(Fault::Missing(role))) };
        let filling = Filling::read(disk, extent, role)?;
        if filling.is_foreign_to(role) {
            return Ok(Err(Fault::Taken(role, filling)));
        }
        is_blank &= filling == Filling::Blank;
        if let Some(kind) = filling.as_for(role).map(|found| found.name) {
            let head = disk.read_vec(extent.start.bytes(), SUPERBLOCK.min(extent.len.bytes()))?;
            parts.push(Part { role, extent, kind, measured: measure(kind, &head) });
        }
    }
    Ok(<[Part; 2]>::try_from(parts).map_err(|parts| match &parts[..] {
        _ if is_blank => Fault::Blank,
        [only] if only.role == slot.kernel() => Fault::NoSystem,
        _ => Fault::NoKernel,
    }))
}

impl Part {
    fn judge(
        &self,
        disk: &dyn Readable,
        recorded: Option<Fingerprint>,
        observer: &dyn Observer,
    ) -> Result<Verdict> {
        let room = self.extent.len.bytes();
        let own = self.measured.as_ref().map_or(Bytes(0), |(len, _)| *len);
        let wanted =
            own.max(recorded.as_ref().map_or(Bytes(0), |sum| sum.size)).max(SUPERBLOCK).min(room);
        if wanted > MAX_IMAGE {
            return Ok(Verdict::Settled(Health::Unknown(format!(
                "it is over the limit of {MAX_IMAGE}"
            ))));
        }
        let image = load(disk, self.extent.start.bytes(), wanted, observer)?;
        let matches = |sum: &Fingerprint| {
            image.get(..sum.size.len()).is_some_and(|bytes| sha256::of(bytes) == sum.sha256)
        };
        if recorded.as_ref().is_some_and(matches) {
            return Ok(Verdict::Settled(Health::Whole(Proof::Checksums)));
        }
        let tables =
            if self.kind == "erofs" { erofs::check(&image) } else { squashfs::check(&image) };
        let named = |problem: Error| format!("in {}, {problem}", self.role.name());
        Ok(match (tables, recorded) {
            (Err(damage), _) if damage.kind() == ErrorKind::Damage => {
                Verdict::Settled(Health::Faulty(Fault::Damaged(named(damage))))
            }
            (tables, Some(Fingerprint { size, .. })) => {
                let is_as_long = own <= size && (size - own <= MAX_PADDING || size == room);
                Verdict::Differs { role: self.role, is_another: tables.is_ok() && !is_as_long }
            }
            (Err(unknown), None) => Verdict::Settled(Health::Unknown(named(unknown))),
            (Ok(()), None) => Verdict::Settled(Health::Whole(Proof::Tables)),
        })
    }
}

fn health_of(verdicts: [Verdict; 2]) -> Health {
    // Whoever writes a slot by hand leaves the record as it was.
    let is_replaced = matches!(verdicts[1], Verdict::Differs { is_another: true, .. });
    let healths = verdicts.map(|verdict| match verdict {
        Verdict::Settled(health) => health,
        Verdict::Differs { .. } if is_replaced => {
            Health::Unknown("its tables are whole, but rauc.db describes another system".into())
        }
        Verdict::Differs { role, .. } => {
            Health::Faulty(Fault::Damaged(format!("{} fails the checksum in rauc.db", role.name())))
        }
    });
    match healths {
        [Health::Whole(a), Health::Whole(b)] => Health::Whole(a.min(b)),
        [faulty @ Health::Faulty(_), _] | [_, faulty @ Health::Faulty(_)] => faulty,
        [unknown @ Health::Unknown(_), _] | [_, unknown] => unknown,
    }
}

/// Of the file system in `extent`, which has been found whole.
pub fn checksum(
    disk: &dyn Readable,
    extent: Extent,
    observer: &dyn Observer,
) -> Result<Fingerprint> {
    let head = disk.read_vec(extent.start.bytes(), SUPERBLOCK)?;
    let (size, _) = squashfs::measure(&head).or_else(|_| erofs::measure(&head))?;
    Ok(Fingerprint { size, sha256: sha256::of(&load(disk, extent.start.bytes(), size, observer)?) })
}

/// How much of each partition of the slots and the boot state is in use, by number. One whose
/// content is not understood is left out.
pub fn in_use(
    disk: &dyn Readable,
    roster: &Roster,
    record: &Record,
) -> Result<BTreeMap<u32, Sectors>> {
    let mut lens = BTreeMap::new();
    for (role, own) in
        roster.iter().filter(|(role, _)| role.slot().is_some() || *role == Role::BootState)
    {
        let head =
            disk.read_vec(own.extent.start.bytes(), SUPERBLOCK.min(own.extent.len.bytes()))?;
        let measured = match Filling::read(disk, own.extent, role)? {
            Filling::Blank => Some(Bytes(0)),
            filling => filling
                .as_for(role)
                .and_then(|found| measure(found.name, &head).ok())
                .map(|(len, _)| len),
        };
        let recorded = record.checksum(role).map_or(Bytes(0), |sum| sum.size);
        let len = measured.map(|len| len.max(recorded).min(own.extent.len.bytes()));
        let whole_mibs =
            |len: Bytes| Bytes(len.0.next_multiple_of(Bytes::mib(1).0)).whole_sectors();
        lens.extend(len.map(|len| (own.number, whole_mibs(len))));
    }
    Ok(lens)
}

fn measure(kind: &str, head: &[u8]) -> Result<(Bytes, u64)> {
    if kind == "erofs" { erofs::measure(head) } else { squashfs::measure(head) }
}

/// In large pieces, since a packed image decodes each from the start of its block.
fn load(disk: &dyn Readable, at: Bytes, len: Bytes, observer: &dyn Observer) -> Result<Vec<u8>> {
    let meter = Meter::start(observer, Activity::CheckingSlot, len);
    let mut image = Vec::with_capacity(len.len());
    for piece in Bytes::mib(32).pieces_of(at..at + len) {
        image.extend(disk.read_vec(piece.start, piece.end - piece.start)?);
        meter.advance(piece.end - piece.start)?;
    }
    Ok(image)
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Blank => f.write_str("blank"),
            Self::NoKernel => f.write_str("without a kernel"),
            Self::NoSystem => f.write_str("without a system"),
            Self::Damaged(how) => write!(f, "damaged ({how})"),
            Self::Missing(role) => write!(f, "without its partition {}", role.name()),
            Self::Taken(role, filling) => write!(f, "taken: {} holds {filling}", role.name()),
        }
    }
}
