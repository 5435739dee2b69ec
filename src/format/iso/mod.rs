//! ISO 9660, with Joliet names and El Torito booting.

mod fields;
mod read;
mod write;

pub use read::{boot_images, read_tree, volume_label};
pub use write::BootableCd;

use crate::base::{Bytes, SECTOR, Sectors};

/// Bytes in a CD's block.
pub const BLOCK: usize = 2048;
pub const FIRST_DESCRIPTOR: usize = 16;

const EL_TORITO: &[u8] = b"\0CD001\x01EL TORITO SPECIFICATION";
const BOOTABLE: u8 = 0x88;
const PLATFORM_EFI: u8 = 0xEF;
const FOLDER_FLAG: u8 = 2;

/// A length or an address in 2048-byte blocks.
#[derive(Clone, Copy, Debug)]
struct CdBlocks(u32);

impl CdBlocks {
    fn holding(len: Bytes) -> Self {
        Self(len.0.div_ceil(BLOCK as u64) as u32)
    }

    fn sectors(self) -> Sectors {
        Sectors(u64::from(self.0) * (BLOCK / SECTOR) as u64)
    }

    fn bytes(self) -> Bytes {
        self.sectors().bytes()
    }
}

/// The sum that makes a boot catalogue's first entry valid when it is zero.
fn word_sum(entry: &[u8]) -> u16 {
    entry.as_chunks().0.iter().fold(0, |sum, word| sum.wrapping_add(u16::from_le_bytes(*word)))
}
