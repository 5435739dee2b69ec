//! A disk image inside an `.xz` file. Only the blocks that are needed are decoded.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::thread;

use super::segment::{Consumer, Segment};
use super::window::StoredBytes;
use crate::base::memory::{MemoryDisk, lock};
use crate::base::progress::{Observer, checkpoint};
use crate::base::storage::is_zero;
use crate::base::{Bytes, Disk, Error, ErrorKind, Readable, Result};
use crate::format::xz::{self, Block, BlockReader, Decoding};

const CHUNK: Bytes = Bytes(256 << 10);
/// Decoding a block up to this size takes no time worth mentioning.
pub const QUICK_BLOCK: Bytes = Bytes::mib(32);
const MAX_PRELOAD: Bytes = crate::format::fat::MAX_CONTENT;
const MAX_PRELOAD_SPAN: Bytes = Bytes::mib(4096);
const GLIMPSE: Bytes = Bytes(8 << 10);
const MAX_GLIMPSES: usize = 64;
/// More would only wait for the disk.
const MAX_DECODERS: u64 = 8;

pub struct XzImage<'a> {
    pub file: StoredBytes,
    path: PathBuf,
    blocks: Vec<Block>,
    observer: &'a dyn Observer,
    preloaded: OnceLock<(Range<Bytes>, MemoryDisk<'static>)>,
    /// The start of a partition is looked at several times, and each look decodes all that
    /// precedes it in its block. So a small read is widened, and kept.
    glimpses: Mutex<Vec<(Range<Bytes>, Vec<u8>)>>,
    /// Where the last read ended within a block, so that the next one need not start it again.
    paused: Mutex<Option<(usize, Decoding)>>,
    /// Blocks whose data was used before their checksum was reached.
    unchecked: Mutex<BTreeSet<usize>>,
    /// The fingerprint of a block that was checked and held only zeros. Empty
    /// partitions are that same block many times over.
    zero_block: Mutex<Option<Vec<u8>>>,
}

impl<'a> XzImage<'a> {
    pub fn open(file: StoredBytes, path: &Path, observer: &'a dyn Observer) -> Result<Self> {
        let blocks = xz::read_index(&file).map_err(|error| unreadable(error, path))?;
        let (preloaded, glimpses, paused, unchecked, zero_block) = Default::default();
        Ok(Self {
            file,
            path: path.into(),
            blocks,
            observer,
            preloaded,
            glimpses,
            paused,
            unchecked,
            zero_block,
        })
    }

    pub fn preload(&self, range: Range<Bytes>) -> Result<()> {
        let too_large = |what: String| {
            Error::limit(format!("the boot partition in {} {what}", self.path.display()))
                .with_help("Unpack the image with 7-Zip or `xz -dk`, and use the result.")
        };
        if range.end - range.start > MAX_PRELOAD_SPAN {
            return Err(too_large(format!("is over the limit of {MAX_PRELOAD_SPAN}")));
        }
        let memory = MemoryDisk::blank(self.size());
        self.visit(range.clone(), QUICK_BLOCK, &mut |at, data| {
            if memory.memory_used() > MAX_PRELOAD {
                return Err(too_large(format!("holds more than the limit of {MAX_PRELOAD}")));
            }
            memory.write(at, data)
        })?;
        let _ = self.preloaded.set((range, memory));
        Ok(())
    }

