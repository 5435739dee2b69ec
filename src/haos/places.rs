//! Where HAOS's volumes usually lie, and what is found there, whatever a table says.

use std::collections::BTreeSet;

use super::{DATA, ESP_LABEL, Role};
use crate::base::{Bytes, Extent, Readable, Result, SECTOR, Sectors, finding};
use crate::format::ext4::Sighting;
use crate::format::fat::{BootSector, USUAL_SPARE};
use crate::format::gpt::BACKUP_LEN;

/// Where the ESP starts once it has grown in place, and otherwise.
pub const ESP_STARTS: [Sectors; 2] = [super::GROWN_START, Sectors::MIB];
/// Behind an ESP of the size that it ships with, and of the size that a copy gives it.
pub const KERNEL_STARTS: [Sectors; 2] =
    [Bytes::mib(33).whole_sectors(), Bytes::mib(101).whole_sectors()];
/// Each MiB of this is two seeks.
pub const SEARCHED: Bytes = Bytes::mib(4096);

/// The ESP's volume, if one with its label starts there.
pub fn esp_at(disk: &dyn Readable, start: Sectors) -> Result<Option<Extent>> {
    for at in [start, start + USUAL_SPARE] {
        let Ok(boot) = finding(disk.read_sector(at))?.map(BootSector) else { continue };
        if let Some(geometry) =
            boot.geometry(start).ok().filter(|_| boot.label().eq_ignore_ascii_case(ESP_LABEL))
        {
            return Ok(Some(geometry.volume));
        }
    }
    Ok(None)
}

/// Whatever the table says.
pub fn data_in_a_usual_place(disk: &dyn Readable) -> Result<Vec<Extent>> {
    let between: Sectors = Role::ALL.into_iter().filter_map(Role::usual_len).sum();
    let mut found = Vec::new();
    for start in KERNEL_STARTS {
        let data =
            Sighting::at(disk, start + between)?.filter(|found| found.label.starts_with(DATA));
        found.extend(data.map(|data| data.extent));
    }
    Ok(found)
}

/// From `start` on, as far as is searched: each MiB from the start of `disk`, and from its end,
/// as a partitioning tool counts them for "the last so much".
pub fn places_from(
    disk: &dyn Readable,
    start: Sectors,
    end: Sectors,
) -> impl Iterator<Item = Sectors> + use<> {
    const ALIGNMENT: u64 = 8;
    let (end, mib) = (end.min(start + SEARCHED.whole_sectors()), Sectors::MIB.0);
    let last_usable = disk.size().whole_sectors().0.saturating_sub(BACKUP_LEN.0 + 1);
    let offsets = BTreeSet::from([0, last_usable % mib / ALIGNMENT * ALIGNMENT]);
    let mibs = (start.0 / mib * mib..end.0).step_by(mib as usize);
    let places = mibs
        .flat_map(move |at| offsets.clone().into_iter().map(move |offset| Sectors(at + offset)));
    places.filter(move |at| (start..end).contains(at))
}

/// Of an ESP that had grown in place, and has lost both its boot sectors.
pub fn has_a_fat_in_the_gap(disk: &dyn Readable) -> Result<bool> {
    const FIRST_ENTRY: [u8; 4] = [0xF8, 0xFF, 0xFF, 0x0F];
    let reserved = disk.read_extent(Extent::new(super::GROWN_START, Sectors(64)))?;
    Ok(reserved.chunks(SECTOR).any(|sector| sector.starts_with(&FIRST_ENTRY)))
}
