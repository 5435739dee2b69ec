//! An open file or block device as a [`Disk`].

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread::{self, JoinHandle};

use super::os;
use crate::base::error::{ensure, ensure_within};
use crate::base::memory::lock;
use crate::base::storage::{PAGE, aligned, write_zeros};
use crate::base::{Bytes, Disk, Error, Readable, Result, Sectors};

/// At most twice this is ever unwritten, which keeps progress honest and the last sync short.
const FLUSH_EVERY: Bytes = Bytes::mib(32);

pub struct FileDisk {
    path: PathBuf,
    size: Bytes,
    state: Mutex<Handle>,
    /// A second handle that bypasses the page cache, where the system has such a thing.
    direct: Option<Mutex<(File, Vec<u8>)>>,
    /// A new file is all holes, so there is nothing to zero.
    starts_blank: bool,
    /// A temporary file need never reach the disk.
    is_durable: bool,
}

struct Handle {
    file: File,
    unflushed: Bytes,
    flusher: Option<JoinHandle<io::Result<()>>>,
}

impl FileDisk {
    /// Opens a regular file for reading.
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path);
        Self::new(file.map_err(|e| Error::io(format!("open {}", path.display()), e))?, path)
    }

    /// All of a file that has at most `limit`. A pipe could block for good, and is refused.
    pub fn read_whole(path: &Path, limit: Bytes) -> Result<Vec<u8>> {
        ensure!(path.is_file() || !path.exists(), "it is not a file");
        let file = Self::open(path)?;
        ensure_within!(file.size() <= limit, "it is over the limit of {limit}");
        file.read_vec(Bytes(0), file.size())
    }

    /// `path` is the name to use in messages.
    pub fn new(mut file: File, path: &Path) -> Result<Self> {
        let size = file.seek(SeekFrom::End(0));
        let size = Bytes(size.map_err(|e| Error::io(format!("read {}", path.display()), e))?);
        let state = Mutex::new(Handle { file, unflushed: Bytes(0), flusher: None });
        Ok(Self {
            path: path.into(),
            size,
            state,
            direct: None,
            starts_blank: false,
            is_durable: true,
        })
    }

    pub fn starting_blank(self) -> Self {
        Self { starts_blank: true, ..self }
    }

    pub fn never_flushed(self) -> Self {
        Self { is_durable: false, ..self }
    }

    pub fn with_direct_reads(self) -> Self {
        let direct = os::open_direct(&self.path).map(|file| Mutex::new((file, Vec::new())));
        Self { direct, ..self }
    }

    pub fn with_file<T>(&self, act: impl FnOnce(&File) -> T) -> T {
        act(&lock(&self.state).file)
    }

    fn failed(&self, action: &str, error: io::Error) -> Error {
        Error::io(format!("{action} {}", self.path.display()), error)
    }
}

impl Handle {
    fn write(&mut self, at: Bytes, data: &[u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(at.0))?;
        self.file.write_all(data)
    }

    fn flush_behind(&mut self, written: Bytes) -> io::Result<()> {
        self.unflushed += written;
        if self.unflushed >= FLUSH_EVERY {
            await_flush(self.flusher.take())?;
            let file = self.file.try_clone()?;
            let flush = move || file.sync_data().map(|()| os::drop_cache(&file));
            self.flusher = Some(thread::Builder::new().spawn(flush)?);
            self.unflushed = Bytes(0);
        }
        Ok(())
    }
}

/// The system reports a failed write-back only once, so the result must not be dropped.
fn await_flush(flusher: Option<JoinHandle<io::Result<()>>>) -> io::Result<()> {
    let Some(flusher) = flusher else { return Ok(()) };
    flusher.join().unwrap_or_else(|_| Err(io::Error::other("the flush was cut short")))
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Its handle would keep the device claimed.
        let _ = await_flush(self.flusher.take());
    }
}

impl Readable for FileDisk {
    fn size(&self) -> Bytes {
        self.size
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        #[cfg(test)]
        crate::tests::failed_reads::intercept(&self.path)?;
        let file = &mut lock(&self.state).file;
        let read = file.seek(SeekFrom::Start(at.0)).and_then(|_| file.read_exact(buffer));
        read.map_err(|error| match bad_sector(&self.path, at..at + Bytes::of(buffer), &error) {
            Some(sector) => Error::bad_sector(&self.path, sector, error),
            None => self.failed("read", error),
        })
    }
}

