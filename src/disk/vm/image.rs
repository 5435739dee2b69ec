//! A VM's disk as a raw image. Its parts are unpacked into a temporary file once they are needed.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::lineage;
use super::packing::{self, Packing};
use super::qemu_img::{self, Measure, VmInput};
use crate::base::extents::{merged, without};
use crate::base::memory::lock;
use crate::base::progress::Observer;
use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors};
use crate::disk::scratch::Scratch;
use crate::disk::window::StoredBytes;
use crate::format::magic::{self, Format};
use crate::format::vm::VmFormat;

/// The least that is worth a run of `qemu-img`.
const PART: Sectors = Bytes::mib(4).whole_sectors();
/// After this many runs the parts double in size, for then it is a search.
const RUNS_OF_ONE_SIZE: u32 = 24;

pub struct VmDisk<'a> {
    pub format: VmFormat,
    /// Those that the file keeps within itself.
    pub snapshots: u32,
    origin: PathBuf,
    input: VmInput<'a>,
    measure: Measure,
    scratch: Scratch,
    raw: StoredBytes,
    progress: Mutex<Progress>,
    /// What `qemu-img` reads: the file with its claim, or what was taken out of an archive.
    _held: (Option<StoredBytes>, Option<Scratch>),
}

#[derive(Default)]
struct Progress {
    unpacked: Vec<Extent>,
    runs: u32,
}

impl<'a> VmDisk<'a> {
    /// The disk in `file`, which is at `path`.
    pub fn open(
        file: StoredBytes,
        path: &Path,
        packing: Packing,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        qemu_img::ensure_installed()?;
        if packing == Packing::None {
            let disk = Self::of(&file, path, None, false, observer)?;
            return Ok(Self { _held: (Some(file), None), ..disk });
        }
        let taken_out = packing::unpack(file, path, packing, observer)?;
        let disk = Self::of(&taken_out.disk()?, path, Some(&taken_out.path), false, observer)?;
        Ok(Self { _held: (None, Some(taken_out)), ..disk })
    }

    /// For a short look at a target, which we have locked.
    pub fn peek(file: &dyn Readable, path: &Path, observer: &'a dyn Observer) -> Result<Self> {
        Self::of(file, path, None, true, observer)
    }

    /// `image` came from `origin`, and lies there unless it has another `place`.
    fn of(
        image: &dyn Readable,
        origin: &Path,
        place: Option<&Path>,
        is_a_target: bool,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let shown = origin.display();
        let Some(Format::Vm(format)) = magic::identify(&image.read_head()?) else {
            return Err(Error::refusal(format!("the disk in {shown} is in no known format"))
                .with_help("Unpack it, and name the disk's own file."));
        };
        if let Some(dependence) = format.dependence(image)? {
            let cause = format!("{shown} is {} that {dependence}", format.name());
            return Err(Error::refusal(cause).with_help(lineage::way_to_one_file(origin)));
        }
        let path = std::path::absolute(place.unwrap_or(origin));
        let path = path.map_err(|error| Error::io(format!("find {shown}"), error))?;
        let input = VmInput { path, format, is_ours: is_a_target, observer };
        let measure = input.measure(image).map_err(|error| unreadable(error, origin))?;
        let needed = if is_a_target { Bytes(0) } else { measure.data };
        let scratch = Scratch::for_unpacking(origin, measure.size, needed)?;
        Ok(Self {
            format,
            snapshots: format.snapshots(image)?,
            origin: origin.into(),
            input,
            measure,
            raw: StoredBytes { file: scratch.disk()?, window: None },
            scratch,
            progress: Mutex::default(),
            _held: (None, None),
        })
    }

    /// The whole raw image, and where another program finds it.
    pub fn unpack(&self) -> Result<(&StoredBytes, &Path)> {
        self.unpack_all(&mut lock(&self.progress))?;
        Ok((&self.raw, &self.scratch.path))
    }

    pub fn unpack_part(&self, wanted: Extent) -> Result<()> {
        let mut progress = lock(&self.progress);
        let missing = without(&self.stored_in(&[wanted]), &progress.unpacked);
        let (Some(first), Some(last)) = (missing.first(), missing.last()) else { return Ok(()) };
        let step = PART.0 << (progress.runs / RUNS_OF_ONE_SIZE).min(6);
        let (start, end) = (first.start.0 / step * step, last.end().0.next_multiple_of(step));
        let part = Extent::between(Sectors(start), Sectors(end)).clipped_to(self.whole().end());
        let Some(written) = self.input.write_part(part, &self.scratch.path) else {
            return self.unpack_all(&mut progress);
        };
        written.map_err(|error| unreadable(error, &self.origin))?;
        progress.unpacked = merged(progress.unpacked.iter().copied().chain([part]), Sectors(0));
        progress.runs += 1;
        Ok(())
    }

    /// At most this much of `extents` is not zeros.
    pub fn data_in(&self, extents: &[Extent]) -> Bytes {
        let stored: Sectors = self.stored_in(extents).iter().map(|extent| extent.len).sum();
        stored.bytes().min(self.measure.data)
    }

    fn stored_in(&self, extents: &[Extent]) -> Vec<Extent> {
        without(extents, &without(extents, &self.measure.stored))
    }

    fn unpack_all(&self, progress: &mut Progress) -> Result<()> {
        if !without(&self.measure.stored, &progress.unpacked).is_empty() {
            let written = self.input.write_raw(&self.scratch.path, self.measure.data);
            written.map_err(|error| unreadable(error, &self.origin))?;
            progress.unpacked = vec![self.whole()];
        }
        Ok(())
    }

    fn whole(&self) -> Extent {
        Extent::new(Sectors(0), self.size().whole_sectors())
    }
}

impl Readable for VmDisk<'_> {
    fn size(&self) -> Bytes {
        self.measure.size
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        let end = (at + Bytes::of(buffer)).whole_sectors() + Sectors(1);
        self.unpack_part(Extent::between(at.whole_sectors(), end))?;
        self.raw.read_within(at, buffer)
    }
}

fn unreadable(error: Error, origin: &Path) -> Error {
    let help = "If it is a download, fetch it again. If the disk that it is on is failing, save the file \
                with ddrescue first. Otherwise export it anew from the VM.";
    error.explained(format!("{} cannot be read", origin.display()), help)
}
