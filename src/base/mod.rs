//! The vocabulary that every other layer shares.

pub mod choice;
pub mod error;
pub mod extents;
pub mod memory;
pub mod progress;
pub mod sha256;
pub mod storage;
pub mod text;
pub mod tree;
pub mod units;

pub use error::{Error, ErrorKind, Result, finding};
pub use storage::{Disk, Readable};
pub use units::{Bytes, Extent, SECTOR, Sector, Sectors};

/// The version of every JSON document. Fields may be added without raising it.
pub const JSON_SCHEMA: u32 = 1;
