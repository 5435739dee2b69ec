//! Just enough of PE/COFF to tell a whole x86-64 EFI program from anything else.

use super::has_at;
use super::le::{u16_at, u32_at};
use crate::base::error::ensure;
use crate::base::text::padded_field;
use crate::base::{Error, Result};

// Where the file, its PE header and each section's header have their fields.
const HEADER_POINTER: usize = 0x3C;
const MACHINE: usize = 4;
const SECTION_COUNT: usize = 6;
const OPTIONAL_HEADER_LEN: usize = 20;
const OPTIONAL_HEADER: usize = 24;
const NAME_BYTES: usize = 8;
const STORED_LEN: usize = 16;
const STORED_AT: usize = 20;

const MACHINE_X86_64: u16 = 0x8664;
const PE32_PLUS: u16 = 0x20B;
const SECTION_HEADER_BYTES: usize = 40;

pub struct Section<'a> {
    pub name: String,
    pub content: &'a [u8],
}

pub fn check_x86_64(file: &[u8]) -> Result<()> {
    sections(file).map(drop)
}

/// Fails unless `file` is a whole x86-64 program.
pub fn sections(file: &[u8]) -> Result<Vec<Section<'_>>> {
    let at = u32_at(file, HEADER_POINTER) as usize;
    ensure!(file.starts_with(b"MZ") && has_at(file, at, b"PE\0\0"), "it is not an EFI program");
    let header = &file[at..];
    let is_64_bit =
        u16_at(header, MACHINE) == MACHINE_X86_64 && u16_at(header, OPTIONAL_HEADER) == PE32_PLUS;
    ensure!(is_64_bit, "it is not a 64-bit x86 program");
    let first = OPTIONAL_HEADER + usize::from(u16_at(header, OPTIONAL_HEADER_LEN));
    let section = |index: usize| {
        let entry =
            header.get(first + index * SECTION_HEADER_BYTES..)?.get(..SECTION_HEADER_BYTES)?;
        let content = file
            .get(u32_at(entry, STORED_AT) as usize..)?
            .get(..u32_at(entry, STORED_LEN) as usize)?;
        Some(Section { name: padded_field(&entry[..NAME_BYTES]), content })
    };
    let sections =
        (0..usize::from(u16_at(header, SECTION_COUNT))).map(section).collect::<Option<_>>();
    sections.ok_or_else(|| Error::damage("it is cut short"))
}
