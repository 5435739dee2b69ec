//! The master boot record.

use std::io::Cursor;

use mbrman::{BOOT_ACTIVE, BOOT_INACTIVE, CHS, MBRHeader, MBRPartitionEntry};

use crate::base::{Error, Extent, Result, Sector, Sectors};

pub const CODE_BYTES: usize = 440;
pub const PROTECTIVE_TYPE: u8 = 0xEE;
pub const FAT32_TYPE: u8 = 0x0C;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub active: bool,
    pub kind: u8,
    pub extent: Extent,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mbr {
    pub code: [u8; CODE_BYTES],
    pub disk_signature: [u8; 4],
    /// The slots that are used or active, in order.
    pub entries: Vec<Entry>,
}

impl Mbr {
    /// `None` unless the sector has a boot signature and valid active flags.
    pub fn parse(sector: &Sector) -> Option<Self> {
        let header = MBRHeader::read_from(&mut Cursor::new(sector)).ok()?;
        let slots = header.iter().filter(|(_, slot)| slot.is_used() || slot.is_active());
        let entries = slots.map(|(_, slot)| Entry {
            active: slot.is_active(),
            kind: slot.sys,
            extent: Extent::new(Sectors(slot.starting_lba.into()), Sectors(slot.sectors.into())),
        });
        Some(Self {
            code: header.bootstrap_code,
            disk_signature: header.disk_signature,
            entries: entries.collect(),
        })
    }

    pub fn protective_entry(&self) -> Option<Entry> {
        self.entries.iter().copied().find(|entry| entry.kind == PROTECTIVE_TYPE)
    }

    /// The entries that describe a partition, unlike the GPT's placeholder.
    pub fn partitions(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| !matches!(entry.kind, 0 | PROTECTIVE_TYPE))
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
    match u16::try_from(lba / (255 * 63)) {
        Ok(cylinder @ ..1024) => CHS::new(cylinder, (lba / 63 % 255) as u8, (lba % 63 + 1) as u8),
        _ => CHS::new(1023, 255, 63),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_over_2_tib_is_clamped_and_not_wrapped() {
        let extent = Extent::new(Sectors(1), Sectors(7_814_037_167));
        let entries = vec![Entry { active: false, kind: PROTECTIVE_TYPE, extent }];
        let sector = Mbr { code: [0; 440], disk_signature: [0; 4], entries }.encode().unwrap();
        let expected = [0, 0, 2, 0, 0xEE, 255, 255, 255, 1, 0, 0, 0, 255, 255, 255, 255];
        assert_eq!(sector[446..462], expected);
    }
}
