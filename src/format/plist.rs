//! Property lists as editors leave them: any ordinary encoding, or binary.

use std::io::Cursor;

use plist::stream::{Event, Reader};
use plist::{Dictionary, Value};

use super::text_file;
use crate::base::error::ensure_within;
use crate::base::{Bytes, Error, Result};

const MAX_SIZE: Bytes = Bytes::mib(1);
const MAX_DEPTH: usize = 64;
/// A binary plist can repeat one object without end, so the expansion has its own limit.
const MAX_EXPANDED: Bytes = Bytes::mib(8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlistForm {
    Text(text_file::Encoding),
    Binary,
}

pub fn parse(file: &[u8]) -> Result<(Dictionary, PlistForm)> {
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
fn invalid(error: &plist::Error, parsed: &[u8], encoding: PlistForm) -> Error {
    let message = error.to_string();
    let offset = message
        .rsplit_once("offset ")
        .and_then(|(_, rest)| rest.trim_end_matches(')').parse().ok());
    let before = offset
        .and_then(|offset: usize| parsed.get(..offset))
        .filter(|_| encoding != PlistForm::Binary);
    let line = before
        .map(|text| format!(": look near line {}", text.split(|byte| *byte == b'\n').count()));
    Error::damage(format!("it is not a valid property list{}", line.unwrap_or_default()))
}

fn to_utf8(file: &[u8]) -> (Vec<u8>, PlistForm) {
    if file.starts_with(b"bplist") {
        return (file.to_vec(), PlistForm::Binary);
    }
    // Keys and paths are ASCII, so a code page affects only titles and comments.
    let (text, encoding) = text_file::decode(file);
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\0' | '\x1A');
    (text.trim_matches(is_padding).into(), PlistForm::Text(encoding))
}