impl Disk for FileDisk {
    fn write(&self, at: Bytes, data: &[u8]) -> Result<()> {
        let mut state = lock(&self.state);
        let mut written = state.write(at, data);
        if self.is_durable {
            written = written.and_then(|()| state.flush_behind(Bytes::of(data)));
        }
        written.map_err(|error| self.failed("write to", error))
    }

    fn zero(&self, at: Bytes, len: Bytes) -> Result<()> {
        if self.starts_blank {
            return Ok(());
        }
        let end = at + len;
        let page = PAGE as u64;
        let pages = Bytes(at.0.next_multiple_of(page))..Bytes(end.0 / page * page);
        let zero_out = || self.with_file(|file| os::zero_out(file, pages.clone()));
        if pages.is_empty() || !zero_out().map_err(|error| self.failed("write to", error))? {
            return write_zeros(self, at, len);
        }
        write_zeros(self, at, pages.start - at)?;
        write_zeros(self, pages.end, end - pages.end)
    }

    fn sync(&self) -> Result<()> {
        if !self.is_durable {
            return Ok(());
        }
        // Other threads go on writing meanwhile.
        let (flusher, file) = {
            let mut state = lock(&self.state);
            state.unflushed = Bytes(0);
            (state.flusher.take(), state.file.try_clone())
        };
        let sync = |file: File| file.sync_all().map(|()| os::drop_cache(&file));
        let synced = await_flush(flusher).and(file).and_then(sync);
        synced.map_err(|error| self.failed("finish writing to", error))
    }

    fn starts_blank(&self) -> bool {
        self.starts_blank
    }

    fn read_back(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        let Some(direct) = &self.direct else { return self.read_within(at, buffer) };
        #[cfg(test)]
        crate::tests::failed_reads::intercept(&self.path)?;
        let (file, scratch) = &mut *lock(direct);
        read_direct(file, scratch, at, buffer).map_err(|error| self.failed("read back", error))
    }
}

/// The first that fails when it is read alone, in or near a `range` that met `error`.
fn bad_sector(path: &Path, range: Range<Bytes>, error: &io::Error) -> Option<Sectors> {
    /// The most that Linux caches as one, and so fails to read as one.
    const CACHED: Bytes = Bytes::mib(2);
    // EIO, and ENODATA, which is Linux's word for a fault of the medium.
    let is_of_the_medium = |error: &io::Error| matches!(error.raw_os_error(), Some(5 | 61));
    let mut file = os::open_direct(path).filter(|_| is_of_the_medium(error))?;
    let (page, mut buffer) = (PAGE as u64, Vec::new());
    let around =
        Bytes(range.start.0 / CACHED.0 * CACHED.0)..Bytes(range.end.0.next_multiple_of(CACHED.0));
    // Not every file system reads less than a page.
    [Sectors(1).bytes(), Bytes(page)].into_iter().find_map(|step| {
        let failed = step.pieces_of(around.clone()).find(|piece| {
            let read = file
                .seek(SeekFrom::Start(piece.start.0))
                .and_then(|_| file.read(aligned(&mut buffer, step)));
            read.is_err_and(|error| is_of_the_medium(&error))
        });
        failed.map(|piece| piece.start.whole_sectors())
    })
}

/// Goes by way of `scratch`, unless `out` is aligned as it is.
fn read_direct(
    file: &mut File,
    scratch: &mut Vec<u8>,
    at: Bytes,
    out: &mut [u8],
) -> io::Result<()> {
    let lead = (at.0 % PAGE as u64) as usize;
    file.seek(SeekFrom::Start(at.0 - lead as u64))?;
    if lead == 0 && (out.as_ptr().addr() | out.len()).is_multiple_of(PAGE) {
        return file.read_exact(out);
    }
    let window = aligned(scratch, Bytes((lead + out.len()).next_multiple_of(PAGE) as u64));
    let mut filled = 0;
    while filled < lead + out.len() {
        match file.read(&mut window[filled..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
    }
    out.copy_from_slice(&window[lead..][..out.len()]);
    Ok(())
}
