//! The superblock: the file system's shape, its features and its state.

use super::history::{History, Moment};
use super::{Blocks, Field, checksum, joined};
use crate::base::error::ensure;
use crate::base::text::padded_field;
use crate::base::{Bytes, Extent, Readable, Result, SECTOR, Sectors};

const PLACE: Extent = Extent::new(Sectors(2), Sectors(2));
const MAX_GROUPS: u64 = 1 << 20;

const INODES: Field = Field(0x00, 4);
const BLOCKS: [Field; 2] = [Field(0x04, 4), Field(0x150, 4)];
const FREE_BLOCKS: [Field; 2] = [Field(0x0C, 4), Field(0x158, 4)];
const FREE_INODES: Field = Field(0x10, 4);
const FIRST_BLOCK: Field = Field(0x14, 4);
const BLOCK_SHIFT: Field = Field(0x18, 4);
const GROUP_BLOCKS: Field = Field(0x20, 4);
const GROUP_INODES: Field = Field(0x28, 4);
const MOUNTED: Field = Field(0x2C, 4);
const WRITTEN: Field = Field(0x30, 4);
const MAGIC: Field = Field(0x38, 2);
const STATE: Field = Field(0x3A, 2);
const CHECKED: Field = Field(0x40, 4);
const FIRST_INODE: Field = Field(0x54, 4);
const INODE_BYTES: Field = Field(0x58, 2);
const UUID: std::ops::Range<usize> = 0x68..0x78;
const OWN_GROUP: Field = Field(0x5A, 2);
const LABEL: std::ops::Range<usize> = 0x78..0x88;
const MOUNTED_ON: std::ops::Range<usize> = 0x88..0xC8;
const FLEX_SHIFT: Field = Field(0x174, 1);
const RESERVED_TABLE_BLOCKS: Field = Field(0xCE, 2);
const LAST_ORPHAN: Field = Field(0xE8, 4);
const DESCRIPTOR_BYTES: Field = Field(0xFE, 2);
const FIRST_META_GROUP: Field = Field(0x104, 4);
const JOURNAL_BYTES: Field = Field(0x14C, 4);
const BACKUP_GROUPS: [Field; 2] = [Field(0x24C, 4), Field(0x250, 4)];
const CHECKSUM_SEED: Field = Field(0x270, 4);
const CHECKSUM: Field = Field(0x3FC, 4);

const COMPATIBLE: Field = Field(0x5C, 4);
const INCOMPATIBLE: Field = Field(0x60, 4);
const READ_ONLY: Field = Field(0x64, 4);

/// Some bits of one of the three fields of features.
#[derive(Clone, Copy)]
struct Features(Field, u64);

const SPARSE_SUPER: Features = Features(READ_ONLY, 0x1);
const SPARSE_SUPER2: Features = Features(COMPATIBLE, 0x200);
const ORPHAN_FILE: Features = Features(COMPATIBLE, 0x1000);
const META_BG: Features = Features(INCOMPATIBLE, 0x10);
const WIDE: Features = Features(INCOMPATIBLE, 0x80);
const METADATA_CSUM: Features = Features(READ_ONLY, 0x400);
const CSUM_SEED: Features = Features(INCOMPATIBLE, 0x2000);
const NEEDS_RECOVERY: Features = Features(INCOMPATIBLE, 0x4);
const ORPHAN_PRESENT: Features = Features(READ_ONLY, 0x1_0000);
/// Those above, and those that have no bearing on the bitmaps.
const KNOWN: [Features; 3] = [
    // has_journal, ext_attr, resize_inode, dir_index, fast_commit, stable_inodes, orphan_file
    Features(COMPATIBLE, 0x1E3C),
    // filetype, extent, flex_bg, ea_inode, large_dir, inline_data, encrypt, casefold
    Features(INCOMPATIBLE, 0x3_E6D6),
    // large_file, huge_file, uninit_bg, dir_nlink, extra_isize, quota, project, verity
    Features(READ_ONLY, 0x1_A57B),
];

pub struct Superblock(Vec<u8>);

impl Superblock {
    /// Fails unless it is whole, and describes a file system within `partition`.
    pub fn read(disk: &dyn Readable, partition: Extent) -> Result<Self> {
        ensure!(partition.len >= PLACE.end(), "it has no ext4");
        let block = Self::read_first(disk, partition.start)?;
        ensure!(block.fits(partition.len), "its ext4 is larger than the partition");
        Ok(block)
    }

