//! Text as editors save it: with or without a byte-order mark, in UTF-8, UTF-16 or UTF-32.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8 or an 8-bit code page.
    Bytes,
    /// UTF-8 behind a byte-order mark.
    MarkedUtf8,
    /// UTF-16 or UTF-32.
    Wide,
}

/// What is not Unicode, as in a code page, becomes U+FFFD. The mark and any padding are dropped.
pub fn decode(file: &[u8]) -> (String, Encoding) {
    let (text, encoding) = match file {
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => {
            (utf32(file, u32::from_le_bytes), Encoding::Wide)
        }
        [0, 0, ..] => (utf32(file, u32::from_be_bytes), Encoding::Wide),
        [0xFF, 0xFE, ..] | [_, 0, ..] => (utf16(file, u16::from_le_bytes), Encoding::Wide),
        [0xFE, 0xFF, ..] | [0, ..] => (utf16(file, u16::from_be_bytes), Encoding::Wide),
        [0xEF, 0xBB, 0xBF, ..] => (String::from_utf8_lossy(file).into(), Encoding::MarkedUtf8),
        _ => (String::from_utf8_lossy(file).into(), Encoding::Bytes),
    };
    (text.trim_start_matches('\u{FEFF}').trim_end_matches(['\0', '\x1A']).into(), encoding)
}

/// The lines of `file`, whichever system has ended them. Files that were joined keep no mark.
pub fn lines(file: &[u8]) -> Vec<String> {
    let text = decode(file).0.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    text.lines().map(|line| line.trim_start_matches('\u{FEFF}').into()).collect()
}

fn utf16(file: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    String::from_utf16_lossy(&file.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
}

fn utf32(file: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let decoded = file.as_chunks().0.iter().map(|bytes| char::from_u32(unit(*bytes)));
    decoded.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}
