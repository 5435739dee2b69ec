//! The group descriptors, which say where each group's bitmaps and inodes lie.

use super::{Blocks, Field, Superblock, checksum, joined};
use crate::base::error::ensure;
use crate::base::{Extent, Readable, Result, Sectors, finding};

const BLOCK_BITMAP: [Field; 2] = [Field(0x00, 4), Field(0x20, 4)];
const INODE_BITMAP: [Field; 2] = [Field(0x04, 4), Field(0x24, 4)];
const INODE_TABLE: [Field; 2] = [Field(0x08, 4), Field(0x28, 4)];
const FREE_BLOCKS: [Field; 2] = [Field(0x0C, 2), Field(0x2C, 2)];
const FREE_INODES: [Field; 2] = [Field(0x0E, 2), Field(0x2E, 2)];
const FLAGS: Field = Field(0x12, 2);
const BITMAP_CHECKSUM: [Field; 2] = [Field(0x18, 2), Field(0x38, 2)];
const UNUSED_INODES: [Field; 2] = [Field(0x1C, 2), Field(0x32, 2)];
const CHECKSUM: Field = Field(0x1E, 2);

const BLOCK_UNINIT: u64 = 0x2;
const ITABLE_ZEROED: u64 = 0x4;
/// The most blocks that one read takes.
const BATCH: usize = 256;

pub(super) struct Group {
    pub number: u64,
    pub block_bitmap: Blocks,
    pub inode_bitmap: Blocks,
    pub inode_table: Blocks,
    /// Those at the end of the table that were never used.
    pub unused_inodes: u64,
    /// Without one, it holds nothing but the file system's own tables.
    pub has_a_bitmap: bool,
    /// The unused part of the table is promised to be zeros.
    pub is_zeroed: bool,
    pub free_blocks: u64,
    pub free_inodes: u64,
    bitmap_checksum: u32,
}

pub(super) struct GroupReader<'a> {
    pub disk: &'a dyn Readable,
    pub start: Sectors,
    pub superblock: &'a Superblock,
}

/// Fails if a descriptor makes no sense, which stops a mount, and a check that may not ask.
pub fn check_descriptors(
    disk: &dyn Readable,
    start: Sectors,
    superblock: &Superblock,
) -> Result<()> {
    if !superblock.has_a_known_shape() {
        return Ok(());
    }
    GroupReader { disk, start, superblock }.each_descriptor(|number, descriptor| {
        let places =
            [BLOCK_BITMAP, INODE_BITMAP, INODE_TABLE].map(|field| joined(field, descriptor));
        let is_inside = places.iter().all(|at| (1..superblock.blocks().0).contains(at));
        ensure!(is_inside, "the descriptor of group {number} is damaged");
        Ok(())
    })
}

/// The superblock with today's counts of what is free. Its own are those of the last mount,
/// unless it was unmounted since.
pub fn read_recounted(disk: &dyn Readable, partition: Extent) -> Result<Superblock> {
    let mut block = Superblock::read(disk, partition)?;
    if block.ensure_clean().is_ok() || !block.has_a_known_shape() {
        return Ok(block);
    }
    let (reader, mut free) =
        (GroupReader { disk, start: partition.start, superblock: &block }, [0; 2]);
    let counted = reader.each_descriptor(|_, descriptor| {
        free =
            [free[0] + joined(FREE_BLOCKS, descriptor), free[1] + joined(FREE_INODES, descriptor)];
        Ok(())
    });
    if finding(counted)?.is_ok() {
        block.set_free_counts(free);
    }
    Ok(block)
}

