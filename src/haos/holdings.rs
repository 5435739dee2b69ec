//! Whether a disk holds HAOS. The list of disks, the question, the guards and the stick all go by this.

use std::path::Path;

use serde::Serialize;

use super::filling::Filling;
use super::lost::{self, Reach};
use super::unlisted::Unentered;
use super::{DATA, Recovered, Role, Roster, data, former, places, survivor};
use crate::base::error::or_nothing;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Extent, Readable, Result, Sectors};
use crate::disk::{self, DiskSummary, FileDisk, Holding, unfinished};
use crate::format::ext4::Sighting;
use crate::format::gpt::{PRIMARY_ENTRIES, Table};
use crate::format::partitioning::{self, Partitioning};
use crate::format::signature;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Holds {
    /// No partition and no signature; and, since an encrypted disk has neither, no other data
    /// at its start.
    Nothing,
    /// Anything else, or what could not be read.
    Other,
    Haos,
    /// A HAOS that survives, though its partition table is lost.
    LostHaos,
    /// The same among or beneath other volumes, where a repair cannot bring it back.
    HaosRemains,
    /// The data of a HAOS that starts from another disk.
    HaosData,
    /// A copy that was broken off, over whatever it held before.
    Unfinished,
}

/// A disk of this machine.
#[derive(Clone, Debug, Serialize)]
pub struct Attached {
    #[serde(flatten)]
    pub summary: DiskSummary,
    pub holds: Holds,
}

impl Holds {
    /// `contents` is the survey of `disk`. It gets the volumes that are found without an entry.
    pub fn of(disk: &dyn Readable, contents: &mut Vec<Holding>) -> Result<Self> {
        if unfinished::is_marked(disk)? {
            return add_the_data(disk, contents).map(|()| Self::Unfinished);
        }
        if let Some(found) = survivor::find(disk)? {
            let (Recovered { table, .. }, unentered) = Recovered::of(disk, found, Reach::Far)?;
            let unmeasured = unentered.map(|volume| match volume {
                Unentered::Unmeasured(room)
                | Unentered::InTheMbr(room)
                | Unentered::InTheData(room) => room,
                Unentered::Disputed(partition) => partition.extent,
            });
            // A signature of the whole disk, such as an array's, is in no table.
            contents.retain(|content| content.number.is_none() && content.start == Sectors(0));
            contents.extend(disk::survey_by(disk, table, unmeasured)?);
            return Ok(if unmeasured.is_some() { Self::HaosRemains } else { Self::LostHaos });
        }
        for table in tables_on(disk)? {
            if !Roster::of(disk, &table)?.is_empty() {
                or_nothing(add_what_has_no_entry(disk, contents))?;
                return Ok(Self::Haos);
            }
        }
        let holds = Self::other_than_a_haos(disk, contents)?;
        if holds == Self::Nothing && add_a_volume_further_in(disk, contents)? {
            return Ok(Self::Other);
        }
        if holds.is_of_a_haos() {
            add_the_data(disk, contents)?;
        }
        Ok(holds)
    }

    fn other_than_a_haos(disk: &dyn Readable, contents: &[Holding]) -> Result<Self> {
        Ok(match contents {
            all if all.iter().any(|content| content.name == data::EXTERNAL) => Self::HaosData,
            _ if survivor::has_remains(disk)? => Self::HaosRemains,
            all if all.iter().any(|content| content.label.starts_with(DATA)) => Self::HaosData,
            [] if has_data_without_a_table(disk)? => Self::HaosData,
            [] if survivor::has_data_without_its_start(disk)? => Self::HaosRemains,
            [] if starts_erased(disk)? => Self::Nothing,
            _ => Self::Other,
        })
    }

    /// Whether it is one that a repair could start.
    pub fn is_haos(self) -> bool {
        matches!(self, Self::Haos | Self::LostHaos)
    }

    pub fn is_of_a_haos(self) -> bool {
        !matches!(self, Self::Nothing | Self::Other | Self::Unfinished)
    }
}

/// Those that a repair would bring back, and data that another partition covers.
fn add_what_has_no_entry(disk: &dyn Readable, contents: &mut Vec<Holding>) -> Result<()> {
    let Partitioning::Gpt(found) = partitioning::read(disk)? else { return Ok(()) };
    if found.table.check().is_ok() && found.table.needed_len() <= disk.size().whole_sectors() {
        let (Recovered { table, roster, .. }, _) = Recovered::of(disk, found, Reach::Far)?;
        contents.extend(lost::remains_of_the_data(disk, &table, &roster)?.map(|extent| Holding {
            number: None,
            start: extent.start,
            size: extent.len.bytes(),
            name: "not in the table: HAOS's data, damaged".into(),
            file_system: None,
            label: String::new(),
            also: Vec::new(),
        }));
        add_unlisted(contents, disk::survey_by(disk, table, None)?);
        if !former::has_whole(disk, &roster, Role::Data)? {
            add_the_data(disk, contents)?;
        }
    }
    Ok(())
}