    pub(super) fn set_free_counts(&mut self, [blocks, inodes]: [u64; 2]) {
        FREE_BLOCKS[0].set(&mut self.0, blocks);
        FREE_BLOCKS[1].set(&mut self.0, blocks >> 32);
        FREE_INODES.set(&mut self.0, inodes);
    }

    /// Of the file system that starts at `start`, whatever its length.
    pub fn read_first(disk: &dyn Readable, start: Sectors) -> Result<Self> {
        let mut head = disk.read_extent(Extent::new(start, PLACE.end()))?;
        let block = Self::parse(head.split_off(PLACE.start.bytes().len()))?;
        let computed = u64::from(checksum(!0, &block.0[..CHECKSUM.0]));
        ensure!(
            !block.has(METADATA_CSUM) || computed == block.get(CHECKSUM),
            "its superblock is damaged"
        );
        Ok(block)
    }

    /// Some kernels leave a spare's checksum wrong when they grow the file system.
    pub(super) fn read_spare(disk: &dyn Readable, at: Sectors) -> Result<Self> {
        Self::parse(disk.read_extent(Extent::new(at, PLACE.len))?)
    }

    fn parse(bytes: Vec<u8>) -> Result<Self> {
        let block = Self(bytes);
        ensure!(block.get(MAGIC) == 0xEF53, "it has no ext4");
        ensure!(block.get(BLOCK_SHIFT) <= 6, "its superblock is damaged");
        Ok(block)
    }

    pub fn fits(&self, room: Sectors) -> bool {
        (1..=room.0 / self.sectors(Blocks(1)).0).contains(&self.blocks().0)
    }

    pub(super) fn is_the_first(&self) -> bool {
        self.get(OWN_GROUP) == 0
    }

    pub(super) fn uuid(&self) -> &[u8] {
        &self.0[UUID]
    }

    pub(super) fn label(&self) -> String {
        padded_field(&self.0[LABEL])
    }

    pub fn history(&self) -> History {
        let [mounted, written, checked] =
            [MOUNTED, WRITTEN, CHECKED].map(|field| Moment(self.get(field) as u32));
        History { mounted, written, checked, mounted_on: padded_field(&self.0[MOUNTED_ON]) }
    }

    /// Some kernels leave a spare without its group's number, which is forgiven the first.
    pub(super) fn is_the_spare_of(&self, group: u64, at: Sectors) -> bool {
        self.spares().any(|own| own == at)
            && (self.get(OWN_GROUP) == group || (group == 1 && self.is_the_first()))
    }

    pub(super) fn last_spare(&self) -> Option<Sectors> {
        self.spares().max()
    }

    /// Those in the groups that have one whatever the features, but for `sparse_super2`.
    fn spares(&self) -> impl Iterator<Item = Sectors> {
        let has_groups = self.get(GROUP_BLOCKS) > 0 && self.get(FIRST_BLOCK) < self.blocks().0;
        let groups = if has_groups { self.groups().min(MAX_GROUPS) } else { 0 };
        let powers = move |base: u64| {
            std::iter::successors(Some(1), move |n| Some(n * base)).take_while(move |n| *n < groups)
        };
        [3, 5, 7]
            .into_iter()
            .flat_map(powers)
            .filter(|group| self.has_a_superblock(*group))
            .map(|group| self.sectors(self.group(group).0))
    }

    pub fn len(&self) -> Sectors {
        self.sectors(self.blocks())
    }

    /// As of the last clean unmount.
    pub fn free(&self) -> Bytes {
        self.sectors(Blocks(self.count(FREE_BLOCKS)).min(self.blocks())).bytes()
    }

    /// Whether it has more than `mkfs` makes, as of the last clean unmount.
    pub fn holds_files(&self) -> bool {
        self.inodes_in_use() > self.get(FIRST_INODE) + u64::from(self.has(ORPHAN_FILE))
    }

    fn inodes_in_use(&self) -> u64 {
        self.get(INODES).saturating_sub(self.get(FREE_INODES))
    }

    /// About what its files take up: what is neither free, nor its tables or journal.
    pub fn content(&self) -> Bytes {
        let in_use = self.occupied().0.saturating_sub(self.journal().0);
        self.sectors(Blocks(in_use)).bytes()
    }

