//! The labels that lie further in than a volume's first sectors. A damaged one is empty.

use crate::base::text::printable;
use crate::base::{Bytes, Extent, Readable, Result};
use crate::format::fat::{self, BootSector};
use crate::format::le::{u16_at, u32_at};

/// Windows changes only the label in the root folder.
pub fn fat(disk: &dyn Readable, volume: Extent, boot: &BootSector) -> Result<String> {
    let root = read_in(disk, volume, boot.root_offset(), Bytes(16 << 10))?;
    let label = fat::label_in(&root).unwrap_or_else(|| boot.label());
    Ok(if label == "NO NAME" { String::new() } else { label })
}

/// It is an entry of the root folder.
pub fn exfat(disk: &dyn Readable, volume: Extent, boot: &[u8]) -> Result<String> {
    const HEAP_START: usize = 88;
    const ROOT_CLUSTER: usize = 96;
    const SECTOR_SHIFT: usize = 108;
    const CLUSTER_SHIFT: usize = 109;
    const LABEL_ENTRY: u8 = 0x83;
    let (heap, root) = (u64::from(u32_at(boot, HEAP_START)), u64::from(u32_at(boot, ROOT_CLUSTER)));
    let (sector_shift, cluster_shift) = (boot[SECTOR_SHIFT].min(12), boot[CLUSTER_SHIFT].min(16));
    let at = (heap + (root.saturating_sub(2) << cluster_shift)) << sector_shift;
    let listing = read_in(disk, volume, Bytes(at), Bytes(4096))?;
    let entry = listing.chunks_exact(32).find(|entry| entry[0] == LABEL_ENTRY);
    Ok(entry
        .map(|entry| utf16(&entry[2..][..2 * usize::from(entry[1].min(15))]))
        .unwrap_or_default())
}

/// It is an attribute of the fourth record of the master file table.
pub fn ntfs(disk: &dyn Readable, volume: Extent, boot: &[u8]) -> Result<String> {
    const SECTOR_BYTES: usize = 11;
    const CLUSTER_SECTORS: usize = 13;
    const TABLE_CLUSTER: usize = 48;
    const RECORD_SIZE: usize = 64;
    const FIRST_ATTRIBUTE: usize = 20;
    const ATTRIBUTE_LEN: usize = 4;
    const VALUE_LEN: usize = 16;
    const VALUE_AT: usize = 20;
    const NAME_ATTRIBUTE: u32 = 0x60;
    let cluster = u64::from(u16_at(boot, SECTOR_BYTES)) * u64::from(boot[CLUSTER_SECTORS]);
    let record_len = match boot[RECORD_SIZE].cast_signed() {
        clusters @ 0.. => cluster * u64::from(clusters.unsigned_abs()),
        shift => 1 << shift.unsigned_abs().min(16),
    };
    let at = u64::from(u32_at(boot, TABLE_CLUSTER)) * cluster + 3 * record_len;
    let record = read_in(disk, volume, Bytes(at), Bytes(1024))?;
    let mut attribute =
        record.get(usize::from(u16_at(&record, FIRST_ATTRIBUTE))..).unwrap_or_default();
    while let len @ 1.. = u32_at(attribute, ATTRIBUTE_LEN) as usize {
        if u32_at(attribute, 0) == NAME_ATTRIBUTE {
            let value =
                attribute.get(usize::from(u16_at(attribute, VALUE_AT))..).unwrap_or_default();
            return Ok(utf16(
                value.get(..u32_at(attribute, VALUE_LEN) as usize).unwrap_or_default(),
            ));
        }
        attribute = attribute.get(len..).unwrap_or_default();
    }
    Ok(String::new())
}

/// Empty if that is not all within `volume`.
fn read_in(disk: &dyn Readable, volume: Extent, at: Bytes, len: Bytes) -> Result<Vec<u8>> {
    if at + len > volume.len.bytes() {
        return Ok(Vec::new());
    }
    disk.read_vec(volume.start.bytes() + at, len)
}

fn utf16(text: &[u8]) -> String {
    let units: Vec<u16> = text.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
    printable(String::from_utf16_lossy(&units))
}
