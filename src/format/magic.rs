//! Recognises files and file systems by their first bytes.

use std::io::Read;

use memchr::memmem::find;

use super::le::u16_at;
use super::{fat, has_at, iso};
use crate::base::text::padded_field;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Xz,
    Lzma,
    Gzip,
    Zstd,
    Bzip2,
    Zip,
    SevenZip,
    Tar,
    Ova,
    Qcow2,
    Vdi,
    Vmdk,
    Vhdx,
    Squashfs,
    Iso,
    Html,
}

const SIGNATURES: &[(usize, &[u8], Kind)] = &[
    (0, b"\xFD7zXZ\0", Kind::Xz),
    (0, b"\x5D\0\0", Kind::Lzma),
    (0, b"\x1F\x8B\x08", Kind::Gzip),
    (0, b"\x28\xB5\x2F\xFD", Kind::Zstd),
    (0, b"BZh", Kind::Bzip2),
    (0, b"PK\x03\x04", Kind::Zip),
    (0, b"7z\xBC\xAF\x27\x1C", Kind::SevenZip),
    (0, b"QFI\xFB", Kind::Qcow2),
    (64, b"\x7F\x10\xDA\xBE", Kind::Vdi),
    (0, b"KDMV", Kind::Vmdk),
    (0, b"# Disk DescriptorFile", Kind::Vmdk),
    (0, b"vhdxfile", Kind::Vhdx),
    (0, b"hsqs", Kind::Squashfs),
    (257, b"ustar", Kind::Tar),
    (iso::FIRST_DESCRIPTOR * iso::BLOCK + 1, b"CD001", Kind::Iso),
];

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Xz => "an xz file",
            Self::Lzma => "an lzma file",
            Self::Gzip => "a gzip file",
            Self::Zstd => "a zstd file",
            Self::Bzip2 => "a bzip2 file",
            Self::Zip => "a zip archive",
            Self::SevenZip => "a 7z archive",
            Self::Tar => "a tar archive",
            Self::Ova => "an OVA appliance",
            Self::Qcow2 => "a qcow2 image",
            Self::Vdi => "a VDI image",
            Self::Vmdk => "a VMDK image",
            Self::Vhdx => "a VHDX image",
            Self::Squashfs => "a squashfs image",
            Self::Iso => "an ISO (CD) image",
            Self::Html => "a web page (HTML)",
        }
    }
}

pub fn identify(head: &[u8]) -> Option<Kind> {
    let start = head[..head.len().min(1024)].to_ascii_lowercase();
    match SIGNATURES.iter().find(|(at, signature, _)| has_at(head, *at, signature)) {
        Some((_, _, Kind::Tar)) if names_an_appliance(&padded_field(&start[..100])) => {
            Some(Kind::Ova)
        }
        Some((_, _, kind)) => Some(*kind),
        None => [&b"<!doctype html"[..], b"<html"]
            .iter()
            .any(|tag| find(&start, tag).is_some())
            .then_some(Kind::Html),
    }
}

fn names_an_appliance(first_member: &str) -> bool {
    [".ovf", ".vmdk", ".mf"].iter().any(|extension| first_member.ends_with(extension))
}

/// What a gzip file, or the first member of a zip archive, holds.
pub fn identify_packed(head: &[u8]) -> Option<Kind> {
    let reader: Box<dyn Read> = match identify(head)? {
        Kind::Gzip => Box::new(flate2::read::GzDecoder::new(head)),
        Kind::Zip => {
            let data = 30 + usize::from(u16_at(head, 26)) + usize::from(u16_at(head, 28));
            match u16_at(head, 8) {
                0 => Box::new(head.get(data..)?),
                _ => Box::new(flate2::read::DeflateDecoder::new(head.get(data..)?)),
            }
        }
        _ => return None,
    };
    let mut inner = Vec::new();
    // The stream is cut where `head` ends; what came before that is enough.
    let _ = reader.take(64 << 10).read_to_end(&mut inner);
    identify(&inner)
}

/// The type and label of the file system, or other content, that a partition starts with.
pub fn file_system(head: &[u8]) -> Option<(&'static str, String)> {
    const KNOWN: &[(&str, usize, &[u8], usize, usize)] = &[
        ("ntfs", 3, b"NTFS    ", 0, 0),
        ("exfat", 3, b"EXFAT   ", 0, 0),
        ("BitLocker", 3, b"-FVE-FS-", 0, 0),
        ("LUKS", 0, b"LUKS\xBA\xBE", 24, 48),
        ("LVM", 512, b"LABELONE", 0, 0),
        ("RAID", 4096, b"\xFC\x4E\x2B\xA9", 4128, 32),
        ("xfs", 0, b"XFSB", 108, 12),
        ("squashfs", 0, b"hsqs", 0, 0),
        ("erofs", 1024, b"\xE2\xE1\xF5\xE0", 0, 0),
        ("swap", 4086, b"SWAPSPACE2", 1052, 16),
        ("btrfs", 65600, b"_BHRfS_M", 65835, 256),
        ("iso9660", 32769, b"CD001", 32808, 32),
        ("ext", 1080, b"\x53\xEF", 1144, 16),
    ];
    if let Some(&(name, _, _, label, len)) = KNOWN.iter().find(|k| has_at(head, k.1, k.2)) {
        return Some((name, padded_field(head.get(label..label + len).unwrap_or_default())));
    }
    let boot = fat::BootSector(*head.first_chunk()?);
    boot.geometry(crate::base::Sectors(0)).ok().map(|_| ("fat", boot.label()))
}

/// Bytes that [`file_system`] may look at.
pub const FILE_SYSTEM_HEAD: crate::base::Sectors = crate::base::Sectors(136);