    /// A length to which `resize2fs` can shrink it. It keeps
    /// room for the inodes in use, for the tables of a further run of groups, and for files that
    /// the move breaks into pieces.
    pub fn shrinks_to(&self) -> Sectors {
        if !self.has_a_known_shape() {
            return self.len();
        }
        let (data, group_blocks) = (self.occupied().0, self.get(GROUP_BLOCKS));
        let inodes = self.inodes_in_use();
        let tables = |groups: u64| self.tables_of(groups.min(self.groups())).0;
        let further = 2 << self.get(FLEX_SHIFT).min(16);
        let for_data = data
            .div_ceil(group_blocks.saturating_sub(tables(self.groups()) / self.groups()).max(1));
        let groups = for_data.max(inodes.div_ceil(self.get(GROUP_INODES)));
        let pieces = (self.blocks().0 / 500).min(inodes.max(data / 80));
        let needed = (data + tables(groups)).max(groups.saturating_sub(1) * group_blocks);
        self.sectors(Blocks(needed + tables(further) + pieces + 50).min(self.blocks()))
    }

    /// By files and the journal.
    pub(super) fn occupied(&self) -> Blocks {
        let in_use = self.blocks().0.saturating_sub(self.count(FREE_BLOCKS));
        let groups = if self.has_a_known_shape() { self.groups() } else { 0 };
        Blocks(in_use.saturating_sub(self.tables_of(groups).0))
    }

    fn journal(&self) -> Blocks {
        Blocks(self.get(JOURNAL_BYTES) / self.block_bytes().0)
    }

    /// Of its first `groups`.
    pub(super) fn tables_of(&self, groups: u64) -> Blocks {
        let of_group = |group| self.copies_in(group).0 + 2 + self.inode_table_len(0).0;
        Blocks((0..groups).map(of_group).sum())
    }

    /// Of blocks and of inodes, as of the last clean unmount.
    pub(super) fn free_counts(&self) -> [u64; 2] {
        [self.count(FREE_BLOCKS), self.get(FREE_INODES)]
    }

    pub fn has_errors(&self) -> bool {
        const ERRORS: u64 = 2;
        self.get(STATE) & ERRORS != 0
    }

    /// Fails if the journal or `e2fsck` may yet change what the file system says of itself.
    pub fn ensure_clean(&self) -> Result<()> {
        const UNMOUNTED_WITHOUT_ERRORS: u64 = 1;
        ensure!(!self.has_errors(), "it is not clean, but marked as having errors");
        ensure!(!self.has(NEEDS_RECOVERY), "its journal needs recovery");
        let has_orphans = self.has(ORPHAN_PRESENT) || self.get(LAST_ORPHAN) != 0;
        ensure!(self.get(STATE) == UNMOUNTED_WITHOUT_ERRORS && !has_orphans, "it is not clean");
        Ok(())
    }

    /// Fails unless the bitmaps can be found, and checked.
    pub fn ensure_trustworthy(&self) -> Result<()> {
        self.ensure_clean()?;
        for Features(field, known) in KNOWN {
            let others = self.get(field) & !known;
            ensure!(others == 0, "it has a feature that haos-clover does not know ({others:#x})");
        }
        ensure!(self.has(METADATA_CSUM), "its bitmaps have no checksums");
        ensure!(
            self.has_a_known_shape(),
            "its superblock describes a shape that haos-clover does not know"
        );
        Ok(())
    }

    pub(super) fn has_a_known_shape(&self) -> bool {
        let (block, descriptor) = (self.block_bytes().0, self.descriptor_bytes() as u64);
        self.get(FIRST_BLOCK) == u64::from(block == 1024)
            && self.get(FIRST_BLOCK) < self.blocks().0
            && (256..=8 * block).contains(&self.get(GROUP_BLOCKS))
            && self.get(GROUP_BLOCKS).is_multiple_of(8)
            && (1..=8 * block).contains(&self.get(GROUP_INODES))
            && (128..=block).contains(&self.get(INODE_BYTES))
            && descriptor.is_power_of_two()
            && (if self.has(WIDE) { 64 } else { 32 }..=1024).contains(&descriptor)
            && self.groups() <= MAX_GROUPS
    }

