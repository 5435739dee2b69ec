//! Just enough of EROFS to tell whether its folders and inodes are whole. Nothing is unpacked.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ext4::checksum;
use super::le::Field;
use super::{LOST_RUN, has_zeros};
use crate::base::error::ensure;
use crate::base::{Bytes, Error, Result};

const SUPERBLOCK: usize = 1024;
const CHECKSUM: Field = Field(SUPERBLOCK + 4, 4);
const COMPATIBLE: Field = Field(SUPERBLOCK + 8, 4);
const BLOCK_SHIFT: Field = Field(SUPERBLOCK + 12, 1);
const ROOT: Field = Field(SUPERBLOCK + 14, 2);
const MADE: Field = Field(SUPERBLOCK + 24, 8);
const BLOCKS: Field = Field(SUPERBLOCK + 36, 4);
const FIRST_INODE_BLOCK: Field = Field(SUPERBLOCK + 40, 4);
const INCOMPATIBLE: Field = Field(SUPERBLOCK + 80, 4);
/// The file that holds the ends of the others.
const PACKED_FILE: Field = Field(SUPERBLOCK + 96, 8);

const HAS_CHECKSUM: u64 = 0x1;
const HAS_FRAGMENTS: u64 = 0x20;
/// Not among them: files in chunks, 48-bit addresses and packed inodes.
const KNOWN_FEATURES: u64 = 0x7B;
const BLOCK_BYTES: u64 = 4096;

// Where an inode has its fields.
const INODE_UNIT: u64 = 32;
const FORMAT: Field = Field(0, 2);
const ATTRIBUTE_COUNT: Field = Field(2, 2);
const MODE: Field = Field(4, 2);
const FIRST_BLOCK: Field = Field(16, 4);

// And an entry of a folder.
const ENTRY_BYTES: usize = 12;
const ENTRY_INODE: Field = Field(0, 8);
const ENTRY_NAME: Field = Field(8, 2);
const ENTRY_KIND: Field = Field(10, 1);
const FILE: u64 = 1;
const FOLDER: u64 = 2;
const LINK: u64 = 7;
/// By an entry's kind, the top four bits of its inode's mode.
const MODES: [u64; 8] = [u64::MAX, 0o10, 0o04, 0o02, 0o06, 0o01, 0o14, 0o12];

/// Its length, and when it was made. Any error but damage means that it is not understood.
pub fn measure(head: &[u8]) -> Result<(Bytes, u64)> {
    let unknown = || Error::refusal("its EROFS has a feature that haos-clover does not know");
    let mut first =
        head.get(..BLOCK_BYTES as usize).ok_or_else(|| Error::damage("it is cut short"))?.to_vec();
    if Some(BLOCK_BYTES) != 1u64.checked_shl(BLOCK_SHIFT.of(head) as u32) {
        return Err(unknown());
    }
    CHECKSUM.set(&mut first, 0u32);
    let is_whole = COMPATIBLE.of(head) & HAS_CHECKSUM == 0
        || u64::from(checksum(!0, &first[SUPERBLOCK..])) == CHECKSUM.of(head);
    ensure!(is_whole, "its superblock fails its checksum");
    if INCOMPATIBLE.of(head) & !KNOWN_FEATURES != 0 {
        return Err(unknown());
    }
    Ok((Bytes(BLOCKS.of(head) * BLOCK_BYTES), MADE.of(head)))
}

pub fn check(image: &[u8]) -> Result<()> {
    let image =
        image.get(..measure(image)?.0.len()).ok_or_else(|| Error::damage("it is cut short"))?;
    let mut pending = vec![(ROOT.of(image), FOLDER)];
    let has_packed_file = INCOMPATIBLE.of(image) & HAS_FRAGMENTS != 0 && PACKED_FILE.of(image) != 0;
    pending.extend(has_packed_file.then(|| (PACKED_FILE.of(image), FILE)));

    let (mut kinds, mut plain, mut listed) = (BTreeMap::new(), Vec::new(), 0);
    while let Some((number, kind)) = pending.pop() {
        if let Some(known) = kinds.insert(number, kind) {
            ensure!(known == kind, "its folders contradict each other");
            continue;
        }
        let Some(parts) = plain_parts(image, number, kind)? else { continue };
        for part in parts.iter().filter(|_| kind == FOLDER) {
            listed += part.len();
            ensure!(listed <= image.len(), "its folders overlap");
            for block in image[part.clone()].chunks(BLOCK_BYTES as usize) {
                pending.extend(entries(block)?);
            }
        }
        plain.extend(parts);
    }

    // Only a file that is stored as it is can hold a long run of zeros.
    plain.sort_by_key(|part| part.start);
    let mut at = 0;
    for part in plain.into_iter().chain(std::iter::once(image.len()..image.len())) {
        ensure!(!has_zeros(&image[at..part.start.max(at)], LOST_RUN), "a piece of it is zeros");
        at = at.max(part.end);
    }
    Ok(())
}

/// Where an inode's whole blocks and its end lie. `None` if it is packed or has no content.
fn plain_parts(image: &[u8], number: u64, kind: u64) -> Result<Option<[Range<usize>; 2]>> {
    let damaged = || Error::damage("one of its inodes is damaged");
    let within = |start: u64, len: u64| match start.checked_add(len) {
        _ if len == 0 => Ok(0..0),
        Some(end) if end <= image.len() as u64 => Ok(start as usize..end as usize),
        _ => Err(damaged()),
    };
    let at =
        number.saturating_mul(INODE_UNIT).saturating_add(FIRST_INODE_BLOCK.of(image) * BLOCK_BYTES);
    let inode = &image[within(at, INODE_UNIT)?];
    if MODES.get(kind as usize) != Some(&(MODE.of(inode) >> 12)) {
        return Err(damaged());
    }
    let (is_wide, storage) = (FORMAT.of(inode) & 1 == 1, FORMAT.of(inode) >> 1 & 7);
    let size = Field(8, if is_wide { 8 } else { 4 }).of(inode);
    let in_blocks = match storage {
        _ if ![FILE, FOLDER, LINK].contains(&kind) => return Ok(None),
        0 => size,
        2 => size.saturating_sub(1) / BLOCK_BYTES * BLOCK_BYTES,
        1 | 3 if kind == FOLDER => return Err(Error::refusal("its folders are packed")),
        1 | 3 => return Ok(None),
        _ => return Err(damaged()),
    };
    let attributes = ATTRIBUTE_COUNT.of(inode).checked_sub(1).map_or(0, |more| 12 + 4 * more);
    let behind = at + (INODE_UNIT << u8::from(is_wide)) + attributes;
    Ok(Some([
        within(FIRST_BLOCK.of(inode) * BLOCK_BYTES, in_blocks)?,
        within(behind, size - in_blocks)?,
    ]))
}

/// The inode and the kind of each entry in one block of a folder. Their names follow them.
fn entries(block: &[u8]) -> Result<impl Iterator<Item = (u64, u64)>> {
    let names = ENTRY_NAME.of(block) as usize;
    let is_whole = (ENTRY_BYTES..block.len()).contains(&names) && names.is_multiple_of(ENTRY_BYTES);
    ensure!(is_whole, "one of its folders is damaged");
    Ok(block[..names]
        .chunks(ENTRY_BYTES)
        .map(|entry| (ENTRY_INODE.of(entry), ENTRY_KIND.of(entry))))
}
