//! What a job destroys. It is worked out from the job's writes, and no planner states it.

mod in_place;

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};

use super::work::{FIRST_MIB, Work};
use crate::base::text::printable;
use crate::base::{Bytes, Extent, Readable, Result};
use crate::disk::DiskName;
use crate::format::signature::trailing::Label;
use crate::haos::filling::Filling;
use crate::haos::{Holds, Slot};

/// More names than this are counted.
const MOST_NAMED: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Loss {
    /// The whole disk or file.
    Everything(Holds),
    /// An ESP whose files could not be read.
    Esp(Filling),
    /// Files of the ESP that are no part of the boot chain, in whole or in part.
    Files(Vec<String>),
    /// Data on the ESP that its table has in use, and no folder lists.
    Nameless(Bytes),
    Slot(Slot),
    BiosGrub(Extent),
    Label(Label),
    /// What lay where the backup GPT goes.
    DiskEnd {
        extent: Extent,
        is_a_table: bool,
    },
    MbrEntry(Extent),
    /// Another boot loader's, on a disk that has somebody's partitions.
    BootCode,
    /// Room that a table leaves free in which the data has a new entry.
    Unclaimed(Extent),
    /// The content of a partition that is neither the ESP nor a slot's.
    Partition(u32),
    /// A partition's place in the table; or a stranger's name, number or GUID.
    Entry(u32),
    /// Sectors that nothing accounts for.
    Other(Extent),
}

/// What `work` destroys on `disk`, which `holds` that now.
pub fn of(work: &Work, disk: &dyn Readable, name: &DiskName, holds: Holds) -> Result<Vec<Loss>> {
    if work.zeroes(FIRST_MIB) { Ok(of_erasing(holds)) } else { in_place::of(work, disk, name) }
}

pub fn of_erasing(holds: Holds) -> Vec<Loss> {
    Vec::from_iter((holds != Holds::Nothing).then_some(Loss::Everything(holds)))
}

impl Loss {
    /// Whether a job that leaves a disk where it stands may cause it, once it has said so.
    pub fn is_allowed_in_place(&self) -> bool {
        !matches!(self, Self::Everything(_) | Self::Partition(_) | Self::Entry(_) | Self::Other(_))
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Everything(_) => "everything",
            Self::Esp(_) => "esp",
            Self::Files(_) | Self::Nameless(_) => "files",
            Self::Slot(_) => "slot",
            Self::BiosGrub(_) => "bios-grub",
            Self::Label(_) => "label",
            Self::DiskEnd { .. } => "disk-end",
            Self::MbrEntry(_) => "mbr-entry",
            Self::BootCode => "boot-code",
            Self::Unclaimed(_) => "unclaimed",
            Self::Partition(_) | Self::Entry(_) | Self::Other(_) => "other",
        }
    }
}

impl Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Everything(holds) => {
                let among_it = match holds {
                    _ if holds.is_haos() => ", its HAOS too",
                    Holds::HaosRemains => ", what is left of a HAOS too",
                    Holds::HaosData => ", the data of a HAOS too",
                    _ => "",
                };
                write!(f, "All that it holds is lost{among_it}")
            }
            Self::Esp(Filling::Volume(found)) if found.name != "fat" => {
                let volume = Filling::Volume(found.clone());
                write!(f, "The ESP is formatted anew, which ERASES {volume} that is in it")
            }
            Self::Esp(_) => {
                f.write_str("The ESP is formatted anew, and what is left in it is lost")
            }
            Self::Files(paths) => {
                let mut names: Vec<_> =
                    paths.iter().take(MOST_NAMED).map(|path| format!("/{path}")).collect();
                names.extend(
                    paths.get(MOST_NAMED).map(|_| format!("{} more", paths.len() - MOST_NAMED)),
                );
                write!(
                    f,
                    "On the ESP, these are lost in whole or in part: {}",
                    printable(names.join(", "))
                )
            }
            Self::Nameless(len) => write!(
                f,
                "On the ESP, {len} of data that no folder lists any more is given up. Until then, a \
                 check of the file system could still recover it"
            ),
            Self::Slot(slot) => write!(f, "What slot {slot} holds is overwritten"),
            Self::BiosGrub(extent) => {
                write!(f, "The BIOS GRUB in front of the ESP ({extent}) is replaced")
            }
            Self::Label(Label { name, extent }) => write!(
                f,
                "An old {name} label behind the last partition ({extent}) is erased: it would hide HAOS's data"
            ),
            Self::DiskEnd { extent, is_a_table } => {
                let what = match is_a_table {
                    true => "an outdated backup of a partition table, which holds no file",
                    false => "unknown data that no partition covers",
                };
                write!(
                    f,
                    "The backup GPT takes the end of the disk ({extent}), and replaces {what}"
                )
            }
            Self::MbrEntry(extent) => {
                write!(
                    f,
                    "The MBR's entry for {extent} is removed. Linux ignores it, and no data is moved"
                )
            }
            Self::BootCode => f.write_str(
                "The MBR's boot code is replaced. If it starts another system on this disk, that \
                 system keeps its files, but will NO LONGER START",
            ),
            Self::Unclaimed(extent) => write!(
                f,
                "The new table leaves {extent} free. Not every place there was searched: if you had \
                 a volume there, use a recovery tool such as TestDisk instead, since HAOS grows its \
                 data into whatever is free behind it"
            ),
            Self::Partition(number) => write!(f, "Partition {number} would be written to"),
            Self::Entry(number) => write!(f, "The entry of partition {number} would change"),
            Self::Other(extent) => write!(f, "Data in {extent} would be overwritten"),
        }
    }
}

impl Serialize for Loss {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::json!({ "kind": self.kind(), "detail": self.to_string() }).serialize(serializer)
    }
}
