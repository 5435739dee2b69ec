//! What a copy of the file system must hold.

use super::groups::{Group, GroupReader};
use super::{Blocks, Superblock};
use crate::base::error::ensure;
use crate::base::extents::{merged, without};
use crate::base::{Extent, Readable, Result, Sectors};

/// A shorter run of free blocks is quicker to copy than to skip. This also bounds the lists.
const MIN_GAP: Sectors = Sectors(512);

/// Both lists are sorted, and no two extents overlap. What is in neither may hold anything.
pub struct Usage {
    pub used: Vec<Extent>,
    /// The unused ends of inode tables, where a descriptor promises zeros.
    pub zeros: Vec<Extent>,
}

impl Usage {
    pub fn read(disk: &dyn Readable, start: Sectors, superblock: &Superblock) -> Result<Self> {
        superblock.ensure_trustworthy()?;
        let reader = GroupReader { disk, start, superblock };
        let groups = reader.groups()?;
        // No bitmap covers the first block, if that has only 1 KiB.
        let mut used = vec![superblock.extent(Blocks(0), Blocks(1))];
        let tables = groups.iter().flat_map(|group| tables_of(group, superblock));
        let tables = merged(tables, Sectors(0));
        used.extend(&tables);
        reader
            .each_bitmap(&groups, |group, bitmap| used.extend(marked(group, bitmap, superblock)))?;
        ensure_counts_agree(&groups, &tables, superblock)?;

        // Inode tables grow with the disk and not with the data, and are mostly unused.
        let idle = |is_zeroed: bool| {
            let groups = groups.iter().filter(|group| group.is_zeroed == is_zeroed);
            let mut ends = merged(groups.map(|group| idle_inodes(group, superblock)), Sectors(0));
            ends.retain(|extent| extent.len >= MIN_GAP);
            ends
        };
        let zeros = idle(true);
        Ok(Self { used: without(&without(&merged(used, MIN_GAP), &zeros), &idle(false)), zeros })
    }
}

/// A checksum proves only that a bitmap is as it was written, and not that it was right.
fn ensure_counts_agree(groups: &[Group], tables: &[Extent], superblock: &Superblock) -> Result<()> {
    let mut free = [0u64; 2];
    for group in groups {
        let (first, len) = superblock.group(group.number);
        let bare = without(&[superblock.extent(first, len)], tables);
        let holds_only_tables = bare.iter().map(|extent| extent.len).sum::<Sectors>()
            <= superblock.sectors(Blocks(group.free_blocks));
        ensure!(
            (group.has_a_bitmap || holds_only_tables) && group.unused_inodes <= group.free_inodes,
            "group {} counts more in use than it admits to",
            group.number
        );
        free = [free[0] + group.free_blocks, free[1] + group.free_inodes];
    }
    ensure!(
        free == superblock.free_counts(),
        "its superblock and its groups disagree on what is free"
    );
    Ok(())
}

/// They can lie in a group that has no bitmap to mark them.
fn tables_of(group: &Group, superblock: &Superblock) -> [Extent; 4] {
    [
        (superblock.group(group.number).0, superblock.copies_in(group.number)),
        (group.block_bitmap, Blocks(1)),
        (group.inode_bitmap, Blocks(1)),
        (group.inode_table, superblock.inode_table_len(0)),
    ]
    .map(|(start, len)| superblock.extent(start, len))
}

fn idle_inodes(group: &Group, superblock: &Superblock) -> Extent {
    let end = |unused| {
        superblock.sectors(Blocks(group.inode_table.0 + superblock.inode_table_len(unused).0))
    };
    Extent::between(end(group.unused_inodes), end(0))
}

/// To the nearest eight blocks.
fn marked(group: &Group, bitmap: &[u8], superblock: &Superblock) -> Vec<Extent> {
    let (first, len) = superblock.group(group.number);
    let end = superblock.extent(first, len).end();
    let mut at = first;
    let runs = bitmap.chunk_by(|a, b| (*a == 0) == (*b == 0)).filter_map(|run| {
        let len = Blocks(8 * run.len() as u64);
        let extent = superblock.extent(at, len).clipped_to(end);
        at = Blocks(at.0 + len.0);
        (run[0] != 0).then_some(extent)
    });
    merged(runs, MIN_GAP)
}
