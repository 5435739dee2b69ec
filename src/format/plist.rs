//! Property lists as editors leave them: any ordinary encoding, or binary.

use std::io::Cursor;

use plist::stream::{Event, Reader};
use plist::{Dictionary, Value};

use crate::base::error::ensure_within;
use crate::base::{Bytes, Error, Result};

const MAX_SIZE: Bytes = Bytes::mib(1);
const MAX_DEPTH: usize = 64;
/// A binary plist can repeat one object without end, so the expansion has its own limit.
const MAX_EXPANDED: Bytes = Bytes::mib(8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8 or an 8-bit code page: the markup is plain ASCII.
    Bytes,
    /// UTF-8 behind a byte-order mark.
    MarkedUtf8,
    /// UTF-16 or UTF-32.
    Wide,
    Binary,
}

pub fn parse(file: &[u8]) -> Result<(Dictionary, Encoding)> {
    ensure_within!(Bytes::of(file) <= MAX_SIZE, "it is over the limit of {MAX_SIZE}");
    let (bytes, encoding) = to_utf8(file);
    let invalid = |error| invalid(&error, &bytes, encoding);
    let (mut depth, mut expanded, mut events) = (0, 0, Vec::new());
    for event in Reader::new(Cursor::new(&bytes)) {
        let event = event.map_err(invalid)?;
        expanded += size_of::<Event>();
        match &event {
            Event::StartArray(_) | Event::StartDictionary(_) => depth += 1,
            Event::EndCollection => depth = usize::saturating_sub(depth, 1),
            Event::Data(data) => expanded += data.len(),
            Event::String(text) => expanded += text.len(),
            _ => {}
        }
        ensure_within!(depth <= MAX_DEPTH, "it nests deeper than the limit of {MAX_DEPTH}");
        ensure_within!(
            expanded <= MAX_EXPANDED.len(),
            "it expands past the limit of {MAX_EXPANDED}"
        );
        events.push(Ok(event));
    }
    let root = Value::from_events(events).map_err(invalid)?.into_dictionary();
    Ok((root.ok_or_else(|| Error::damage("its top level is not a dictionary"))?, encoding))
}

/// The crate's own message is a debug dump, of which only the offset helps a person.
fn invalid(error: &plist::Error, parsed: &[u8], encoding: Encoding) -> Error {
    let message = error.to_string();
    let offset = message
        .rsplit_once("offset ")
        .and_then(|(_, rest)| rest.trim_end_matches(')').parse().ok());
    let before = offset
        .and_then(|offset: usize| parsed.get(..offset))
        .filter(|_| encoding != Encoding::Binary);
    let line = before
        .map(|text| format!(": look near line {}", text.split(|byte| *byte == b'\n').count()));
    Error::damage(format!("it is not a valid property list{}", line.unwrap_or_default()))
}

fn to_utf8(file: &[u8]) -> (Vec<u8>, Encoding) {
    let (text, encoding) = match file {
        _ if file.starts_with(b"bplist") => return (file.to_vec(), Encoding::Binary),
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => {
            (utf32(file, u32::from_le_bytes), Encoding::Wide)
        }
        [0, 0, ..] => (utf32(file, u32::from_be_bytes), Encoding::Wide),
        [0xFF, 0xFE, ..] | [_, 0, ..] => (utf16(file, u16::from_le_bytes), Encoding::Wide),
        [0xFE, 0xFF, ..] | [0, ..] => (utf16(file, u16::from_be_bytes), Encoding::Wide),
        [0xEF, 0xBB, 0xBF, ..] => (String::from_utf8_lossy(file).into(), Encoding::MarkedUtf8),
        // Keys and paths are ASCII, so a code page affects only titles and comments.
        _ => (String::from_utf8_lossy(file).into(), Encoding::Bytes),
    };
    let padding = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\0' | '\x1A');
    (text.trim_matches(padding).into(), encoding)
}

fn utf16(file: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    String::from_utf16_lossy(&file.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
}

fn utf32(file: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    file.as_chunks().0.iter().filter_map(|bytes| char::from_u32(unit(*bytes))).collect()
}
