//! The labels that RAID and ZFS keep at the end of a device, where flashing leaves them.

use crate::base::storage::is_zero;
use crate::base::{Extent, Readable, Result, SECTOR, Sectors};
use crate::format::has_at;

pub(super) const MD_MAGIC: &[u8] = b"\xFC\x4E\x2B\xA9";
/// No label lies further from the end than this.
pub const REACH: Sectors = Sectors(3087);
const ZFS_LABEL: u64 = 512;
const PROMISE_PLACES: [u64; 13] = [16, 63, 255, 256, 399, 591, 675, 735, 911, 951, 974, 991, 3087];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub name: &'static str,
    pub extent: Extent,
}

struct Trailer {
    name: &'static str,
    starts: fn(&[u8]) -> bool,
    /// Whether `blkid` looks at sector `at` of a device of `len` sectors.
    is_its_place: fn(at: u64, len: u64) -> bool,
    /// The label fills a block of this many sectors, aligned likewise.
    block: u64,
    /// It can end a partition too. The others are a controller's, and end a disk.
    in_partitions: bool,
}

const fn firmware(
    name: &'static str,
    is_its_place: fn(u64, u64) -> bool,
    starts: fn(&[u8]) -> bool,
) -> Trailer {
    Trailer { name, starts, is_its_place, block: 1, in_partitions: false }
}

const FORMATS: [Trailer; 12] = [
    Trailer {
        name: "RAID",
        starts: |sector| sector.starts_with(MD_MAGIC) || sector.starts_with(b"\xA9\x2B\x4E\xFC"),
        // Versions 0.90 and 1.0.
        is_its_place: |at, len| at + 128 == len / 128 * 128 || at + 16 == len / 8 * 8,
        block: 8,
        in_partitions: true,
    },
    Trailer {
        name: "ZFS",
        starts: |sector| {
            const UBERBLOCK: u64 = 0x00BA_B10C;
            [UBERBLOCK.to_le_bytes(), UBERBLOCK.to_be_bytes()].iter().any(|m| sector.starts_with(m))
        },
        is_its_place: |at, len| (1..=2).contains(&(len / ZFS_LABEL - at / ZFS_LABEL)),
        block: ZFS_LABEL,
        in_partitions: true,
    },
    Trailer {
        name: "DDF RAID",
        starts: |s| s.starts_with(b"\xDE\x11\xDE\x11") || s.starts_with(b"\x11\xDE\x11\xDE"),
        is_its_place: |at, len| matches!(len - at, 1 | 257),
        block: 1,
        in_partitions: true,
    },
    firmware("Intel RAID", |at, len| len - at == 2, |s| s.starts_with(b"Intel Raid ISM Cfg Sig. ")),
    firmware("NVIDIA RAID", |at, len| len - at == 2, |s| s.starts_with(b"NVIDIA")),
    firmware("LSI RAID", is_last, |s| s.starts_with(b"$XIDE$")),
    firmware("VIA RAID", is_last, |s| s.starts_with(b"\x55\xAA") && s[2] <= 2),
    firmware("Silicon Image RAID", is_last, |s| has_at(s, 0x60, b"\0\0\0\x2F")),
    firmware("Adaptec RAID", is_last, |s| s.starts_with(b"\x37\xFC\x4D\x1E")),
    firmware("JMicron RAID", is_last, |s| s.starts_with(b"JM")),
    firmware("HighPoint RAID", |at, len| len - at == 11, |s| has_at(s, 1, b"\x16\x78\x5A")),
    firmware(
        "Promise RAID",
        |at, len| PROMISE_PLACES.contains(&(len - at)),
        |s| s.starts_with(b"Promise Technology, Inc."),
    ),
];

fn is_last(at: u64, len: u64) -> bool {
    len - at == 1
}

/// The labels by which `device`, a disk or a partition, passes for a member of an array.
pub fn of(disk: &dyn Readable, device: Extent) -> Result<Vec<Label>> {
    let device = device.clipped_to(disk.size().whole_sectors());
    let is_whole = device.len == disk.size().whole_sectors();
    let tail = Extent::between(device.end() - device.len.min(REACH), device.end());
    search(disk, tail, |format, at| {
        (is_whole || format.in_partitions)
            && (format.is_its_place)((at - device.start).0, device.len.0)
    })
}

/// The labels in `area` that count for the disk, or would for a partition that ended nearby.
pub fn within(disk: &dyn Readable, area: Extent) -> Result<Vec<Label>> {
    let len = disk.size().whole_sectors();
    search(disk, area, |format, at| format.in_partitions || (format.is_its_place)(at.0, len.0))
}

fn search(
    disk: &dyn Readable,
    area: Extent,
    counts: impl Fn(&Trailer, Sectors) -> bool,
) -> Result<Vec<Label>> {
    let mut found = Vec::new();
    for (sector, at) in disk
        .read_extent(area)?
        .chunks(SECTOR)
        .zip(area.start.0..)
        .filter(|(sector, _)| !is_zero(sector))
    {
        for format in FORMATS.iter().filter(|f| (f.starts)(sector) && counts(f, Sectors(at))) {
            let start = Sectors(at / format.block * format.block);
            let end = start + Sectors(format.block);
            let extent = Extent::between(start.max(area.start), end.min(area.end()));
            found.push(Label { name: format.name, extent });
        }
    }
    found.dedup();
    Ok(found)
}
