//! The master boot record.

use std::io::Cursor;

use mbrman::{BOOT_ACTIVE, BOOT_INACTIVE, CHS, MBRHeader, MBRPartitionEntry};

use super::le::u32_at;
use crate::base::{Error, Extent, Result, Sector, Sectors};

pub const CODE_BYTES: usize = 440;
pub const PROTECTIVE_TYPE: u8 = 0xEE;
pub const FAT32_TYPE: u8 = 0x0C;
const SLOTS_AT: usize = 446;
const SLOT_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MbrEntry {
    pub active: bool,
    pub kind: u8,
    pub extent: Extent,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mbr {
    pub code: [u8; CODE_BYTES],
    pub disk_signature: [u8; 4],
    /// The slots that are used or active, in order.
    pub entries: Vec<MbrEntry>,
}

/// The four slots of an MBR or an extended boot record, however little sense they make.
pub fn slots(sector: &Sector) -> [MbrEntry; 4] {
    std::array::from_fn(|index| {
        let slot = &sector[SLOTS_AT + index * SLOT_BYTES..];
        let sectors = |at| Sectors(u32_at(slot, at).into());
        let extent = Extent::new(sectors(8), sectors(12));
        MbrEntry { active: slot[0] == BOOT_ACTIVE, kind: slot[4], extent }
    })
}

impl MbrEntry {
    /// Whether this is the entry that makes Linux look for a GPT.
    pub fn announces_gpt(&self) -> bool {
        self.kind == PROTECTIVE_TYPE && self.extent.start == Sectors(1)
    }

    /// Whether it describes a partition, unlike the GPT's placeholder.
    pub fn is_partition(&self) -> bool {
        !matches!(self.kind, 0 | PROTECTIVE_TYPE)
    }
}

impl Mbr {
    /// `None` unless the sector has a boot signature and valid active flags.
    pub fn parse(sector: &Sector) -> Option<Self> {
        MBRHeader::read_from(&mut Cursor::new(sector)).ok().map(|_| Self::salvage(sector))
    }

    /// Whatever the sector holds, read as an MBR.
    pub fn salvage(sector: &Sector) -> Self {
        Self {
            code: std::array::from_fn(|index| sector[index]),
            disk_signature: std::array::from_fn(|index| sector[CODE_BYTES + index]),
            entries: slots(sector).into_iter().filter(|e| e.kind != 0 || e.active).collect(),
        }
    }

    pub fn protective_entry(&self) -> Option<MbrEntry> {
        self.entries.iter().copied().find(MbrEntry::announces_gpt)
    }

    pub fn partitions(&self) -> impl Iterator<Item = &MbrEntry> {
        self.entries.iter().filter(|entry| entry.is_partition())
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let clamped = |sectors: Sectors| u32::try_from(sectors.0).unwrap_or(u32::MAX);
        let mut header = MBRHeader::new(self.disk_signature);
        header.bootstrap_code = self.code;
        for ((_, slot), entry) in header.iter_mut().zip(&self.entries) {
            *slot = MBRPartitionEntry {
                boot: if entry.active { BOOT_ACTIVE } else { BOOT_INACTIVE },
                first_chs: chs(entry.extent.start),
                sys: entry.kind,
                last_chs: chs(entry.extent.end() - Sectors(1)),
                starting_lba: clamped(entry.extent.start),
                sectors: clamped(entry.extent.len),
            };
        }
        let mut sector = Cursor::new(Vec::new());
        header.write_into(&mut sector).map_err(Error::damage)?;
        Ok(sector.into_inner())
    }
}

/// The address under the usual 255 heads and 63 sectors. Old BIOSes look at it.
fn chs(Sectors(lba): Sectors) -> CHS {
    let exact =
        u32::try_from(lba).ok().and_then(|lba| CHS::from_lba_exact(lba, 1023, 255, 63).ok());
    exact.unwrap_or(CHS::new(1023, 255, 63))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_over_2_tib_is_clamped_and_not_wrapped() {
        let extent = Extent::new(Sectors(1), Sectors(7_814_037_167));
        let entries = vec![MbrEntry { active: false, kind: PROTECTIVE_TYPE, extent }];
        let sector = Mbr { code: [0; 440], disk_signature: [0; 4], entries }.encode().unwrap();
        let expected = [0, 0, 2, 0, 0xEE, 255, 255, 255, 1, 0, 0, 0, 255, 255, 255, 255];
        assert_eq!(sector[446..462], expected);
    }
}
