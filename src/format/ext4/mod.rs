//! Just enough of ext4 to find it, and to tell which of its blocks matter. Sectors count from its start.
//!
//! A file system that is not understood in every respect gives a complaint, never a guess.

mod groups;
mod history;
mod sighting;
mod superblock;
mod usage;

pub use groups::{check_descriptors, read_recounted};
pub use history::{History, Moment};
pub use sighting::{Sighting, Spare, has_a_spare};
pub use superblock::Superblock;
pub use usage::Usage;

use crc::{Crc, Table};

use super::le::Field;

/// CRC-32C as ext4 chains it: not inverted at the end.
pub fn checksum(seed: u32, data: &[u8]) -> u32 {
    static CRC32C: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&crc::CRC_32_ISCSI);
    let mut digest = CRC32C.digest_with_initial(seed.reverse_bits());
    digest.update(data);
    !digest.finalize()
}

/// A length or an address in the file system's blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Blocks(u64);

/// A value whose high half was added later, in another place. A small record lacks it.
fn joined([low, high]: [Field; 2], record: &[u8]) -> u64 {
    high.of(record) << (8 * low.1) | low.of(record)
}
