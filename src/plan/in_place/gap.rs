//! The unused sectors before HAOS's ESP, into which it grows.

use memchr::memmem::find;

use super::make_a_copy;
use crate::base::extents::without;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Error, Extent, Readable, Result, SECTOR, Sectors};
use crate::format::fat::BootSector;
use crate::format::gpt::{BIOS_BOOT_TYPE, PRIMARY_ENTRIES, Partition};
use crate::format::partitioning::Found;
use crate::haos::{ESP_LABEL, GROWN_START, Image};

const MIN_ESP_START: Sectors = Sectors::MIB;
pub const MAX_ESP_START: Sectors = Bytes::mib(16).whole_sectors();

pub struct Gap {
    pub extent: Extent,
    occupant: Occupant,
    /// A BIOS boot partition that lies in the gap and goes with it.
    pub leftover_partition: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occupant {
    Nothing,
    /// Windows moves them there when it flashes some releases.
    Entries,
    /// An earlier run got as far as writing its boot sector, which it does first.
    UnfinishedRun,
    BiosGrub,
    /// In these sectors.
    Unknown(Extent),
}

impl Gap {
    pub fn examine(disk: &dyn Readable, image: &Image) -> Result<Self> {
        let start = image.esp.extent.start;
        if !(MIN_ESP_START..=MAX_ESP_START).contains(&start) {
            let cause = format!("is missing: the ESP starts at sector {start}, not 2048");
            return Err(refusal(&cause, image));
        }
        let extent = Extent::between(PRIMARY_ENTRIES.end(), start);
        let leftover_partition = leftover_partition(image)?;
        match occupant(disk, extent, &image.gpt)? {
            Occupant::Unknown(span) => Err(occupied(extent, span, image)),
            occupant => Ok(Self { extent, occupant, leftover_partition }),
        }
    }

    pub fn in_words(&self) -> String {
        let state = match self.occupant {
            Occupant::Nothing => "is empty",
            Occupant::Entries => {
                "holds only the table's entries, which go back to their usual place"
            }
            Occupant::UnfinishedRun => "holds an unfinished conversion",
            Occupant::BiosGrub => "holds a BIOS GRUB",
            Occupant::Unknown(_) => "holds unknown data",
        };
        format!("The gap before the ESP ({}) {state}; the ESP grows into it.", self.extent)
    }
}

/// What is in `gap`, on the disk that has the table `found`.
pub fn occupant(disk: &dyn Readable, gap: Extent, found: &Found) -> Result<Occupant> {
    let content = disk.read_extent(gap.clipped_to(MAX_ESP_START))?;
    let marker = BootSector(disk.read_sector(GROWN_START)?);
    let is_grubs = |p: &Partition| p.type_guid == BIOS_BOOT_TYPE && p.extent.overlaps(gap);
    let live = found.primary.clone().unwrap_or(PRIMARY_ENTRIES);
    let unknown: Vec<Sectors> = (content.chunks(SECTOR).zip((gap.start.0..).map(Sectors)))
        .filter(|(sector, at)| !live.contains(*at) && !found.table.is_listed_in(sector))
        .map(|(_, at)| at)
        .collect();
    Ok(
        if found.table.partitions.iter().any(is_grubs)
            || content.chunks(SECTOR).any(starts_grub_core)
        {
            Occupant::BiosGrub
        } else if marker.hidden_sectors() == GROWN_START && marker.label() == ESP_LABEL {
            Occupant::UnfinishedRun
        } else if let Some((first, last)) = unknown.first().zip(unknown.last()) {
            Occupant::Unknown(Extent::between(*first, *last + Sectors(1)))
        } else if is_zero(&content) {
            Occupant::Nothing
        } else {
            Occupant::Entries
        },
    )
}

fn leftover_partition(image: &Image) -> Result<Option<u32>> {
    let mut found = None;
    let partitions = image.gpt.table.partitions.iter();
    for partition in partitions.filter(|p| p.extent.start < image.esp.extent.start) {
        if partition.type_guid != BIOS_BOOT_TYPE || found.replace(partition.number).is_some() {
            return Err(refusal(&format!("holds partition {}", partition.number), image));
        }
    }
    Ok(found)
}

/// With a way to clear `span` that spares the table.
fn occupied(gap: Extent, span: Extent, image: &Image) -> Error {
    let (live, name) = (image.gpt.primary.clone().unwrap_or(PRIMARY_ENTRIES), &image.name);
    let clear = |Extent { start, len }| {
        let word = name.as_typed();
        name.command(format!(
            "dd if=/dev/zero of={word} seek={start} count={len} conv=notrunc,fsync"
        ))
    };
    let commands =
        without(&[span], &[live]).into_iter().map(clear).collect::<Vec<_>>().join(" and ");
    let help = format!(
        "{} If you know that the data is stale, clear it with {commands}.",
        make_a_copy(image)
    );
    Error::refusal(format!("the gap before the ESP ({gap}) holds unknown data, in {span}"))
        .with_help(help)
}

fn refusal(problem: &str, image: &Image) -> Error {
    Error::refusal(format!("the gap before the ESP {problem}")).with_help(make_a_copy(image))
}

/// The first sector of GRUB's `core.img` holds its few messages.
fn starts_grub_core(sector: &[u8]) -> bool {
    [&b"loading"[..], b"Geom\0", b" Error\0"].iter().all(|text| find(sector, text).is_some())
}
