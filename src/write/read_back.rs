//! Compares what the medium holds with what was written to it.

use std::ops::Range;

use xxhash_rust::xxh3::Xxh3;

use crate::base::progress::Meter;
use crate::base::storage::is_zero;
use crate::base::{Bytes, Disk, Error, Result};

/// Direct reads get no read-ahead, so each must be large.
const CHUNK: Bytes = Bytes::mib(4);

pub struct Expectation {
    pub range: Range<Bytes>,
    /// `None` for zeros.
    pub hash: Option<u64>,
}

pub fn read_back(disk: &dyn Disk, expected: &mut [Expectation], meter: &Meter) -> Result<()> {
    expected.sort_by_key(|item| item.range.start);
    let mut buffer = vec![0; CHUNK.len()];
    for Expectation { range, hash } in expected {
        let mut hasher = Xxh3::new();
        for piece in CHUNK.pieces_of(range.clone()) {
            let chunk = &mut buffer[..(piece.end - piece.start).len()];
            disk.read_back(piece.start, chunk)?;
            match hash {
                Some(_) => hasher.update(chunk),
                None if is_zero(chunk) => {}
                None => return Err(mismatch(&piece)),
            }
            meter.advance(Bytes::of(chunk))?;
        }
        if hash.is_some_and(|hash| hash != hasher.digest()) {
            return Err(mismatch(range));
        }
    }
    Ok(())
}

fn mismatch(range: &Range<Bytes>) -> Error {
    let (start, end) = (range.start.0, range.end.0);
    Error::failure(format!("the read-back failed: bytes {start} to {end} are not what was written"))
        .with_help("The disk is failing or counterfeit, or its cable is bad: use another.")
}
