//! Takes a VM's disk out of the xz file, zip archive or OVA that it is published in.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use crate::base::error::ensure;
use crate::base::progress::{Activity, Meter, Observer};
use crate::base::storage::is_zero;
use crate::base::{Bytes, Disk, Error, Readable, Result};
use crate::disk::FileDisk;
use crate::disk::scratch::Scratch;
use crate::disk::window::StoredBytes;
use crate::disk::xz_image::XzImage;
use crate::format::magic::{self, Format};

const CHUNK: Bytes = Bytes::mib(1);
const HEAD_BYTES: u64 = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    None,
    Xz,
    Zip,
    Tar,
}

/// `None` unless `file` holds a VM's disk.
pub fn recognise(file: &StoredBytes) -> Result<Option<Packing>> {
    let head = file.read_head()?;
    Ok(match magic::identify(&head) {
        Some(Format::Vm(_)) => Some(Packing::None),
        Some(Format::Ova) => Some(Packing::Tar),
        Some(Format::Xz) if matches!(magic::identify_packed(&head), Some(Format::Vm(_))) => {
            Some(Packing::Xz)
        }
        Some(Format::Zip) => {
            let lists_a_disk = |file: &File| {
                zip::ZipArchive::new(file)
                    .is_ok_and(|mut archive| !disks_in(&mut archive).is_empty())
            };
            // One that is cut short lists nothing.
            let starts_with_one = matches!(magic::identify_packed(&head), Some(Format::Vm(_)));
            (starts_with_one || file.file.with_file(lists_a_disk)).then_some(Packing::Zip)
        }
        _ => None,
    })
}

pub fn unpack(
    file: StoredBytes,
    path: &Path,
    packing: Packing,
    observer: &dyn Observer,
) -> Result<Scratch> {
    let unpacker = Unpacker { path, observer };
    let unpacked = match packing {
        Packing::Xz => unpacker.xz(&XzImage::open(file, path, observer)?),
        Packing::Zip => file.file.with_file(|file| unpacker.zip(file)),
        Packing::Tar | Packing::None => file.file.with_file(|file| unpacker.tar(file)),
    };
    let help = "If it is a download, fetch it again. Otherwise unpack it, and name HAOS's disk.";
    unpacked
        .map_err(|error| error.explained(format!("{} cannot be unpacked", path.display()), help))
}

struct Unpacker<'a> {
    path: &'a Path,
    observer: &'a dyn Observer,
}

impl<'a> Unpacker<'a> {
    fn xz(&self, image: &XzImage) -> Result<Scratch> {
        self.filling(image.size(), |disk, meter| {
            image.stream(&[Bytes(0)..image.size()], &|segment| match segment.fill {
                Some(fill) => pour(segment.range, fill, disk, meter),
                None => meter.advance(segment.range.end - segment.range.start),
            })
        })
    }

    fn zip(&self, file: &File) -> Result<Scratch> {
        let mut archive = zip::ZipArchive::new(file).map_err(unreadable)?;
        let index = the_one(&disks_in(&mut archive))?;
        let mut member = archive.by_index(index).map_err(unreadable)?;
        self.extract(Bytes(member.size()), &mut member)
    }

    fn tar(&self, mut file: &File) -> Result<Scratch> {
        file.rewind().map_err(unreadable)?;
        let mut disks = Vec::new();
        for member in tar::Archive::new(file).entries_with_seek().map_err(unreadable)? {
            let mut member = member.map_err(unreadable)?;
            if member.header().entry_type().is_file() && is_a_disk(&mut member) {
                disks.push((member.raw_file_position(), member.size()));
            }
        }
        let (at, len) = the_one(&disks)?;
        file.seek(io::SeekFrom::Start(at)).map_err(unreadable)?;
        self.extract(Bytes(len), &mut file.take(len))
    }

    fn extract(&self, size: Bytes, member: &mut dyn Read) -> Result<Scratch> {
        self.filling(size, |disk, meter| {
            pour(
                Bytes(0)..size,
                &mut |data| member.read_exact(data).map_err(unreadable),
                disk,
                meter,
            )?;
            // A zip's checksum is compared at the read that finds the end.
            ensure!(member.read(&mut [0]).map_err(unreadable)? == 0, "it is longer than it says");
            Ok(())
        })
    }

    fn filling(
        &self,
        size: Bytes,
        fill: impl FnOnce(&FileDisk, &Meter) -> Result<()>,
    ) -> Result<Scratch> {
        let scratch = Scratch::for_unpacking(self.path, size, size)?;
        fill(&scratch.disk()?, &Meter::start(self.observer, Activity::Unpacking, size))?;
        Ok(scratch)
    }
}

fn pour(
    range: std::ops::Range<Bytes>,
    fill: &mut dyn FnMut(&mut [u8]) -> Result<()>,
    disk: &FileDisk,
    meter: &Meter,
) -> Result<()> {
    let mut buffer = vec![0; CHUNK.len()];
    CHUNK.pieces_of(range).try_for_each(|piece| {
        let chunk = &mut buffer[..(piece.end - piece.start).len()];
        fill(chunk)?;
        if !is_zero(chunk) {
            disk.write(piece.start, chunk)?;
        }
        meter.advance(Bytes::of(chunk))
    })
}

fn disks_in(archive: &mut zip::ZipArchive<&File>) -> Vec<usize> {
    (0..archive.len()).filter(|index| archive.by_index(*index).is_ok_and(is_a_disk)).collect()
}

fn is_a_disk(member: impl Read) -> bool {
    let mut head = Vec::new();
    member.take(HEAD_BYTES).read_to_end(&mut head).is_ok()
        && matches!(magic::identify(&head), Some(Format::Vm(_)))
}

fn the_one<T: Copy>(disks: &[T]) -> Result<T> {
    match disks {
        [disk] => Ok(*disk),
        _ => Err(Error::refusal(format!("it holds {} disks, not one", disks.len()))),
    }
}

/// As with xz, a broken packing says nothing about the disk inside.
fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::failure(format!("it is damaged or cut short ({error})"))
}
