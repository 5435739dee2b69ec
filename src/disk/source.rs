//! Something to read a disk's bytes from: a raw image, an `.xz` image, a VM's disk or a device.

use std::ops::Range;
use std::path::Path;

use super::claim::{Access, claim};
use super::segment::{Consumer, Segment};
use super::vm::{Packing, VmDisk, lineage};
use super::window::{StoredBytes, Window};
use super::xz_image::XzImage;
use super::{DiskName, FileDisk, Kind, os, vm};
use crate::base::progress::{Activity, Meter, Observer};
use crate::base::{Bytes, Error, Extent, Readable, Result};
use crate::format::magic;
use crate::format::vm::VmFormat;

/// The writer keeps one hash for each segment, so this bounds its memory.
const RAW_SEGMENT: Bytes = Bytes::mib(64);
/// A smaller hole is cheaper to read than to track.
const MIN_HOLE: Bytes = Bytes::mib(1);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// It must not change meanwhile, so it is claimed like a target.
    Copy,
    Inspect,
}

pub struct Source<'a> {
    pub name: DiskName,
    data: Backing<'a>,
    /// A partition that is streamed from another file.
    stand_in: Option<(Extent, StoredBytes)>,
}

enum Backing<'a> {
    Raw(StoredBytes),
    Xz(Box<XzImage<'a>>),
    Vm(Box<VmDisk<'a>>),
}

impl<'a> Source<'a> {
    pub fn open(path: &Path, purpose: Purpose, observer: &'a dyn Observer) -> Result<Self> {
        os::ensure_within_reach(path)?;
        let shown = path.display();
        let metadata = path.metadata().map_err(|e| Error::io(format!("open {shown}"), e))?;
        let (kind, file) = if os::is_block_device(&metadata) {
            (Kind::Device, os::open_source_device(path, purpose)?)
        } else if metadata.is_file() {
            (Kind::File, FileDisk::open(path)?)
        } else {
            let what = if metadata.is_dir() { "a folder" } else { "a pipe or a character device" };
            return Err(Error::refusal(format!("{shown} is {what}, not an image file or a disk"))
                .with_help("Name the image file itself; an .img.xz needs no unpacking."));
        };
        let (file, name) = (StoredBytes { file, window: None }, DiskName::new(path, kind));
        let packing = if kind == Kind::File { vm::recognise(&file)? } else { None };
        // A VM's disk is read by its tables, which must not change even for an inspection.
        if purpose == Purpose::Copy || packing.is_some() {
            file.file.with_file(|file| claim(file, path, Access::Shared))?;
        }
        match (kind, purpose, packing) {
            (Kind::File, Purpose::Copy, None | Some(Packing::None)) => {
                lineage::ensure_is_the_latest(path)?
            }
            (Kind::File, Purpose::Inspect, _) => lineage::ensure_is_no_part(path)?,
            _ => {}
        }
        let Some(packing) = packing else {
            let mut source = Self::unpacking(file, name, observer)?;
            source.name.is_a_source = purpose == Purpose::Copy && source.is_plain();
            source.name.is_a_packed_source = purpose == Purpose::Copy && !source.is_plain();
            return Ok(source);
        };
        let data = Backing::Vm(VmDisk::open(file, path, packing, observer)?.into());
        let name = DiskName { is_a_packed_source: purpose == Purpose::Copy, ..name };
        Ok(Self { name, data, stand_in: None })
    }

    /// The image that the disk at `path` has in `window`, under a `name` of its own.
    pub fn within(
        path: &Path,
        window: Window,
        name: &str,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let stored = StoredBytes { file: FileDisk::open(path)?, window: Some(window) };
        Self::unpacking(stored, DiskName::new(name.as_ref(), Kind::File), observer)
    }

    fn unpacking(file: StoredBytes, name: DiskName, observer: &'a dyn Observer) -> Result<Self> {
        let data = match magic::identify(&file.read_head()?) {
            Some(magic::Format::Xz) => {
                Backing::Xz(XzImage::open(file, &name.path, observer)?.into())
            }
            _ => Backing::Raw(file),
        };
        Ok(Self { name, data, stand_in: None })
    }

    /// The same file, no longer unpacked.
    pub fn into_stored(self) -> Self {
        match self.data {
            Backing::Xz(image) => Self { data: Backing::Raw(image.file), ..self },
            _ => self,
        }
    }

    pub fn is_xz(&self) -> bool {
        matches!(self.data, Backing::Xz(_))
    }

    pub fn vm(&self) -> Option<&VmDisk<'a>> {
        if let Backing::Vm(disk) = &self.data { Some(disk) } else { None }
    }

    pub fn vm_format(&self) -> Option<VmFormat> {
        self.vm().map(|disk| disk.format)
    }

    /// Whether the file or disk of that name holds just these bytes.
    pub fn is_plain(&self) -> bool {
        matches!(self.data, Backing::Raw(_))
    }

    /// Unpacks a VM's disk, and returns where another program finds its bytes. Any other source
    /// is left as it is.
    pub fn unpack(&self) -> Result<&Path> {
        self.vm().map_or(Ok(&self.name.path), |disk| Ok(disk.unpack()?.1))
    }

    /// At most this much of `extents`, which are sorted and apart, is not zeros.
    pub fn data_in(&self, extents: &[Extent]) -> Bytes {
        match &self.data {
            Backing::Raw(file) => extents.iter().map(|extent| file.data_in(extent.bytes())).sum(),
            Backing::Xz(_) => extents.iter().map(|extent| extent.len.bytes()).sum(),
            Backing::Vm(disk) => disk.data_in(extents),
        }
    }

    /// False for an xz file with large blocks, where a read decodes all that precedes it.
    pub fn has_quick_seeks(&self) -> bool {
        match &self.data {
            Backing::Raw(_) | Backing::Vm(_) => true,
            Backing::Xz(image) => image.largest_block() <= super::xz_image::QUICK_BLOCK,
        }
    }

    pub fn format_name(&self) -> &'static str {
        match (self.name.kind, &self.data) {
            (_, Backing::Xz(_)) => "xz",
            (Kind::Device, _) => "device",
            _ => self.vm_format().map_or("raw", VmFormat::extension),
        }
    }

    /// Makes many small reads within `extent` cheap.
    pub fn preload(&self, extent: Extent) -> Result<()> {
        match &self.data {
            Backing::Raw(_) => Ok(()),
            Backing::Xz(image) => image.preload(extent.bytes()),
            Backing::Vm(disk) => disk.unpack_part(extent),
        }
    }

    /// From now on, [`Source::stream`] takes `partition` from `file`.
    pub fn replace(&mut self, partition: Extent, file: FileDisk) {
        self.stand_in = Some((partition, StoredBytes { file, window: None }));
    }

    /// Hands every byte of `extents` to `consumer`, in any order and from any thread.
    /// The extents are sorted and apart.
    pub fn stream(&self, extents: &[Extent], consumer: Consumer) -> Result<()> {
        let Some((partition, file)) = &self.stand_in else {
            return self.stream_own(extents, consumer);
        };
        let [first, end] = [partition.start, partition.end()]
            .map(|border| extents.partition_point(|extent| extent.start < border));
        let moved = |by: usize, shift: Bytes| {
            move |Segment { extent_index, range, fill }: Segment<'_>| {
                let range = range.start + shift..range.end + shift;
                consumer(Segment { extent_index: extent_index + by, range, fill })
            }
        };
        let within = extents[first..end]
            .iter()
            .map(|at| Extent::new(at.start - partition.start, at.len).bytes());
        self.stream_own(&extents[..first], consumer)?;
        stream_raw(file, &Vec::from_iter(within), &moved(first, partition.start.bytes()))?;
        self.stream_own(&extents[end..], &moved(end, Bytes(0)))
    }

    fn stream_own(&self, extents: &[Extent], consumer: Consumer) -> Result<()> {
        let ranges: Vec<_> = extents.iter().map(|extent| extent.bytes()).collect();
        match &self.data {
            Backing::Raw(file) => stream_raw(file, &ranges, consumer),
            Backing::Xz(image) => image.stream(&ranges, consumer),
            Backing::Vm(disk) => stream_raw(disk.unpack()?.0, &ranges, consumer),
        }
    }

    /// Checks the checksum of every packed block that was read from, or lies in `extents`.
    pub fn check_packing(&self, extents: &[Extent], observer: &dyn Observer) -> Result<()> {
        if !self.is_xz() {
            return Ok(());
        }
        let total = extents.iter().map(|extent| extent.len.bytes()).sum();
        let meter = Meter::start(observer, Activity::Unpacking, total);
        self.stream(extents, &|mut segment| {
            let mut buffer = Vec::new();
            Bytes::mib(1).pieces_of(segment.range.clone()).try_for_each(|piece| {
                buffer.resize((piece.end - piece.start).len(), 0);
                segment.fill.iter_mut().try_for_each(|fill| fill(&mut buffer))?;
                meter.advance(piece.end - piece.start)
            })
        })
    }

    fn readable(&self) -> &dyn Readable {
        match &self.data {
            Backing::Raw(file) => file,
            Backing::Xz(image) => &**image,
            Backing::Vm(disk) => &**disk,
        }
    }
}

impl Readable for Source<'_> {
    fn size(&self) -> Bytes {
        self.readable().size()
    }

    fn read_within(&self, at: Bytes, buffer: &mut [u8]) -> Result<()> {
        self.readable().read_within(at, buffer)
    }
}

/// One reader: a second would only make a spinning disk seek.
fn stream_raw(file: &StoredBytes, ranges: &[Range<Bytes>], consumer: Consumer) -> Result<()> {
    for (extent_index, whole) in ranges.iter().enumerate() {
        let mut at = whole.start;
        while at < whole.end {
            let limit = whole.end.min(at + RAW_SEGMENT);
            let data = file.next_data(at..limit);
            let is_hole = data.start - at >= MIN_HOLE || data.start == limit;
            let range =
                at..if is_hole { data.start } else { data.end.max(at + MIN_HOLE).min(limit) };
            let mut position = at;
            let mut read = |buffer: &mut [u8]| {
                file.read_within(position, buffer)?;
                position += Bytes::of(buffer);
                Ok(())
            };
            at = range.end;
            consumer(Segment { extent_index, range, fill: (!is_hole).then_some(&mut read) })?;
        }
    }
    Ok(())
}
