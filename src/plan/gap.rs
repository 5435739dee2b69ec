//! The unused sectors before HAOS's ESP, into which it grows.

use memchr::memmem::find;

use crate::base::storage::is_zero;
use crate::base::{Bytes, Error, Extent, Readable, Result, SECTOR, Sectors};
use crate::format::fat::BootSector;
use crate::format::gpt::{BIOS_BOOT_TYPE, PRIMARY_ENTRIES};
use crate::haos::{ESP_LABEL, Image};

/// The first sector after the table that is aligned to 4 KiB.
pub const GROWN_START: Sectors = Sectors(40);
const MIN_ESP_START: Sectors = Sectors::MIB;
const MAX_ESP_START: Sectors = Bytes::mib(16).whole_sectors();
pub const MAKE_A_COPY: &str = "Convert a copy instead: `haos-clover convert DISK TARGET`.";

pub struct Gap {
    pub extent: Extent,
    pub holds: Holds,
    /// A BIOS boot partition that lies in the gap and goes with it.
    pub leftover_partition: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holds {
    Nothing,
    /// An earlier run got as far as writing its boot sector, which it does first.
    UnfinishedRun,
    BiosGrub,
}

impl Gap {
    pub fn examine(disk: &dyn Readable, image: &Image) -> Result<Self> {
        let start = image.esp.extent.start;
        let extent = Extent::between(PRIMARY_ENTRIES.end(), start);
        let refuse = |cause: String| Err(Error::refusal(cause).with_help(MAKE_A_COPY));
        if !(MIN_ESP_START..=MAX_ESP_START).contains(&start) {
            return refuse(format!(
                "the gap before the ESP is missing: the ESP starts at sector {start}, not 2048"
            ));
        }
        let mut gap = Self { extent, holds: Holds::Nothing, leftover_partition: None };
        if image.gpt.primary.as_ref().is_ok_and(|at| at.overlaps(extent) && *at != gap.parking()) {
            return refuse("the gap before the ESP holds the partition table".into());
        }
        for partition in image.gpt.table.partitions.iter().filter(|p| p.extent.start < start) {
            if partition.type_guid != BIOS_BOOT_TYPE || gap.leftover_partition.is_some() {
                return refuse(format!(
                    "the gap before the ESP holds partition {}",
                    partition.number
                ));
            }
            gap.leftover_partition = Some(partition.number);
        }
        let content = disk.read_extent(extent)?;
        let marker = BootSector(disk.read_sector(GROWN_START)?);
        gap.holds =
            if gap.leftover_partition.is_some() || content.chunks(SECTOR).any(starts_grub_core) {
                Holds::BiosGrub
            } else if marker.hidden_sectors() == GROWN_START && marker.label() == ESP_LABEL {
                Holds::UnfinishedRun
            } else if is_zero(&content) {
                Holds::Nothing
            } else {
                let Extent { start, len } = extent;
                return Err(Error::refusal(format!(
                    "the gap before the ESP ({}) holds unknown data",
                    gap.sectors()
                ))
                .with_help(format!(
                    "{MAKE_A_COPY} If you know that the data is stale, clear it with \
                     `sudo dd if=/dev/zero of=DISK seek={start} count={len} conv=notrunc,fsync`."
                )));
            };
        Ok(gap)
    }

    /// Where the old table's entries wait while the new ones are written.
    pub fn parking(&self) -> Extent {
        Extent::new(self.extent.end() - PRIMARY_ENTRIES.len, PRIMARY_ENTRIES.len)
    }

    pub fn in_words(&self) -> String {
        let state = match self.holds {
            Holds::Nothing => "is empty",
            Holds::UnfinishedRun => "holds an unfinished conversion",
            Holds::BiosGrub => "holds a BIOS GRUB",
        };
        format!("The gap before the ESP ({}) {state}; the ESP grows into it.", self.sectors())
    }

    fn sectors(&self) -> String {
        format!("sectors {} to {}", self.extent.start, self.extent.end() - Sectors(1))
    }
}

/// The first sector of GRUB's `core.img` holds its few messages.
fn starts_grub_core(sector: &[u8]) -> bool {
    [&b"loading"[..], b"Geom\0", b" Error\0"].iter().all(|text| find(sector, text).is_some())
}
