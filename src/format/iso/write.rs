//! Writes a CD image that holds only a BIOS and an EFI boot image.

use super::fields::*;
use super::{
    BLOCK, BOOTABLE, CdBlocks, EL_TORITO, FIRST_DESCRIPTOR, FOLDER_FLAG, PLATFORM_EFI, word_sum,
};
use crate::base::{Bytes, Extent, Sectors};
use crate::format::le::put;

const PRIMARY: CdBlocks = CdBlocks(FIRST_DESCRIPTOR as u32);
/// El Torito fixes this position.
const BOOT_RECORD: CdBlocks = CdBlocks(17);
const TERMINATOR: CdBlocks = CdBlocks(18);
const LITTLE_PATH_TABLE: CdBlocks = CdBlocks(19);
const BIG_PATH_TABLE: CdBlocks = CdBlocks(20);
const ROOT: CdBlocks = CdBlocks(21);
const CATALOGUE: CdBlocks = CdBlocks(22);
const BIOS_IMAGE: CdBlocks = CdBlocks(23);
/// It lists only the root.
const PATH_TABLE_BYTES: u32 = 10;
const LAST_SECTION: u8 = 0x91;
/// The BIOS loads one block of its image, which then loads the rest.
const BIOS_LOAD_SECTORS: u16 = 4;
/// A fixed date keeps the output reproducible: 1 January 2025.
const RECORD_DATE: [u8; 7] = [125, 1, 1, 0, 0, 0, 0];
const VOLUME_DATE: &[u8] = b"2025010100000000\0";
const NO_DATE: &[u8] = b"0000000000000000\0";

pub struct BootableCd<'a> {
    pub label: &'a str,
    pub bios_image: &'a [u8],
    /// A whole number of blocks.
    pub efi_image_len: Sectors,
}

