//! Just enough of squashfs to tell whether its tables are whole. Nothing is unpacked.

use std::collections::BTreeSet;

use super::le::{Field, u16_at, u64_at};
use super::{LOST_RUN, has_zeros};
use crate::base::error::ensure;
use crate::base::{Bytes, Error, Result};

const SUPERBLOCK_BYTES: usize = 96;
const INODES: Field = Field(4, 4);
const MADE: Field = Field(8, 4);
const BLOCK_BYTES: Field = Field(12, 4);
const FRAGMENTS: Field = Field(16, 4);
const PACKER: Field = Field(20, 2);
const BLOCK_SHIFT: Field = Field(22, 2);
const FLAGS: Field = Field(24, 2);
const IDS: Field = Field(26, 2);
const VERSION: Field = Field(28, 4);
const ROOT_BLOCK: Field = Field(34, 4);
const LEN: Field = Field(40, 8);
const ID_INDEX: Field = Field(48, 8);
const INODE_TABLE: Field = Field(64, 8);
const FOLDER_TABLE: Field = Field(72, 8);
const FRAGMENT_INDEX: Field = Field(80, 8);
const LOOKUP_INDEX: Field = Field(88, 8);

/// Of files or of fragments.
const DATA_IS_NOT_PACKED: u64 = 0x2 | 0x8;
const TABLE_BLOCK_BYTES: u64 = 8192;
const IS_STORED_PLAIN: u16 = 0x8000;
/// No packer leaves this many zeros in a row in a block of a table.
const ZEROS_IN_A_TABLE: usize = 256;

/// Its length, and when it was made. Any error but damage means that it is not understood.
pub fn measure(head: &[u8]) -> Result<(Bytes, u64)> {
    if VERSION.of(head) != 4 {
        return Err(Error::refusal("its squashfs is of a version that haos-clover does not know"));
    }
    let shift = BLOCK_SHIFT.of(head);
    let is_sane = (12..=20).contains(&shift)
        && BLOCK_BYTES.of(head) == 1 << shift
        && (1..=6).contains(&PACKER.of(head))
        && IDS.of(head) > 0
        && [
            SUPERBLOCK_BYTES as u64,
            INODE_TABLE.of(head),
            FOLDER_TABLE.of(head),
            ID_INDEX.of(head),
            LEN.of(head),
        ]
        .is_sorted();
    ensure!(is_sane, "its superblock is damaged");
    Ok((Bytes(LEN.of(head)), MADE.of(head)))
}

/// The tables are one chain of blocks at the image's end, with an index behind some of them.
pub fn check(image: &[u8]) -> Result<()> {
    ensure!(measure(image)?.0 <= Bytes::of(image), "it is cut short");
    let index = |place: Field, count: Field, entry_bytes: u64| {
        (place.of(image), (count.of(image) * entry_bytes).div_ceil(TABLE_BLOCK_BYTES))
    };
    let mut indexes = vec![
        index(FRAGMENT_INDEX, FRAGMENTS, 16),
        index(LOOKUP_INDEX, INODES, 8),
        index(ID_INDEX, IDS, 4),
    ];
    indexes.retain(|(at, pointers)| *at != u64::MAX && *pointers > 0);
    indexes.sort();

    let (mut at, mut blocks) = (INODE_TABLE.of(image), BTreeSet::new());
    for (index_at, pointers) in indexes {
        while at < index_at {
            blocks.insert(at);
            at = end_of_block(image, at)?;
        }
        let mut targets = (0..pointers).map(|pointer| u64_at(image, (at + 8 * pointer) as usize));
        ensure!(at == index_at && targets.all(|to| blocks.contains(&to)), "its tables are damaged");
        at += 8 * pointers;
    }
    let starts = [INODE_TABLE.of(image) + ROOT_BLOCK.of(image), FOLDER_TABLE.of(image)];
    ensure!(starts.iter().all(|start| blocks.contains(start)), "its tables are damaged");

    let data = &image[..INODE_TABLE.of(image) as usize];
    let is_packed = FLAGS.of(image) & DATA_IS_NOT_PACKED == 0;
    ensure!(!is_packed || !has_zeros(data, LOST_RUN), "a piece of it is zeros");
    Ok(())
}

fn end_of_block(image: &[u8], at: u64) -> Result<u64> {
    let header = u16_at(image, at as usize);
    let len = u64::from(header & !IS_STORED_PLAIN);
    let block = image.get(at as usize + 2..).and_then(|rest| rest.get(..len as usize));
    let is_whole = (1..=TABLE_BLOCK_BYTES).contains(&len)
        && block.is_some_and(|block| {
            header & IS_STORED_PLAIN != 0 || !has_zeros(block, ZEROS_IN_A_TABLE)
        });
    ensure!(is_whole, "its tables are damaged");
    Ok(at + 2 + len)
}
