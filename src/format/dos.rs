//! A DOS partition table with its logical partitions, as Linux's `msdos.c` reads it.

use std::collections::BTreeSet;

use super::mbr::{self, Mbr, MbrEntry, PROTECTIVE_TYPE};
use super::{has_boot_signature, signature};
use crate::base::{Extent, Readable, Result, Sector, Sectors, finding};

const FIRST_LOGICAL: u32 = 5;
/// Linux numbers no more partitions than this.
const MAX_NUMBER: u32 = 255;
const MAX_RECORDS: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub struct DosPartition {
    pub number: u32,
    pub extent: Extent,
    /// It only holds the logical partitions.
    pub is_extended: bool,
}

/// Empty if `first`, the disk's first sector, is no DOS table or lists nothing.
pub fn read(disk: &dyn Readable, first: &Sector) -> Result<Vec<DosPartition>> {
    let slots = mbr::slots(first);
    if Mbr::parse(first).is_none() || slots.iter().any(|slot| slot.kind == PROTECTIVE_TYPE) {
        return Ok(Vec::new());
    }
    // A slot counts if it has a size, whatever its type.
    let used = slots.iter().zip(1..).filter(|(slot, _)| slot.extent.len > Sectors(0));
    let mut partitions: Vec<_> = used
        .map(|(slot, number)| DosPartition {
            number,
            extent: slot.extent,
            is_extended: is_link(slot),
        })
        .collect();
    let mut logical = Vec::new();
    for extended in partitions.iter().filter(|partition| partition.is_extended) {
        logical.extend(chain(disk, extended.extent)?);
    }
    let numbered = (FIRST_LOGICAL..=MAX_NUMBER).zip(logical);
    partitions.extend(numbered.map(|(number, extent)| DosPartition {
        number,
        extent,
        is_extended: false,
    }));
    Ok(partitions)
}

fn is_link(slot: &MbrEntry) -> bool {
    matches!(slot.kind, 0x05 | 0x0F | 0x85) && slot.extent.len > Sectors(0)
}

/// Follows the records of an extended partition. Each lists partitions from its own
/// position, and the next record from the start of `extended`.
fn chain(disk: &dyn Readable, extended: Extent) -> Result<Vec<Extent>> {
    let (mut found, mut seen) = (Vec::new(), BTreeSet::new());
    let mut record = extended;
    while record.start < disk.size().whole_sectors()
        && seen.len() < MAX_RECORDS
        && seen.insert(record.start)
    {
        let sector = disk.read_sector(record.start)?;
        if !has_boot_signature(&sector) {
            break;
        }
        let slots = mbr::slots(&sector);
        for (index, slot) in slots.iter().enumerate() {
            let extent = Extent::new(record.start + slot.extent.start, slot.extent.len);
            // The last two slots often hold garbage.
            let is_credible = index < 2 || extent.end() <= record.end().min(extended.end());
            if extent.len > Sectors(0) && !is_link(slot) && is_credible {
                found.push(extent);
            }
        }
        let Some(link) = slots.iter().find(|slot| is_link(slot)) else { break };
        record = Extent::new(extended.start + link.extent.start, link.extent.len);
    }
    Ok(found)
}

/// The first partition of a plain MBR disk, if that has the label or the disk signature.
pub fn marked_volume(disk: &dyn Readable, label: &str, mark: [u8; 4]) -> Result<Option<Extent>> {
    let Ok(first) = finding(disk.read_sector(Sectors(0)))? else { return Ok(None) };
    let Some(extent) = read(disk, &first)?.first().map(|first| first.extent) else {
        return Ok(None);
    };
    let is_labelled = signature::at_start(disk, extent)?.iter().any(|found| found.label == label);
    Ok((is_labelled || Mbr::salvage(&first).disk_signature == mark).then_some(extent))
}
