//! Recognises a file system where no partition table says that it starts.

use super::{History, Superblock};
use crate::base::{Bytes, Extent, Readable, Result, Sectors, finding};

/// The sizes of block that `mke2fs` chooses from. A group has eight blocks for each byte of one.
const BLOCK_SIZES: [u64; 3] = [1024, 2048, 4096];
/// The first of those that have a spare superblock.
const SPARE_GROUPS: [u64; 7] = [1, 3, 5, 7, 9, 25, 27];

/// A spare superblock, as `e2fsck` is told of it.
#[derive(Clone, Debug)]
pub struct Spare {
    pub block: u64,
    pub block_bytes: Bytes,
    /// It keeps the label that the file system had when it last grew.
    pub of: Sighting,
}

#[derive(Clone, Debug)]
pub struct Sighting {
    pub extent: Extent,
    pub label: String,
    pub history: History,
}

impl Sighting {
    /// A file system that was moved leaves its old start behind, but not its far end. So its
    /// last spare superblock must be in its place too.
    pub fn at(disk: &dyn Readable, start: Sectors) -> Result<Option<Self>> {
        let Ok(block) = finding(Superblock::read_first(disk, start))? else { return Ok(None) };
        let room = disk.size().whole_sectors() - start;
        if !block.is_the_first() || !block.fits(room) {
            return Ok(None);
        }
        let spare = block
            .last_spare()
            .map(|at| finding(Superblock::read_spare(disk, start + at)))
            .transpose()?;
        let is_confirmed =
            spare.is_none_or(|spare| spare.is_ok_and(|spare| spare.uuid() == block.uuid()));
        Ok(is_confirmed.then(|| Self::of(&block, start)))
    }

    fn of(block: &Superblock, start: Sectors) -> Self {
        let extent = Extent::new(start, block.len());
        Self { extent, label: block.label(), history: block.history() }
    }
}

impl Spare {
    /// The first one of a file system that starts where `room` does.
    pub fn find(disk: &dyn Readable, room: Extent) -> Result<Option<Self>> {
        for (group, size) in
            SPARE_GROUPS.into_iter().flat_map(|group| BLOCK_SIZES.map(|size| (group, size)))
        {
            let block = group * 8 * size + u64::from(size == 1024);
            let at = Bytes(block * size).whole_sectors();
            if at >= room.len {
                continue;
            }
            let spare = finding(Superblock::read_spare(disk, room.start + at))?;
            if let Some(spare) = spare.ok().filter(|spare| spare.is_the_spare_of(group, at)) {
                let of = Sighting::of(&spare, room.start);
                return Ok(Some(Self { block, block_bytes: Bytes(size), of }));
            }
        }
        Ok(None)
    }
}

pub fn has_a_spare(disk: &dyn Readable, partition: Extent) -> Result<bool> {
    Ok(Spare::find(disk, partition)?.is_some())
}
