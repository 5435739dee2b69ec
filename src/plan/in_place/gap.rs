//! The unused sectors before HAOS's ESP, into which it grows.

use memchr::memmem::find;

use super::make_a_copy;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Error, Extent, Readable, Result, SECTOR, Sectors};
use crate::format::fat::BootSector;
use crate::format::gpt::{BIOS_BOOT_TYPE, PRIMARY_ENTRIES};
use crate::haos::{ESP_LABEL, Image};

/// The first sector after the table that is aligned to 4 KiB.
pub const GROWN_START: Sectors = Sectors(40);
const MIN_ESP_START: Sectors = Sectors::MIB;
pub const MAX_ESP_START: Sectors = Bytes::mib(16).whole_sectors();

pub struct Gap {
    pub extent: Extent,
    holds: Holds,
    /// A BIOS boot partition that lies in the gap and goes with it.
    pub leftover_partition: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Holds {
    Nothing,
    /// Windows moves them there when it flashes some releases.
    Entries,
    /// An earlier run got as far as writing its boot sector, which it does first.
    UnfinishedRun,
    BiosGrub,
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
        let content = disk.read_extent(extent)?;
        let marker = BootSector(disk.read_sector(GROWN_START)?);
        let holds = if leftover_partition.is_some() || content.chunks(SECTOR).any(starts_grub_core)
        {
            Holds::BiosGrub
        } else if marker.hidden_sectors() == GROWN_START && marker.label() == ESP_LABEL {
            Holds::UnfinishedRun
        } else if is_zero(&content) {
            Holds::Nothing
        } else {
            ensure_only_entries(extent, &content, image)?;
            Holds::Entries
        };
        Ok(Self { extent, holds, leftover_partition })
    }

    pub fn in_words(&self) -> String {
        let state = match self.holds {
            Holds::Nothing => "is empty",
            Holds::Entries => "holds only the table's entries, which go back to their usual place",
            Holds::UnfinishedRun => "holds an unfinished conversion",
            Holds::BiosGrub => "holds a BIOS GRUB",
        };
        format!("The gap before the ESP ({}) {state}; the ESP grows into it.", self.extent)
    }

    pub fn warning(&self) -> Option<String> {
        let extent = self.extent;
        (self.holds == Holds::BiosGrub)
            .then(|| format!("The BIOS GRUB in front of the ESP ({extent}) is replaced."))
    }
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

/// Fails, with a way to clear the rest that spares the table, unless the gap holds just its entries.
fn ensure_only_entries(gap: Extent, content: &[u8], image: &Image) -> Result<()> {
    let live = image.gpt.primary.clone().unwrap_or(PRIMARY_ENTRIES);
    let unknown: Vec<Sectors> = (content.chunks(SECTOR).zip((gap.start.0..).map(Sectors)))
        .filter(|(sector, at)| !live.contains(*at) && !image.gpt.table.is_listed_in(sector))
        .map(|(_, at)| at)
        .collect();
    let (Some(&first), Some(&last)) = (unknown.first(), unknown.last()) else { return Ok(()) };
    let (span, name) = (Extent::between(first, last + Sectors(1)), &image.name);
    let clear = |Extent { start, len }| {
        let word = name.as_typed();
        name.command(format!(
            "dd if=/dev/zero of={word} seek={start} count={len} conv=notrunc,fsync"
        ))
    };
    let commands = span.without(live).map(clear).collect::<Vec<_>>().join(" and ");
    let help = format!(
        "{} If you know that the data is stale, clear it with {commands}.",
        make_a_copy(image)
    );
    Err(Error::refusal(format!("the gap before the ESP ({gap}) holds unknown data, in {span}"))
        .with_help(help))
}

fn refusal(problem: &str, image: &Image) -> Error {
    Error::refusal(format!("the gap before the ESP {problem}")).with_help(make_a_copy(image))
}

/// The first sector of GRUB's `core.img` holds its few messages.
fn starts_grub_core(sector: &[u8]) -> bool {
    [&b"loading"[..], b"Geom\0", b" Error\0"].iter().all(|text| find(sector, text).is_some())
}
