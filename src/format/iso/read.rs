//! Reads a CD image's files and boot catalogue.

use std::collections::BTreeSet;

use super::fields::*;
use super::{
    BLOCK, BOOTABLE, CdBlocks, EL_TORITO, FIRST_DESCRIPTOR, FOLDER_FLAG, PLATFORM_EFI, word_sum,
};
use crate::base::error::{ensure, ensure_within};
use crate::base::text::padded_field;
use crate::base::tree::{MAX_CONTENT, Tree, join};
use crate::base::{Bytes, Error, Readable, Result, Sectors};
use crate::format::has_at;
use crate::format::le::u32_at;

const MAX_DESCRIPTORS: usize = 16;

/// Where a CD's boot images start.
pub struct BootImages {
    pub bios: Option<Sectors>,
    pub efi: Option<Sectors>,
}

pub fn volume_label(head: &[u8]) -> String {
    let at = FIRST_DESCRIPTOR * BLOCK + LABEL;
    padded_field(head.get(at..at + LABEL_BYTES).unwrap_or_default())
}

/// Reads every file, under its Joliet name if the image has those.
pub fn read_tree(image: &dyn Readable) -> Result<Tree> {
    let descriptors = descriptors(image)?;
    let joliet =
        descriptors.iter().find(|block| block[0] == 2 && has_at(block, CHARACTER_SET, b"%/"));
    let volume = joliet.or(descriptors.iter().find(|block| block[0] == 1));
    let volume = volume.ok_or_else(|| Error::damage("it has no volume descriptor"))?;
    ensure!(
        CdBlocks(u32_at(volume, VOLUME_BLOCKS)).bytes() <= image.size(),
        "the ISO is cut short"
    );

    let mut tree = Tree::default();
    // Records may share their data, so the reads have a budget of their own.
    let mut budget = MAX_CONTENT;
    let mut data_of = |record: &[u8]| {
        let len = Bytes(u32_at(record, DATA_LEN).into());
        ensure_within!(len <= budget, "its files add up to more than the limit of {MAX_CONTENT}");
        budget = budget - len;
        if len == Bytes(0) {
            return Ok(Vec::new());
        }
        image.read_vec(CdBlocks(u32_at(record, DATA_START)).bytes(), len)
    };
    let mut seen = BTreeSet::new();
    let mut pending = vec![(String::new(), data_of(&volume[ROOT_RECORD..])?)];
    while let Some((folder, listing)) = pending.pop() {
        for record in records(&listing)? {
            let raw_name = &record[RECORD_HEADER..][..usize::from(record[NAME_LEN])];
            let is_resource_fork = record[FLAGS] & 4 != 0;
            if matches!(raw_name, [0 | 1]) || is_resource_fork {
                continue;
            }
            let name = decode_name(raw_name, joliet.is_some());
            ensure!(!name.is_empty(), "a file or folder has no name");
            let path = join(&folder, &name);
            ensure!(tree.get(&path).is_none(), "it lists `{path}` twice");
            if record[FLAGS] & FOLDER_FLAG == 0 {
                tree.add_file(&path, data_of(record)?)?;
            } else {
                ensure!(seen.insert(u32_at(record, DATA_START)), "its folders form a loop");
                tree.add(&path, None)?;
                pending.push((path, data_of(record)?));
            }
        }
    }
    Ok(tree)
}

pub fn boot_images(image: &dyn Readable) -> Result<BootImages> {
    let descriptors = descriptors(image)?;
    let record = descriptors.iter().find(|block| block.starts_with(EL_TORITO));
    let record = record.ok_or_else(|| Error::damage("it has no El Torito boot record"))?;
    let at = CdBlocks(u32_at(record, CATALOGUE_POINTER));
    let catalogue = image.read_vec(at.bytes(), CdBlocks(1).bytes())?;
    let valid = catalogue[0] == 1 && word_sum(&catalogue[..ENTRY_BYTES]) == 0;
    ensure!(valid, "its boot catalogue is damaged");

    let mut images = BootImages { bios: None, efi: None };
    let mut platform = 0;
    for entry in catalogue.chunks(ENTRY_BYTES) {
        let start = CdBlocks(u32_at(entry, IMAGE_START)).sectors();
        match (entry[0], platform) {
            (1 | 0x90 | 0x91, _) => platform = entry[1],
            (BOOTABLE, 0) => images.bios = images.bios.or(Some(start)),
            (BOOTABLE, PLATFORM_EFI) => images.efi = images.efi.or(Some(start)),
            _ => {}
        }
    }
    Ok(images)
}

fn descriptors(image: &dyn Readable) -> Result<Vec<Vec<u8>>> {
    let mut found = Vec::new();
    for index in FIRST_DESCRIPTOR..FIRST_DESCRIPTOR + MAX_DESCRIPTORS {
        let block = image.read_vec(CdBlocks(index as u32).bytes(), CdBlocks(1).bytes())?;
        if !has_at(&block, 1, b"CD001") || block[0] == 0xFF {
            break;
        }
        found.push(block);
    }
    Ok(found)
}

fn records(listing: &[u8]) -> Result<Vec<&[u8]>> {
    let mut found = Vec::new();
    for mut block in listing.chunks(BLOCK) {
        while let Some(len @ 1..) = block.first().map(|len| usize::from(*len)) {
            let whole = (RECORD_HEADER..=block.len()).contains(&len)
                && RECORD_HEADER + usize::from(block[NAME_LEN]) <= len;
            ensure!(whole, "a folder's listing is damaged");
            found.push(&block[..len]);
            block = &block[len..];
        }
    }
    Ok(found)
}

fn decode_name(raw: &[u8], joliet: bool) -> String {
    let name = if joliet {
        let units: Vec<u16> = raw.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
        String::from_utf16_lossy(&units)
    } else {
        String::from_utf8_lossy(raw).into()
    };
    let without_version = name.split(';').next().unwrap_or_default();
    without_version.trim_end_matches(['.', '\0']).replace('/', "_")
}
