//! FAT file systems: FAT12, FAT16 and FAT32 are read, FAT32 is written.
//!
//! The `fatfs` crate formats each new volume and reads back each one that we lay
//! out. Placing the files is our job, because changing a disk safely in place
//! needs control of every cluster, and because `fatfs` hangs on damaged input.

mod boot_sector;
mod cross_check;
mod directory;
mod layout;
mod mirror;
mod read;
mod salvage;

pub use boot_sector::{
    BootSector, FatKind, Geometry, MIN_FAT32_CLUSTERS, USUAL_SPARE, info_sector, small_volume,
};
pub use cross_check::cross_check;
pub use directory::label_in;
pub use layout::{Placement, lay_out};
pub use mirror::{Live, Mirror};
pub use read::{Damage, MAX_CONTENT, Volume, read};
pub use salvage::salvage;

use crate::base::Sectors;

/// Whole sectors, and where they go.
pub type Run = (Sectors, Vec<u8>);

/// A cluster's number. The first one is 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cluster(pub u32);

impl Cluster {
    const NONE: Self = Self(0);
    const FIRST: Self = Self(2);

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// Table entries, as FAT32 spells them.
const FREE: u32 = 0;
const BAD: u32 = 0x0FFF_FFF7;
const END_OF_CHAIN: u32 = 0x0FFF_FFFF;
/// What a table starts with.
const MEDIA_ENTRY: u32 = 0x0FFF_FFF8;
