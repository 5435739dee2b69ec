//! The mark on a disk that a copy has begun to overwrite. Without it, the mix of old and new
//! would pass for a HAOS that has only lost its table.

use crate::base::{Readable, Result, SECTOR, Sectors};

const MARK: &str = "haos-clover: a copy to this disk was begun, and is not finished";

/// Among the entries of the backup GPT, which replace it once all partitions are written.
pub fn place(len: Sectors) -> Sectors {
    len.max(Sectors(2)) - Sectors(2)
}

pub fn mark() -> Vec<u8> {
    format!("{MARK:SECTOR$}").into()
}

/// It counts only while the first sector is blank, as the copy has left it.
pub fn is_marked(disk: &dyn Readable) -> Result<bool> {
    let len = disk.size().whole_sectors();
    Ok(len > Sectors::MIB
        && disk.read_sector(Sectors(0))? == [0; SECTOR]
        && disk.read_sector(place(len))?[..] == mark())
}
