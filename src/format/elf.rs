//! Just enough of ELF to tell what an x86-64 Linux program needs in order to run.

use super::le::{u16_at, u32_at, u64_at};
use crate::base::Result;
use crate::base::error::ensure;
use crate::base::text::padded_field;

// Where the file's header and each segment's have their fields.
const MACHINE: usize = 18;
const SEGMENT_TABLE: usize = 32;
const SEGMENT_COUNT: usize = 56;
const STORED_AT: usize = 8;
const ADDRESS: usize = 16;
const STORED_LEN: usize = 32;

const MACHINE_X86_64: u16 = 62;
const SEGMENT_HEADER_BYTES: usize = 56;
const MAX_LIBRARIES: usize = 64;
const MAX_NAME_BYTES: usize = 255;

const LOADED: u32 = 1;
const DYNAMIC: u32 = 2;
const INTERPRETER: u32 = 3;
const PROPERTIES: u32 = 0x6474_E553;
const TAG_NEEDED: u64 = 1;
const TAG_STRINGS: u64 = 5;
const INSTRUCTIONS_NEEDED: u32 = 0xC000_8002;
const BASELINE: u32 = 1;

#[derive(Debug)]
pub struct Needs {
    /// The path of its loader. A static program has none.
    pub interpreter: Option<String>,
    pub libraries: Vec<String>,
    /// It says that it uses instructions which the first x86-64 CPUs lack.
    pub newer_cpu: bool,
}

struct ProgramHeader<'a> {
    kind: u32,
    address: u64,
    content: &'a [u8],
}

pub fn needs(file: &[u8]) -> Result<Needs> {
    ensure!(file.starts_with(b"\x7FELF"), "it is not a Linux program");
    ensure!(
        file[4..].starts_with(&[2, 1]) && u16_at(file, MACHINE) == MACHINE_X86_64,
        "it is not for x86-64"
    );
    let segments = segments(file);
    ensure!(segments.is_some(), "it is cut short");
    let segments = segments.unwrap_or_default();
    let of_kind = |kind| segments.iter().find(|s| s.kind == kind).map(|segment| segment.content);
    let name = |text: &[u8]| padded_field(&text[..text.len().min(MAX_NAME_BYTES)]);

    let tags =
        of_kind(DYNAMIC).unwrap_or_default().chunks(16).map(|tag| (u64_at(tag, 0), u64_at(tag, 8)));
    let strings = tags.clone().find(|(tag, _)| *tag == TAG_STRINGS).and_then(|(_, address)| {
        let mut loaded = segments.iter().filter(|segment| segment.kind == LOADED);
        loaded.find_map(|s| {
            s.content
                .get(address.checked_sub(s.address)? as usize..)
                .filter(|rest| !rest.is_empty())
        })
    });
    let needed = tags.filter(|(tag, _)| *tag == TAG_NEEDED).take(MAX_LIBRARIES);
    let mut properties = of_kind(PROPERTIES).unwrap_or_default().windows(12).step_by(8);
    Ok(Needs {
        interpreter: of_kind(INTERPRETER).map(name),
        libraries: needed.filter_map(|(_, at)| strings?.get(at as usize..).map(name)).collect(),
        newer_cpu: properties
            .any(|p| u32_at(p, 0) == INSTRUCTIONS_NEEDED && u32_at(p, 8) > BASELINE),
    })
}

fn segments(file: &[u8]) -> Option<Vec<ProgramHeader<'_>>> {
    let (start, count) =
        (u64_at(file, SEGMENT_TABLE) as usize, usize::from(u16_at(file, SEGMENT_COUNT)));
    let headers = file.get(start..)?.get(..count * SEGMENT_HEADER_BYTES)?;
    let segment = |header: &[u8]| {
        let content = file
            .get(u64_at(header, STORED_AT) as usize..)?
            .get(..u64_at(header, STORED_LEN) as usize)?;
        Some(ProgramHeader { kind: u32_at(header, 0), address: u64_at(header, ADDRESS), content })
    };
    headers.chunks(SEGMENT_HEADER_BYTES).map(segment).collect()
}