impl GroupReader<'_> {
    pub fn groups(&self) -> Result<Vec<Group>> {
        let mut groups = Vec::new();
        self.each_descriptor(|number, descriptor| {
            self.group(number, descriptor).map(|group| groups.push(group))
        })?;
        Ok(groups)
    }

    fn each_descriptor(&self, mut take: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let superblock = self.superblock;
        let places =
            (0..superblock.descriptor_blocks()).map(|index| superblock.descriptor_block(index));
        let mut numbers = 0..superblock.groups();
        self.each_block(&places.collect::<Vec<_>>(), |_, block| {
            let mut numbered = block.chunks(superblock.descriptor_bytes()).zip(&mut numbers);
            numbered.try_for_each(|(descriptor, number)| take(number, descriptor))
        })
    }

    /// Hands over each bitmap that there is, once it has passed its checks.
    pub fn each_bitmap(&self, groups: &[Group], mut take: impl FnMut(&Group, &[u8])) -> Result<()> {
        let superblock = self.superblock;
        let groups: Vec<&Group> = groups.iter().filter(|group| group.has_a_bitmap).collect();
        let places: Vec<Blocks> = groups.iter().map(|group| group.block_bitmap).collect();
        let kept_bits = if superblock.descriptor_bytes() > 32 { u32::MAX } else { 0xFFFF };
        self.each_block(&places, |index, block| {
            let (group, bitmap) = (groups[index], &block[..superblock.bitmap_bytes()]);
            // The bits beyond the end of the last group are set.
            let free: u64 = bitmap.iter().map(|byte| u64::from(byte.count_zeros())).sum();
            let is_whole = checksum(superblock.seed(), bitmap) & kept_bits == group.bitmap_checksum;
            ensure!(is_whole, "the bitmap of group {} fails its checksum", group.number);
            ensure!(free == group.free_blocks, "group {} miscounts its free blocks", group.number);
            take(group, bitmap);
            Ok(())
        })
    }

    fn group(&self, number: u64, descriptor: &[u8]) -> Result<Group> {
        let superblock = self.superblock;
        let (before, after) = (&descriptor[..CHECKSUM.0], &descriptor[CHECKSUM.0 + CHECKSUM.1..]);
        let parts = [&(number as u32).to_le_bytes(), before, &[0; 2], after];
        let computed = parts.into_iter().fold(superblock.seed(), checksum);
        let is_whole = u64::from(computed & 0xFFFF) == CHECKSUM.of(descriptor);
        ensure!(is_whole, "the descriptor of group {number} fails its checksum");
        let group = Group {
            number,
            block_bitmap: Blocks(joined(BLOCK_BITMAP, descriptor)),
            inode_bitmap: Blocks(joined(INODE_BITMAP, descriptor)),
            inode_table: Blocks(joined(INODE_TABLE, descriptor)),
            unused_inodes: joined(UNUSED_INODES, descriptor),
            has_a_bitmap: FLAGS.of(descriptor) & BLOCK_UNINIT == 0,
            is_zeroed: FLAGS.of(descriptor) & ITABLE_ZEROED != 0,
            free_blocks: joined(FREE_BLOCKS, descriptor),
            free_inodes: joined(FREE_INODES, descriptor),
            bitmap_checksum: joined(BITMAP_CHECKSUM, descriptor) as u32,
        };
        let table_end = group.inode_table.0.saturating_add(superblock.inode_table_len(0).0);
        let is_inside = group.block_bitmap.max(group.inode_bitmap) < superblock.blocks()
            && Blocks(table_end) <= superblock.blocks();
        ensure!(is_inside, "group {number} points outside the file system");
        Ok(group)
    }

    /// Neighbours are read together, which spares a disk its seeks and an xz file its decoding.
    fn each_block(
        &self,
        places: &[Blocks],
        mut take: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let superblock = self.superblock;
        ensure!(places.iter().all(|at| *at < superblock.blocks()), "its tables lie beyond its end");
        let mut indexes = 0..;
        for batch in places.chunk_by(|a, b| a.0 + 1 == b.0).flat_map(|run| run.chunks(BATCH)) {
            let extent = superblock.extent(batch[0], Blocks(batch.len() as u64));
            let blocks = self.disk.read_extent(extent.moved_by(self.start))?;
            let mut numbered = blocks.chunks(superblock.block_bytes().len()).zip(&mut indexes);
            numbered.try_for_each(|(block, index)| take(index, block))?;
        }
        Ok(())
    }
}
