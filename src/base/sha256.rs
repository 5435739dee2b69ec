//! SHA-256 digests, as lower-case hex.

use sha2::{Digest, Sha256};

use super::progress::{Activity, Meter, Observer};
use super::{Bytes, Readable, Result};

pub fn of(data: &[u8]) -> String {
    hex(&Sha256::digest(data))
}

pub fn of_file(file: &dyn Readable, observer: &dyn Observer) -> Result<String> {
    let mut hasher = Sha256::new();
    let meter = Meter::start(observer, Activity::Hashing, file.size());
    meter.read(file, Bytes(0)..file.size(), |piece| hasher.update(piece))?;
    Ok(hex(&hasher.finalize()))
}

/// Accepts a digest in either case, with or without a `sha256:` prefix.
pub fn parse(text: &str) -> Option<String> {
    let text = text.trim().to_ascii_lowercase();
    let digits = text.strip_prefix("sha256:").unwrap_or(&text);
    (digits.len() == 64 && digits.bytes().all(|b| b.is_ascii_hexdigit())).then(|| digits.into())
}

fn hex(digest: &[u8]) -> String {
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}
