//! GRUB as an EFI program. It has no checksum, but its code, modules and relocations have a form.

use super::has_zeros;
use super::le::{u32_at, u64_at};
use super::pe::Section;
use crate::base::Result;
use crate::base::error::ensure;

const MODULES: &str = "mods";
const MODULES_MARK: &[u8] = b"mimg";
const HEADER_BYTES: usize = 8;
/// The longest run in any of GRUB 2.06's modules is a third of this.
const TOO_MANY_ZEROS: usize = 4096;

pub fn is_grub(sections: &[Section]) -> bool {
    sections.iter().any(|section| section.name == MODULES)
}

pub fn check(sections: &[Section]) -> Result<()> {
    for Section { name, content } in sections {
        let is_whole = match name.as_str() {
            // Its last page is padded.
            ".text" => !has_zeros(content, 2 * TOO_MANY_ZEROS),
            MODULES => are_modules(content),
            ".reloc" => content.is_empty() || u32_at(content, 4) as usize >= HEADER_BYTES,
            _ => true,
        };
        ensure!(is_whole, "a piece of it is missing or overwritten");
    }
    Ok(())
}

/// Each has its kind and its length in front. Those of kind 0 are ELF files.
fn are_modules(section: &[u8]) -> bool {
    let (first, end) = (u64_at(section, 8) as usize, u64_at(section, 16) as usize);
    let Some(mut rest) = section.get(first..end).filter(|_| section.starts_with(MODULES_MARK))
    else {
        return false;
    };
    while !rest.is_empty() {
        let len = u32_at(rest, 4) as usize;
        let Some(module) = rest.get(HEADER_BYTES..len) else { return false };
        if u32_at(rest, 0) == 0
            && (!module.starts_with(b"\x7FELF") || has_zeros(module, TOO_MANY_ZEROS))
        {
            return false;
        }
        rest = rest.get(len.next_multiple_of(8)..).unwrap_or_default();
    }
    true
}