    pub fn stream(&self, ranges: &[Range<Bytes>], consumer: Consumer) -> Result<()> {
        // Its memory is for the decoders below.
        *lock(&self.paused) = None;
        let mut wanted = std::mem::take(&mut *lock(&self.unchecked));
        wanted.extend(ranges.iter().flat_map(|range| self.blocks_in(range)));
        let cores = thread::available_parallelism().map_or(1, |cores| cores.get() as u64);
        let decoders = decoders_for(self.largest_block(), cores);
        let queue = Mutex::new(wanted);
        let failure = OnceLock::new();
        let work = || {
            let next = || lock(&queue).pop_first().filter(|_| failure.get().is_none());
            while let Some(index) = next() {
                if let Err(error) = self.stream_block(&self.blocks[index], ranges, consumer) {
                    let _ = failure.set(unreadable(error, &self.path));
                }
            }
        };
        thread::scope(|scope| {
            for _ in 1..decoders {
                // If no thread can be had, the others do its share.
                let _ = thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
        failure.into_inner().map_or(Ok(()), Err)
    }

    pub fn largest_block(&self) -> Bytes {
        self.blocks.iter().map(Block::unpacked_len).max().unwrap_or_default()
    }

    fn stream_block(
        &self,
        block: &Block,
        ranges: &[Range<Bytes>],
        consumer: Consumer,
    ) -> Result<()> {
        let overlaps = ranges.iter().map(|range| overlap(range, &block.unpacked)).enumerate();
        let mut parts = overlaps.filter(|(_, range)| !range.is_empty());
        if self.is_all_zeros(block)? {
            return parts.try_for_each(|(extent_index, range)| {
                consumer(Segment { extent_index, range, fill: None })
            });
        }
        let mut reader = BlockReader::new(&self.file, block)?;
        for (extent_index, range) in parts {
            self.skip_to(&mut reader, range.start)?;
            consumer(Segment {
                extent_index,
                range,
                fill: Some(&mut |buffer| reader.fill(buffer)),
            })?;
        }
        self.skip_to(&mut reader, block.unpacked.end)?;
        reader.finish()
    }

    /// May miss a block of zeros, which is then decoded like any other.
    fn is_all_zeros(&self, block: &Block) -> Result<bool> {
        let Some(fingerprint) = block.fingerprint(&self.file)? else { return Ok(false) };
        if lock(&self.zero_block).as_ref() == Some(&fingerprint) {
            return Ok(true);
        }
        let mut all_zeros = true;
        let mut reader = BlockReader::new(&self.file, block)?;
        self.decode_to(&mut reader, block.unpacked.end, &mut |_, data| {
            all_zeros &= is_zero(data);
            Ok(())
        })?;
        reader.finish()?;
        if all_zeros {
            *lock(&self.zero_block) = Some(fingerprint);
        }
        Ok(all_zeros)
    }

    /// Decodes `range` in order, on this thread. A block is checked now if its end is
    /// within `reach`, and otherwise by [`XzImage::stream`].
    fn visit(&self, range: Range<Bytes>, reach: Bytes, sink: Sink) -> Result<()> {
        let visited = self.blocks_in(&range).try_for_each(|index| {
            let block = &self.blocks[index];
            let wanted = overlap(&range, &block.unpacked);
            let paused = lock(&self.paused).take().filter(|(own, _)| *own == index);
            let resumed = paused.map(|(_, state)| BlockReader::resume(&self.file, block, state));
            let mut reader = match resumed.filter(|reader| reader.position() <= wanted.start) {
                Some(reader) => reader,
                None => BlockReader::new(&self.file, block)?,
            };
            self.skip_to(&mut reader, wanted.start)?;
            self.decode_to(&mut reader, wanted.end, sink)?;
            if block.unpacked.end - wanted.end > reach {
                lock(&self.unchecked).insert(index);
                *lock(&self.paused) = Some((index, reader.pause()));
                return Ok(());
            }
            self.skip_to(&mut reader, block.unpacked.end)?;
            reader.finish()
        });
        visited.map_err(|error| unreadable(error, &self.path))
    }

    fn glimpse(&self, range: Range<Bytes>, buffer: &mut [u8]) -> Result<()> {
        let mut glimpses = lock(&self.glimpses);
        let known = glimpses.iter().position(|(held, _)| overlap(held, &range) == range);
        if known.is_none() {
            let wider = range.start..self.size().min(range.start + GLIMPSE);
            let mut data = vec![0; (wider.end - wider.start).len()];
            self.decode_into(wider.start, &mut data)?;
            glimpses.truncate(MAX_GLIMPSES);
            glimpses.insert(0, (wider, data));
        }
        let (held, data) = &glimpses[known.unwrap_or(0)];
        data.as_slice().read_within(range.start - held.start, buffer)
    }

    fn decode_into(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        self.visit(at..at + Bytes::of(buffer), Bytes(0), &mut |position, data| {
            buffer[(position - at).len()..][..data.len()].copy_from_slice(data);
            Ok(())
        })
    }

    fn skip_to(&self, reader: &mut BlockReader, end: Bytes) -> Result<()> {
        self.decode_to(reader, end, &mut |_, _| Ok(()))
    }

    fn decode_to(&self, reader: &mut BlockReader, end: Bytes, sink: Sink) -> Result<()> {
        let mut buffer = Vec::new();
        for piece in CHUNK.pieces_of(reader.position()..end) {
            checkpoint(self.observer)?;
            buffer.resize((piece.end - piece.start).len(), 0);
            reader.fill(&mut buffer)?;
            sink(piece.start, &buffer)?;
        }
        Ok(())
    }

    fn blocks_in(&self, range: &Range<Bytes>) -> Range<usize> {
        self.blocks.partition_point(|block| block.unpacked.end <= range.start)
            ..self.blocks.partition_point(|block| block.unpacked.start < range.end)
    }
}

type Sink<'a> = &'a mut dyn FnMut(Bytes, &[u8]) -> Result<()>;

impl Readable for XzImage<'_> {
    fn size(&self) -> Bytes {
        self.blocks.last().map_or(Bytes(0), |block| block.unpacked.end)
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        let range = at..at + Bytes::of(buffer);
        match self.preloaded.get() {
            Some((held, memory)) if overlap(held, &range) == range => {
                memory.read_within(at, buffer)
            }
            _ if Bytes::of(buffer) <= GLIMPSE => self.glimpse(range, buffer),
            _ => self.decode_into(at, buffer),
        }
    }
}

/// A decoder never touches more memory than its block unpacks to, so all
/// together stay within the limit for one, however many cores there are.
fn decoders_for(largest_block: Bytes, cores: u64) -> u64 {
    (xz::MAX_DECODER_MEMORY.0 / largest_block.0.max(1)).min(cores).clamp(1, MAX_DECODERS)
}

fn overlap(a: &Range<Bytes>, b: &Range<Bytes>) -> Range<Bytes> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// To a reader of the image, a corrupt block is a failed read and not a damaged disk.
fn unreadable(error: Error, path: &Path) -> Error {
    let kind = if error.kind() == ErrorKind::Damage { ErrorKind::Io } else { error.kind() };
    error.with_kind(kind).explained(
        format!("{} cannot be unpacked", path.display()),
        "Download the image again; or, if you packed it yourself, use the raw image.",
    )
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;
    use crate::disk::FileDisk;

    /// Is asked before each chunk is decoded.
    #[derive(Default)]
    struct Chunks(AtomicU64);

    impl Observer for Chunks {
        fn cancelled(&self) -> bool {
            self.0.fetch_add(1, Ordering::Relaxed);
            false
        }
    }

    #[test]
    fn reads_that_go_forward_decode_a_block_once() {
        let data = Vec::from_iter((0..40 * CHUNK.0).map(|at| (at / 1001) as u8));
        let packed = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&packed, liblzma::encode_all(&data[..], 0).unwrap()).unwrap();
        let file = StoredBytes { file: FileDisk::open(packed.path()).unwrap(), window: None };
        let chunks = Chunks::default();
        let image = XzImage::open(file, packed.path(), &chunks).unwrap();
        for piece in CHUNK.pieces_of(Bytes(0)..image.size()).chain(Some(Bytes(5)..CHUNK + Bytes(5)))
        {
            let read = image.read_vec(piece.start, CHUNK).unwrap();
            assert!(read == data[piece.start.len()..piece.end.len()]);
        }
        assert_eq!(chunks.0.load(Ordering::Relaxed), 42);
    }

    #[test]
    fn many_cores_do_not_mean_much_memory() {
        assert_eq!(decoders_for(Bytes::mib(12), 2), 2);
        assert_eq!(decoders_for(Bytes::mib(12), 256), 8);
        assert_eq!(decoders_for(Bytes::mib(24), 256), 4);
        assert_eq!(decoders_for(Bytes::mib(192), 256), 1);
    }
}
