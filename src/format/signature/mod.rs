//! Recognises what a disk or partition holds, where `blkid` would look.

mod labels;
pub mod trailing;

use super::ext4::Sighting;
use super::le::{u16_at, u64_at};
use super::{fat, has_at};
use crate::base::text::padded_field;
use crate::base::{Bytes, Extent, Readable, Result, Sectors};

/// Reaches every signature below.
const HEAD: Sectors = Sectors(136);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub name: &'static str,
    pub label: String,
}

/// A name, where its magic lies, that magic, and the position and length of its label.
const KNOWN: &[(&str, usize, &[u8], usize, usize)] = &[
    ("ntfs", 3, b"NTFS    ", 0, 0),
    ("exfat", 3, b"EXFAT   ", 0, 0),
    ("ReFS", 3, b"ReFS\0\0\0\0", 0, 0),
    ("BitLocker", 3, b"-FVE-FS-", 0, 0),
    ("LUKS", 0, b"LUKS\xBA\xBE\0\x01", 0, 0),
    ("LUKS", 0, b"LUKS\xBA\xBE\0\x02", 24, 48),
    ("LVM", 512, b"LABELONE", 0, 0),
    ("RAID", 0, trailing::MD_MAGIC, 32, 32),
    ("RAID", 4096, trailing::MD_MAGIC, 4128, 32),
    ("bcache", 4120, b"\xC6\x85\x73\xF6\x4E\x1A\x45\xCA", 0, 0),
    ("ceph", 0, b"bluestore block device", 0, 0),
    ("xfs", 0, b"XFSB", 108, 12),
    ("squashfs", 0, b"hsqs", 0, 0),
    ("cramfs", 0, b"\x45\x3D\xCD\x28", 48, 16),
    ("erofs", 1024, b"\xE2\xE1\xF5\xE0", 1088, 16),
    ("f2fs", 1024, b"\x10\x20\xF5\xF2", 0, 0),
    ("hfsplus", 1024, b"H+\0\x04", 0, 0),
    ("hfsplus", 1024, b"HX\0\x05", 0, 0),
    ("apfs", 32, b"NXSB", 0, 0),
    ("swap", 4086, b"SWAPSPACE2", 1052, 16),
    ("swap", 4086, b"S1SUSPEND", 1052, 16),
    ("btrfs", 65600, b"_BHRfS_M", 65835, 256),
    ("reiserfs", 65588, b"ReIsEr", 65636, 16),
    ("jfs", 32768, b"JFS1", 32920, 16),
    ("udf", 32769, b"BEA01", 0, 0),
    ("iso9660", 32769, b"CD001", 32808, 32),
    ("ext", 1080, b"\x53\xEF", 1144, 16),
];

/// Every signature in `extent`, the likeliest first. More than one means a leftover.
pub fn all(disk: &dyn Readable, extent: Extent) -> Result<Vec<Signature>> {
    let mut found = at_start(disk, extent)?;
    let labels = trailing::of(disk, extent)?;
    found.extend(labels.iter().map(|label| Signature { name: label.name, label: String::new() }));
    found.dedup_by_key(|signature| signature.name);
    Ok(found)
}

/// The volume that starts at `at`, if it is of a kind that tells its length.
pub fn measure(disk: &dyn Readable, at: Sectors) -> Result<Option<Extent>> {
    const NTFS_SECTOR_BYTES: usize = 11;
    const NTFS_SECTORS: usize = 40;
    const EXFAT_SECTORS: usize = 72;
    const EXFAT_SECTOR_SHIFT: usize = 108;
    let room = Extent::between(at, disk.size().whole_sectors());
    let kinds = Vec::from_iter(at_start(disk, room)?.into_iter().map(|found| found.name));
    let Some(kind) = kinds.first() else { return Ok(None) };
    let first = disk.read_sector(at)?;
    let bytes = match *kind {
        // The copy of its boot sector lies behind what it counts.
        "ntfs" => (u64_at(&first, NTFS_SECTORS).saturating_add(1))
            .saturating_mul(u16_at(&first, NTFS_SECTOR_BYTES).into()),
        "exfat" => {
            u64_at(&first, EXFAT_SECTORS).saturating_mul(1 << first[EXFAT_SECTOR_SHIFT].min(12))
        }
        "ext" => return Ok(Sighting::at(disk, at)?.map(|found| found.extent)),
        "fat" => return Ok(fat::BootSector(first).geometry(at).ok().map(|shape| shape.volume)),
        _ => 0,
    };
    let len = Bytes(bytes).whole_sectors();
    Ok((Sectors(1)..=room.len).contains(&len).then_some(Extent::new(at, len)))
}

/// The signatures near the start of `extent`, as far as that lies on the disk.
pub fn at_start(disk: &dyn Readable, extent: Extent) -> Result<Vec<Signature>> {
    let volume = extent.clipped_to(disk.size().whole_sectors());
    let head = disk.read_extent(Extent::new(volume.start, volume.len.min(HEAD)))?;
    let mut found = Vec::new();
    for &(name, _, _, at, len) in KNOWN.iter().filter(|known| has_at(&head, known.1, known.2)) {
        let label = match name {
            "ntfs" => labels::ntfs(disk, volume, &head)?,
            "exfat" => labels::exfat(disk, volume, &head)?,
            _ => padded_field(head.get(at..at + len).unwrap_or_default()),
        };
        found.push(Signature { name, label });
    }
    if let Some(boot) = head.first_chunk().copied().map(fat::BootSector).filter(|b| b.is_fat()) {
        found.push(Signature { name: "fat", label: labels::fat(disk, volume, &boot)? });
    }
    Ok(found)
}
