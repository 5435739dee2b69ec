//! The indexes at the end of each xz stream, which say where every block lies.

use std::ops::Range;

use crate::base::error::{ensure, ensure_within};
use crate::base::{Bytes, Error, Readable, Result};
use crate::format::le::u32_at;

const MAX_BLOCKS: u64 = 1_000_000;
const MAX_STREAMS: usize = 10_000;
const MAX_INDEX: Bytes = Bytes::mib(16);
const MAX_PADDING: Bytes = Bytes::mib(64);
const MAX_UNPACKED: Bytes = Bytes(16 << 40);
const MAX_FINGERPRINT: Bytes = Bytes(64 << 10);
/// The length of a stream's header, and of its footer.
const FRAME: Bytes = Bytes(12);

#[derive(Clone, Debug)]
pub struct Block {
    /// Where the block's content lies in the unpacked data.
    pub unpacked: Range<Bytes>,
    pub(super) packed_at: Bytes,
    /// The packed length, less the padding to a multiple of four.
    pub(super) unpadded_len: Bytes,
    pub(super) stream_flags: [u8; 2],
}

impl Block {
    pub fn unpacked_len(&self) -> Bytes {
        self.unpacked.end - self.unpacked.start
    }

    /// The block as a file of its own, if it is tiny for what it holds. Two blocks that
    /// are equal in this form unpack to the same bytes.
    pub fn fingerprint(&self, file: &dyn Readable) -> Result<Option<Vec<u8>>> {
        if self.packed_len() > MAX_FINGERPRINT || self.unpacked_len().0 < 1000 * self.packed_len().0
        {
            return Ok(None);
        }
        let packed = file.read_vec(self.packed_at, self.packed_len())?;
        Ok(Some([self.lone_header(), packed, self.lone_trailer()].concat()))
    }

    pub(super) fn packed_len(&self) -> Bytes {
        Bytes(self.unpadded_len.0.next_multiple_of(4))
    }

    /// The header of a stream that holds only this block.
    pub(super) fn lone_header(&self) -> Vec<u8> {
        stream_header(self.stream_flags)
    }

    /// That stream's index and footer, against which the decoder checks the block.
    pub(super) fn lone_trailer(&self) -> Vec<u8> {
        let mut index = vec![0, 1];
        for Bytes(mut value) in [self.unpadded_len, self.unpacked_len()] {
            while value >= 0x80 {
                index.push(value as u8 | 0x80);
                value >>= 7;
            }
            index.push(value as u8);
        }
        index.resize(index.len().next_multiple_of(4), 0);
        let footer = [&(index.len() as u32 / 4).to_le_bytes()[..], &self.stream_flags].concat();
        [&index, &checksum(&index)[..], &checksum(&footer), &footer, b"YZ"].concat()
    }
}

/// Every block of every stream, in order.
pub fn read_index(file: &dyn Readable) -> Result<Vec<Block>> {
    ensure!(file.size().0.is_multiple_of(4), "{CUT_SHORT}");
    let mut blocks = Vec::new();
    let mut end = file.size();
    let (mut streams, mut padding) = (0, Bytes(0));
    while end > Bytes(0) {
        let tail_len = end.min(Bytes(4096));
        let tail = file.read_vec(end - tail_len, tail_len)?;
        let zeros = Bytes(tail.rchunks(4).take_while(|word| *word == [0; 4]).count() as u64 * 4);
        if zeros > Bytes(0) {
            // A download that reserved its space and then stopped looks like this.
            padding += zeros;
            ensure!(padding <= MAX_PADDING, "{CUT_SHORT}");
            end = end - zeros;
        } else {
            streams += 1;
            ensure_within!(
                streams <= MAX_STREAMS,
                "it has more streams than the limit of {MAX_STREAMS}"
            );
            end = read_stream(file, end, &mut blocks)?;
        }
    }
    blocks.reverse();
    let mut position = Bytes(0);
    for block in &mut blocks {
        block.unpacked = position..position + block.unpacked_len();
        position = block.unpacked.end;
        ensure_within!(
            position <= MAX_UNPACKED,
            "it unpacks to more than the limit of {MAX_UNPACKED}"
        );
    }
    Ok(blocks)
}

const CUT_SHORT: &str = "it is truncated: the end of the xz stream is missing";
const BAD_INDEX: &str = "its xz index is damaged";

/// Adds the blocks of the stream that ends at `end`, last first. Returns its start.
fn read_stream(file: &dyn Readable, end: Bytes, blocks: &mut Vec<Block>) -> Result<Bytes> {
    ensure!(end > FRAME + FRAME, "{CUT_SHORT}");
    let footer = file.read_vec(end - FRAME, FRAME)?;
    ensure!(footer.ends_with(b"YZ") && footer[..4] == checksum(&footer[4..10]), "{CUT_SHORT}");
    let stream_flags = [footer[8], footer[9]];
    let index_len = Bytes((u64::from(u32_at(&footer, 4)) + 1) * 4);
    ensure_within!(index_len <= MAX_INDEX, "its xz index is over the limit of {MAX_INDEX}");
    ensure!(index_len + FRAME + FRAME <= end, "{BAD_INDEX}");
    let index_at = end - FRAME - index_len;
    let index = file.read_vec(index_at, index_len)?;
    let (body, stored) = index.split_at(index.len() - 4);
    ensure!(body.first() == Some(&0) && stored == checksum(body), "{BAD_INDEX}");

    let mut fields = body[1..].iter().copied();
    let count = number(&mut fields)?;
    ensure_within!(
        count <= MAX_BLOCKS - blocks.len() as u64,
        "it has more xz blocks than the limit of {MAX_BLOCKS}"
    );
    let first = blocks.len();
    for _ in 0..count {
        let unpadded_len = Bytes(number(&mut fields)?);
        let unpacked = Bytes(0)..Bytes(number(&mut fields)?);
        blocks.push(Block { unpacked, packed_at: Bytes(0), unpadded_len, stream_flags });
    }
    blocks[first..].reverse();
    let mut position = index_at;
    for block in &mut blocks[first..] {
        ensure!(block.packed_len() + FRAME <= position, "{BAD_INDEX}");
        position = position - block.packed_len();
        block.packed_at = position;
    }
    let start = position - FRAME;
    ensure!(file.read_vec(start, FRAME)? == stream_header(stream_flags), "{BAD_INDEX}");
    Ok(start)
}

/// A variable-length integer, seven bits to the byte.
fn number(bytes: &mut impl Iterator<Item = u8>) -> Result<u64> {
    let mut value = 0;
    for (shift, byte) in (0..63).step_by(7).zip(bytes) {
        value |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(Error::damage(BAD_INDEX))
}

fn stream_header(flags: [u8; 2]) -> Vec<u8> {
    [&b"\xFD7zXZ\0"[..], &flags, &checksum(&flags)].concat()
}

fn checksum(data: &[u8]) -> [u8; 4] {
    crc32fast::hash(data).to_le_bytes()
}