impl BootableCd<'_> {
    /// The block after the one that the BIOS loads.
    pub const REST_OF_THE_BIOS_IMAGE: u32 = BIOS_IMAGE.0 + 1;

    /// Where the caller must put the EFI image. The CD ends with it.
    pub fn efi_image(&self) -> Extent {
        Extent::new(self.efi_start().sectors(), self.efi_image_len)
    }

    /// Everything before the EFI image.
    pub fn encode(&self) -> Vec<u8> {
        let mut boot_record = [0; BLOCK];
        put(&mut boot_record, 0, EL_TORITO);
        put(&mut boot_record, CATALOGUE_POINTER, CATALOGUE.0.to_le_bytes());
        let little = [&[1, 0][..], &ROOT.0.to_le_bytes(), &1u16.to_le_bytes()].concat();
        let big = [&[1, 0][..], &ROOT.0.to_be_bytes(), &1u16.to_be_bytes()].concat();

        let mut image = vec![0; self.efi_start().bytes().len()];
        for (at, content) in [
            (PRIMARY, &self.primary_descriptor()[..]),
            (BOOT_RECORD, &boot_record),
            (TERMINATOR, b"\xFFCD001\x01"),
            (LITTLE_PATH_TABLE, &little),
            (BIG_PATH_TABLE, &big),
            (ROOT, &self.root_listing()),
            (CATALOGUE, &self.catalogue()),
            (BIOS_IMAGE, self.bios_image),
        ] {
            put(&mut image, at.bytes().len(), content);
        }
        image
    }

    fn efi_start(&self) -> CdBlocks {
        CdBlocks(BIOS_IMAGE.0 + CdBlocks::holding(Bytes::of(self.bios_image)).0)
    }

    fn primary_descriptor(&self) -> [u8; BLOCK] {
        let mut block = [0; BLOCK];
        put(&mut block, 0, b"\x01CD001\x01");
        block[NAMES].fill(b' ');
        put(&mut block, LABEL, self.label);
        put(
            &mut block,
            VOLUME_BLOCKS,
            both_endian(CdBlocks::holding(self.efi_image().end().bytes()).0),
        );
        put(&mut block, VOLUMES_IN_THE_SET, both_endian_short(1));
        put(&mut block, VOLUME_NUMBER, both_endian_short(1));
        put(&mut block, BLOCK_BYTES, both_endian_short(BLOCK as u16));
        put(&mut block, PATH_TABLE_LEN, both_endian(PATH_TABLE_BYTES));
        put(&mut block, LITTLE_PATH_TABLE_AT, LITTLE_PATH_TABLE.0.to_le_bytes());
        put(&mut block, BIG_PATH_TABLE_AT, BIG_PATH_TABLE.0.to_be_bytes());
        put(&mut block, ROOT_RECORD, root_record(0));
        block[CREDITS].fill(b' ');
        put(&mut block, DATES, [VOLUME_DATE, VOLUME_DATE, NO_DATE, NO_DATE].concat());
        block[STRUCTURE_VERSION] = 1;
        block
    }

    fn root_listing(&self) -> Vec<u8> {
        [
            root_record(0),
            root_record(1),
            record(b"BOOT.CAT;1", CATALOGUE, CdBlocks(1).bytes(), 0),
            record(b"CDBOOT.BIN;1", BIOS_IMAGE, Bytes::of(self.bios_image), 0),
            record(b"EFIBOOT.IMG;1", self.efi_start(), self.efi_image_len.bytes(), 0),
        ]
        .concat()
    }

    fn catalogue(&self) -> Vec<u8> {
        let mut validation = [0; ENTRY_BYTES];
        validation[0] = 1;
        put(&mut validation, ENTRY_SIGNATURE, [0x55, 0xAA]);
        let checksum = word_sum(&validation).wrapping_neg();
        put(&mut validation, ENTRY_CHECKSUM, checksum.to_le_bytes());
        let mut efi_section = [0; ENTRY_BYTES];
        put(&mut efi_section, 0, [LAST_SECTION, PLATFORM_EFI, 1, 0]);
        // To UEFI, a length of one sector means "to the end of the CD".
        let efi_sectors = u16::try_from(self.efi_image_len.0).unwrap_or(1);
        let [bios, efi] =
            [boot_entry(BIOS_IMAGE, BIOS_LOAD_SECTORS), boot_entry(self.efi_start(), efi_sectors)];
        [validation, bios, efi_section, efi].concat()
    }
}

fn boot_entry(start: CdBlocks, sectors: u16) -> [u8; ENTRY_BYTES] {
    let mut entry = [0; ENTRY_BYTES];
    entry[0] = BOOTABLE;
    put(&mut entry, IMAGE_SECTORS, sectors.to_le_bytes());
    put(&mut entry, IMAGE_START, start.0.to_le_bytes());
    entry
}

/// The root as `.` (name 0) or as `..` (name 1).
fn root_record(name: u8) -> Vec<u8> {
    record(&[name], ROOT, CdBlocks(1).bytes(), FOLDER_FLAG)
}

fn record(name: &[u8], start: CdBlocks, len: Bytes, flags: u8) -> Vec<u8> {
    let mut record = vec![0; (RECORD_HEADER + name.len()).next_multiple_of(2)];
    record[0] = record.len() as u8;
    put(&mut record, DATA_START, both_endian(start.0));
    put(&mut record, DATA_LEN, both_endian(len.0 as u32));
    put(&mut record, RECORDED, RECORD_DATE);
    record[FLAGS] = flags;
    put(&mut record, ON_VOLUME, both_endian_short(1));
    record[NAME_LEN] = name.len() as u8;
    put(&mut record, RECORD_HEADER, name);
    record
}

fn both_endian(value: u32) -> Vec<u8> {
    [value.to_le_bytes(), value.to_be_bytes()].concat()
}

fn both_endian_short(value: u16) -> Vec<u8> {
    [value.to_le_bytes(), value.to_be_bytes()].concat()
}
