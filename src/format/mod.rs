//! On-disk formats. Each module knows its bytes and nothing of HAOS or Clover.
//!
//! Readers trust nothing, and return bare complaints for their callers to explain.

pub mod archive;
pub mod dos;
pub mod elf;
pub mod erofs;
pub mod ext4;
pub mod fat;
pub mod gpt;
pub mod grub_image;
pub mod grub_script;
pub mod grubenv;
pub mod iso;
pub mod keyfile;
pub mod magic;
pub mod mbr;
pub mod partitioning;
pub mod pe;
pub mod plist;
pub mod remains;
pub mod signature;
pub mod squashfs;
pub mod ssh_key;
pub mod text_file;
pub mod vm;
pub mod xz;

/// Little-endian fields. Reading past the end gives 0, so a cut input cannot panic.
mod le {
    /// The offset and the width of a field.
    #[derive(Clone, Copy)]
    pub struct Field(pub usize, pub usize);

    impl Field {
        pub fn of(self, record: &[u8]) -> u64 {
            let bytes = record.get(self.0..self.0 + self.1).unwrap_or_default();
            bytes.iter().rev().fold(0, |value, byte| value << 8 | u64::from(*byte))
        }

        pub fn set(self, record: &mut [u8], value: impl Into<u64>) {
            put(record, self.0, &value.into().to_le_bytes()[..self.1]);
        }
    }

    pub fn u16_at(data: &[u8], at: usize) -> u16 {
        data.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |b| u16::from_le_bytes(*b))
    }

    pub fn u32_at(data: &[u8], at: usize) -> u32 {
        data.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |b| u32::from_le_bytes(*b))
    }

    pub fn u64_at(data: &[u8], at: usize) -> u64 {
        data.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |b| u64::from_le_bytes(*b))
    }

    pub fn put(data: &mut [u8], at: usize, field: impl AsRef<[u8]>) {
        data[at..][..field.as_ref().len()].copy_from_slice(field.as_ref());
    }
}

fn has_at(data: &[u8], at: usize, expected: &[u8]) -> bool {
    data.get(at..).is_some_and(|rest| rest.starts_with(expected))
}

/// Packed data never has this many zeros in a row, nor does data that could not be packed.
const LOST_RUN: usize = 16 << 10;

/// Whether `data` has `len` zeros in a row.
fn has_zeros(data: &[u8], len: usize) -> bool {
    memchr::memmem::find(data, &vec![0; len]).is_some()
}

/// Whether a sector ends in the mark without which no BIOS starts it.
pub fn has_boot_signature(sector: &[u8]) -> bool {
    has_at(sector, 510, &[0x55, 0xAA])
}
