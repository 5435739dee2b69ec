//! Recognises a file system where no partition table says that it starts.

use super::{History, Superblock};
use crate::base::{Extent, Readable, Result, Sectors, finding};

/// Where `mke2fs` puts the first spare superblock, for each size of block. `e2fsck` looks there.
const USUAL_SPARES: [Sectors; 3] = [Sectors(2 * 8193), Sectors(4 * 16_384), Sectors(8 * 32_768)];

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

    /// By the spare superblock that `e2fsck` would find in `room`. A spare keeps the label that
    /// the file system had when it last grew.
    pub fn by_a_spare(disk: &dyn Readable, room: Extent) -> Result<Option<Self>> {
        for at in USUAL_SPARES.into_iter().filter(|at| *at < room.len) {
            let spare = finding(Superblock::read_spare(disk, room.start + at))?;
            if let Some(spare) = spare.ok().filter(|spare| spare.first_spare() == Some(at)) {
                return Ok(Some(Self::of(&spare, room.start)));
            }
        }
        Ok(None)
    }

    fn of(block: &Superblock, start: Sectors) -> Self {
        let extent = Extent::new(start, block.len());
        Self { extent, label: block.label(), history: block.history() }
    }
}

pub fn has_a_spare(disk: &dyn Readable, partition: Extent) -> Result<bool> {
    Ok(Sighting::by_a_spare(disk, partition)?.is_some())
}
