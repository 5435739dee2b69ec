//! Where the records of a CD have their fields.

use std::ops::Range;

// A volume descriptor.
pub const NAMES: Range<usize> = 8..72;
pub const LABEL: usize = 40;
pub const LABEL_BYTES: usize = 32;
pub const VOLUME_BLOCKS: usize = 80;
pub const CHARACTER_SET: usize = 88;
pub const VOLUMES_IN_THE_SET: usize = 120;
pub const VOLUME_NUMBER: usize = 124;
pub const BLOCK_BYTES: usize = 128;
pub const PATH_TABLE_LEN: usize = 132;
pub const LITTLE_PATH_TABLE_AT: usize = 140;
pub const BIG_PATH_TABLE_AT: usize = 148;
pub const ROOT_RECORD: usize = 156;
pub const CREDITS: Range<usize> = 190..813;
pub const DATES: usize = 813;
pub const STRUCTURE_VERSION: usize = 881;

// El Torito's descriptor.
pub const CATALOGUE_POINTER: usize = 0x47;

// A folder's record, whose name follows its header.
pub const DATA_START: usize = 2;
pub const DATA_LEN: usize = 10;
pub const RECORDED: usize = 18;
pub const FLAGS: usize = 25;
pub const ON_VOLUME: usize = 28;
pub const NAME_LEN: usize = 32;
pub const RECORD_HEADER: usize = 33;

// The entries of the boot catalogue: the first, and one for an image.
pub const ENTRY_BYTES: usize = 32;
pub const ENTRY_CHECKSUM: usize = 28;
pub const ENTRY_SIGNATURE: usize = 30;
pub const IMAGE_SECTORS: usize = 6;
pub const IMAGE_START: usize = 8;