    pub(super) fn blocks(&self) -> Blocks {
        Blocks(self.count(BLOCKS))
    }

    pub(super) fn block_bytes(&self) -> Bytes {
        Bytes(1024 << self.get(BLOCK_SHIFT))
    }

    pub(super) fn sectors(&self, blocks: Blocks) -> Sectors {
        Sectors(blocks.0 * (self.block_bytes().0 / SECTOR as u64))
    }

    pub(super) fn extent(&self, start: Blocks, len: Blocks) -> Extent {
        Extent::new(self.sectors(start), self.sectors(len))
    }

    pub(super) fn groups(&self) -> u64 {
        (self.blocks().0 - self.get(FIRST_BLOCK)).div_ceil(self.get(GROUP_BLOCKS))
    }

    /// Its first block, and how many it has.
    pub(super) fn group(&self, number: u64) -> (Blocks, Blocks) {
        let start = self.get(FIRST_BLOCK) + number * self.get(GROUP_BLOCKS);
        (Blocks(start), Blocks(self.get(GROUP_BLOCKS).min(self.blocks().0 - start)))
    }

    pub(super) fn bitmap_bytes(&self) -> usize {
        self.get(GROUP_BLOCKS) as usize / 8
    }

    pub(super) fn descriptor_bytes(&self) -> usize {
        if self.has(WIDE) { self.get(DESCRIPTOR_BYTES) as usize } else { 32 }
    }

    /// How much of a group's inode table holds all but its last `unused` inodes.
    pub(super) fn inode_table_len(&self, unused: u64) -> Blocks {
        let bytes = self.get(GROUP_INODES).saturating_sub(unused) * self.get(INODE_BYTES);
        Blocks(bytes.div_ceil(self.block_bytes().0))
    }

    pub(super) fn seed(&self) -> u32 {
        if self.has(CSUM_SEED) {
            self.get(CHECKSUM_SEED) as u32
        } else {
            checksum(!0, &self.0[UUID])
        }
    }

    pub(super) fn descriptors_per_block(&self) -> u64 {
        self.block_bytes().0 / self.descriptor_bytes() as u64
    }

    pub(super) fn descriptor_blocks(&self) -> u64 {
        self.groups().div_ceil(self.descriptors_per_block())
    }

    /// How many of those follow the superblock. With `meta_bg`, the rest lie in their own groups.
    fn descriptor_blocks_in_front(&self) -> u64 {
        let all = self.descriptor_blocks();
        if self.has(META_BG) { all.min(self.get(FIRST_META_GROUP)) } else { all }
    }

    pub(super) fn descriptor_block(&self, index: u64) -> Blocks {
        if index < self.descriptor_blocks_in_front() {
            return Blocks(self.get(FIRST_BLOCK) + 1 + index);
        }
        let group = index * self.descriptors_per_block();
        Blocks(self.group(group).0.0 + u64::from(self.has_a_superblock(group)))
    }

    /// At most this much of a group's start holds copies of the superblock and descriptors.
    pub(super) fn copies_in(&self, group: u64) -> Blocks {
        let behind_it = self.descriptor_blocks_in_front() + self.get(RESERVED_TABLE_BLOCKS);
        let in_front = if self.has_a_superblock(group) { 1 + behind_it } else { 0 };
        let last = self.descriptors_per_block() - 1;
        let has_its_own = self.has(META_BG) && [0, 1, last].contains(&(group % (last + 1)));
        Blocks(in_front + u64::from(has_its_own)).min(self.group(group).1)
    }

    fn has_a_superblock(&self, group: u64) -> bool {
        let is_a_power_of = |base: u64| base.pow(group.ilog(base)) == group;
        match group {
            0 => true,
            _ if self.has(SPARSE_SUPER2) => BACKUP_GROUPS.iter().any(|f| self.get(*f) == group),
            _ => !self.has(SPARSE_SUPER) || [3, 5, 7].into_iter().any(is_a_power_of),
        }
    }

    fn get(&self, field: Field) -> u64 {
        field.of(&self.0)
    }

    fn count(&self, halves: [Field; 2]) -> u64 {
        if self.has(WIDE) { joined(halves, &self.0) } else { self.get(halves[0]) }
    }

    fn has(&self, Features(field, bits): Features) -> bool {
        self.get(field) & bits != 0
    }
}
