//! The two traits behind which every file, device and test double sits.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::error::ensure;
use super::{Bytes, Error, Extent, Result, SECTOR, Sector, Sectors};

/// Bytes that can be read at any offset.
pub trait Readable: Sync {
    fn size(&self) -> Bytes;

    /// Fills `buffer`. The range lies inside `size`.
    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()>;

    fn read_vec(&self, at: Bytes, len: Bytes) -> Result<Vec<u8>> {
        let inside = at.0.checked_add(len.0).is_some_and(|end| end <= self.size().0);
        ensure!(inside, "it points past the end of the data, at byte {}", at.0);
        let mut buffer = vec![0; len.len()];
        self.read_within(at, &mut buffer)?;
        Ok(buffer)
    }

    fn read_extent(&self, extent: Extent) -> Result<Vec<u8>> {
        self.read_vec(extent.start.bytes(), extent.len.bytes())
    }

    fn read_sector(&self, at: Sectors) -> Result<Sector> {
        let mut sector = [0; SECTOR];
        sector.copy_from_slice(&self.read_extent(Extent::new(at, Sectors(1)))?);
        Ok(sector)
    }

    /// The first 64 KiB, or all there is: enough to recognise any format.
    fn read_head(&self) -> Result<Vec<u8>> {
        self.read_vec(Bytes(0), self.size().min(Bytes(64 << 10)))
    }
}

/// A thing with sectors. Only `sync` makes earlier changes durable.
pub trait Disk: Readable {
    fn write(&self, at: Bytes, data: &[u8]) -> Result<()>;

    fn zero(&self, at: Bytes, len: Bytes) -> Result<()> {
        write_zeros(self, at, len)
    }

    fn sync(&self) -> Result<()>;

    /// Whether this is a new file, which is all holes.
    fn starts_blank(&self) -> bool {
        false
    }

    /// Reads from the medium itself, past any cache.
    fn read_back(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        self.read_within(at, buffer)
    }
}

pub static ZEROS: [u8; 256 << 10] = [0; 256 << 10];

pub fn is_zero(data: &[u8]) -> bool {
    data.chunks(ZEROS.len()).all(|chunk| chunk == &ZEROS[..chunk.len()])
}

/// What direct I/O wants its position, its length and its memory aligned to.
pub const PAGE: usize = 4096;

/// `len` bytes of `buffer` that start on a page.
pub fn aligned(buffer: &mut Vec<u8>, len: Bytes) -> &mut [u8] {
    buffer.resize(buffer.len().max(len.len() + PAGE), 0);
    let skipped = buffer.as_ptr().addr().wrapping_neg() % PAGE;
    &mut buffer[skipped..][..len.len()]
}

pub fn write_zeros(disk: &(impl Disk + ?Sized), at: Bytes, len: Bytes) -> Result<()> {
    Bytes::of(&ZEROS)
        .pieces_of(at..at + len)
        .try_for_each(|piece| disk.write(piece.start, &ZEROS[..(piece.end - piece.start).len()]))
}

impl Readable for &[u8] {
    fn size(&self) -> Bytes {
        Bytes::of(self)
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        buffer.copy_from_slice(&self[at.len()..][..buffer.len()]);
        Ok(())
    }
}

/// A [`Disk`] as the `std::io` stream that other crates want.
pub struct Stream<'a> {
    disk: &'a dyn Disk,
    position: Bytes,
}

impl<'a> Stream<'a> {
    pub fn new(disk: &'a dyn Disk) -> Self {
        Self { disk, position: Bytes(0) }
    }

    fn transfer(
        &mut self,
        wanted: usize,
        act: impl FnOnce(Bytes, usize) -> Result<(), Error>,
    ) -> io::Result<usize> {
        let len = Bytes(self.disk.size().0.saturating_sub(self.position.0).min(wanted as u64));
        act(self.position, len.len()).map_err(io::Error::other)?;
        self.position += len;
        Ok(len.len())
    }
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let disk = self.disk;
        self.transfer(buffer.len(), |at, len| disk.read_within(at, &mut buffer[..len]))
    }
}

impl Write for Stream<'_> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let disk = self.disk;
        self.transfer(data.len(), |at, len| disk.write(at, &data[..len]))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Stream<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.disk.size().0.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.0.checked_add_signed(offset),
        };
        self.position = Bytes(position.ok_or(io::ErrorKind::InvalidInput)?);
        Ok(self.position.0)
    }
}