/// Where a HAOS has it, or a data disk.
fn add_the_data(disk: &dyn Readable, contents: &mut Vec<Holding>) -> Result<()> {
    let moved = Sighting::at(disk, Sectors::MIB)?.filter(|found| found.label.starts_with(DATA));
    for data in
        places::data_in_a_usual_place(disk)?.into_iter().chain(moved.map(|data| data.extent))
    {
        add_unlisted(contents, disk::survey_by(disk, Table::default(), Some(data))?);
    }
    Ok(())
}

/// On a disk whose start was zeroed, where partitions usually begin: behind the small ones of an
/// installation, or behind whole GiB. Returns whether there is one.
fn add_a_volume_further_in(disk: &dyn Readable, contents: &mut Vec<Holding>) -> Result<bool> {
    let end = disk.size().whole_sectors();
    let mibs = (4..=640).chain((1..=128).map(|gib| gib * 1024 + 1));
    for start in mibs.map(|mib| Bytes::mib(mib).whole_sectors()).take_while(|start| *start < end) {
        let rest = Extent::between(start, end);
        if !is_zero(&disk.read_extent(rest.clipped_to(start + Sectors(8)))?) {
            let extent = signature::measure(disk, start)?.unwrap_or(rest);
            add_unlisted(contents, disk::survey_by(disk, Table::default(), Some(extent))?);
        }
        if !contents.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

fn add_unlisted(contents: &mut Vec<Holding>, found: Vec<Holding>) {
    for volume in found.into_iter().filter(|found| found.file_system.is_some()) {
        if contents.iter().all(|listed| listed.start != volume.start) {
            contents.push(Holding { number: None, name: "not in the table".into(), ..volume });
        }
    }
}

/// Each GPT that is in force, or may be the right one.
fn tables_on(disk: &dyn Readable) -> Result<Vec<Table>> {
    let tables = partitioning::read(disk).and_then(|partitioning| {
        Ok(match partitioning {
            Partitioning::Gpt(found) => vec![found.table],
            Partitioning::DisputedGpt(dispute) => dispute.backups,
            Partitioning::None => {
                Vec::from_iter(partitioning::orphaned_gpt(disk)?.map(|f| f.table))
            }
            Partitioning::LostGpt(_) | Partitioning::Dos(_) => Vec::new(),
        })
    });
    or_nothing(tables)
}

/// Where "Move data disk" puts it.
fn has_data_without_a_table(disk: &dyn Readable) -> Result<bool> {
    let room = Extent::between(Sectors::MIB, disk.size().whole_sectors());
    Ok(room.len > Sectors(0) && Filling::read(disk, room, Role::Data)?.is_that_of(Role::Data))
}

fn starts_erased(disk: &dyn Readable) -> Result<bool> {
    let end = Bytes::mib(4).min(disk.size()).whole_sectors();
    let start = disk.read_extent(Extent::between(PRIMARY_ENTRIES.end(), end).clipped_to(end))?;
    Ok(is_zero(&start) || start.iter().all(|byte| *byte == 0xFF))
}

/// The whole disks that are attached, whether or not they can be a target.
pub fn attached() -> Result<Vec<Attached>> {
    Ok(disk::attached()?.into_iter().map(Attached::examine).collect())
}

impl Attached {
    fn examine(mut summary: DiskSummary) -> Self {
        let holds = summary.contents.as_mut().map(|contents| {
            FileDisk::open(summary.path.as_ref()).and_then(|disk| Holds::of(&disk, contents))
        });
        let holds = holds.transpose().unwrap_or_else(|failed_read| {
            summary.obstacle.get_or_insert(failed_read);
            None
        });
        Self { summary, holds: holds.unwrap_or(Holds::Other) }
    }

    /// Whether HAOS would mount its data from here.
    pub fn has_live_data(&self) -> bool {
        self.summary.contents.iter().flatten().any(|content| content.label == DATA)
    }
}

/// An attached disk that a HAOS would mix up with its own.
pub struct Rival(Attached);

impl Rival {
    pub const REMEDY: &str = "Unplug it before you boot: HAOS mixes the two up, and at its first \
                              boot disables the other disk's data.";

    /// Those of the HAOS at `path`, which needs a data disk if its data `is_elsewhere`.
    pub fn all_of(path: &Path, is_elsewhere: bool) -> Vec<Self> {
        let is_a_rival = |other: &Attached| {
            !disk::os::same_storage(path, other.summary.path.as_ref())
                && (other.holds == Holds::Haos
                    || (other.holds == Holds::HaosData && other.has_live_data() && !is_elsewhere))
        };
        attached().unwrap_or_default().into_iter().filter(is_a_rival).map(Self).collect()
    }

    pub fn describe(&self) -> String {
        let what = match self.0.holds {
            Holds::Haos => "holds another HAOS",
            _ => "is the data disk of a HAOS",
        };
        format!("{} {what}", self.0.summary.path)
    }
}
