//! Recognises files by their first bytes, or their last.

use std::io::Read;

use memchr::memmem::find;

use super::le::u16_at;
use super::{has_at, iso, xz};
use crate::base::text::padded_field;
use crate::base::{Readable, Result, Sectors};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Xz,
    Lzma,
    Gzip,
    Zstd,
    Bzip2,
    Zip,
    SevenZip,
    Tar,
    Ova,
    Vm(VmFormat),
    Dmg,
    Squashfs,
    Iso,
    Html,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VmFormat {
    Qcow2,
    Vmdk,
    Vdi,
    Vhd,
    Vhdx,
}

const ZIP_HEADER_BYTES: usize = 30;
const VHD_COOKIE: &[u8] = b"conectix";
const SIGNATURES: &[(usize, &[u8], Format)] = &[
    (0, b"\xFD7zXZ\0", Format::Xz),
    (0, b"\x5D\0\0", Format::Lzma),
    (0, b"\x1F\x8B\x08", Format::Gzip),
    (0, b"\x28\xB5\x2F\xFD", Format::Zstd),
    (0, b"BZh", Format::Bzip2),
    (0, b"PK\x03\x04", Format::Zip),
    (0, b"7z\xBC\xAF\x27\x1C", Format::SevenZip),
    (0, b"QFI\xFB", Format::Vm(VmFormat::Qcow2)),
    (64, b"\x7F\x10\xDA\xBE", Format::Vm(VmFormat::Vdi)),
    (0, b"KDMV", Format::Vm(VmFormat::Vmdk)),
    (0, b"# Disk DescriptorFile", Format::Vm(VmFormat::Vmdk)),
    (0, VHD_COOKIE, Format::Vm(VmFormat::Vhd)),
    (0, b"vhdxfile", Format::Vm(VmFormat::Vhdx)),
    (0, b"hsqs", Format::Squashfs),
    (257, b"ustar", Format::Tar),
    (iso::FIRST_DESCRIPTOR * iso::BLOCK + 1, b"CD001", Format::Iso),
];

impl Format {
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
            Self::Vm(VmFormat::Qcow2) => "a qcow2 image",
            Self::Vm(VmFormat::Vdi) => "a VDI image",
            Self::Vm(VmFormat::Vmdk) => "a VMDK image",
            Self::Vm(VmFormat::Vhd) => "a VHD image",
            Self::Dmg => "an Apple disk image (DMG)",
            Self::Vm(VmFormat::Vhdx) => "a VHDX image",
            Self::Squashfs => "a squashfs image",
            Self::Iso => "an ISO (CD) image",
            Self::Html => "a web page (HTML)",
        }
    }
}

pub fn identify(head: &[u8]) -> Option<Format> {
    let start = head[..head.len().min(1024)].to_ascii_lowercase();
    match SIGNATURES.iter().find(|(at, signature, _)| has_at(head, *at, signature)) {
        Some((_, _, Format::Tar)) if names_an_appliance(&padded_field(&start[..100])) => {
            Some(Format::Ova)
        }
        Some((_, _, kind)) => Some(*kind),
        None => [&b"<!doctype html"[..], b"<html"]
            .iter()
            .any(|tag| find(&start, tag).is_some())
            .then_some(Format::Html),
    }
}

fn names_an_appliance(first_member: &str) -> bool {
    [".ovf", ".vmdk", ".mf"].iter().any(|extension| first_member.ends_with(extension))
}

/// What an xz or gzip file, or the first member of a zip archive, holds.
pub fn identify_packed(head: &[u8]) -> Option<Format> {
    let reader: Box<dyn Read> = match identify(head)? {
        Format::Xz => {
            let stream = liblzma::stream::Stream::new_stream_decoder(xz::MAX_DECODER_MEMORY.0, 0);
            Box::new(liblzma::read::XzDecoder::new_stream(head, stream.ok()?))
        }
        Format::Gzip => Box::new(flate2::read::GzDecoder::new(head)),
        Format::Zip => {
            let [method, name_len, extra_len] = [8, 26, 28].map(|at| usize::from(u16_at(head, at)));
            let data = ZIP_HEADER_BYTES + name_len + extra_len;
            match method {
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

/// The format of a raw image that is followed by one sector that describes it.
pub fn identify_trailer(file: &dyn Readable) -> Result<Option<Format>> {
    let len = file.size().min(Sectors(1).bytes());
    let tail = file.read_vec(file.size() - len, len)?;
    // Early versions of Virtual PC wrote 511 bytes.
    if has_at(&tail, 0, VHD_COOKIE) || has_at(&tail, 1, VHD_COOKIE) {
        return Ok(Some(Format::Vm(VmFormat::Vhd)));
    }
    Ok(tail.starts_with(b"koly").then_some(Format::Dmg))
}
