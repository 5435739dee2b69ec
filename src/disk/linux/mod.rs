//! Linux's block devices. `portable.rs` has the same functions for other systems.

mod calls;
mod host;
pub mod sysfs;
mod usage;

use std::fs::{File, Metadata};
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

pub use calls::*;
use rustix::fs::OFlags;
use sysfs::{Device, System};

use super::{DiskSummary, FileDisk, Host, Kind, Purpose};
use crate::base::{Bytes, Error, Extent, Result, SECTOR};

/// How many loop devices deep a file is followed.
const MAX_LAYERS: usize = 8;

pub fn is_block_device(metadata: &Metadata) -> bool {
    metadata.file_type().is_block_device()
}

/// Every disk is.
pub fn ensure_within_reach(_: &Path) -> Result<()> {
    Ok(())
}

/// How a file that is a target is opened.
pub fn target_options() -> std::fs::OpenOptions {
    File::options()
}

pub fn host() -> Host {
    System::running().host()
}

/// The disk that Linux was started from.
pub fn root_disk() -> Option<PathBuf> {
    let partition = System::running().device_numbered(Path::new("/").metadata().ok()?.dev())?;
    Some(partition.parent()?.node())
}

pub fn attached_disks() -> Result<Vec<DiskSummary>> {
    let system = System::running();
    let disks = system.disks().map_err(|error| {
        Error::failure(format!("cannot list the disks: {error}"))
            .with_help("Mount /sys, then try again.")
    })?;
    let offered = disks.iter().filter(|disk| disk.is_offered());
    Ok(offered.map(|disk| disk.summary(usage::obstacle(&system, disk))).collect())
}

/// Without udev, Linux notices a card that has come or gone only when its reader is opened.
pub fn look_into_card_readers() {
    for disk in System::running().disks().unwrap_or_default() {
        if disk.name().starts_with("sd") && disk.number("removable") == Some(1) {
            let _ = File::open(disk.node());
        }
    }
}

pub fn open_source_device(path: &Path, purpose: Purpose) -> Result<FileDisk> {
    let system = System::running();
    if let Some(device) = system.device_at(path) {
        let in_use = || usage::in_use(&system, &device).filter(|_| purpose == Purpose::Copy);
        usage::not_whole(&device).or_else(in_use).map_or(Ok(()), Err)?;
    }
    let file = open_device(path, false, purpose == Purpose::Copy)?;
    drop_cache(&file);
    FileDisk::new(file, path)
}

pub fn open_target_device(path: &Path, writable: bool) -> Result<(DiskSummary, File)> {
    let system = System::running();
    let device = system.device_at(path);
    device.as_ref().and_then(|device| usage::obstacle(&system, device)).map_or(Ok(()), Err)?;
    let file = open_device(path, writable, true)?;
    // The kernel has the last word, also where /sys is not mounted.
    let failed = |error| Error::io(format!("examine {}", path.display()), error);
    let sector = rustix::fs::ioctl_blksszget(&file).map_err(|error| failed(error.into()))?;
    if sector as usize != SECTOR {
        return Err(usage::wrong_sector_size(path, sector.into()));
    }
    let size = Bytes(std::io::Seek::seek(&mut &file, std::io::SeekFrom::End(0)).map_err(failed)?);
    let summary = device.map(|device| device.summary(None));
    Ok((summary.unwrap_or_else(|| DiskSummary::of_file(path, Kind::Device, size)), file))
}

/// Of a device whose sectors are not of the usual size.
pub fn odd_sector_size(path: &Path) -> Option<u64> {
    usage::odd_sector_size(&System::running().device_at(path)?)
}

/// An exclusive open fails while anything in the kernel uses the disk, and then keeps it so.
fn open_device(path: &Path, writable: bool, exclusive: bool) -> Result<File> {
    let flags = if exclusive { OFlags::EXCL } else { OFlags::empty() };
    let opened =
        File::options().read(true).write(writable).custom_flags(flags.bits() as i32).open(path);
    opened.map_err(|error| match error.kind() {
        ErrorKind::ResourceBusy => Error::refusal(format!(
            "{} is in use by another program or by the kernel",
            path.display()
        ))
        .with_help(
            "Close whatever uses it (`lsblk` and `sudo fuser -v` may tell), then try again.",
        ),
        _ => Error::io(format!("open {}", path.display()), error),
    })
}

/// Fails if a loop device is backed by this file.
pub fn ensure_not_attached(file: &Path) -> Result<()> {
    let Some(device) = loops_over(&System::running(), file).into_iter().next() else {
        return Ok(());
    };
    let node = device.node();
    Err(Error::refusal(format!("{} is in use as {}", file.display(), node.display())).with_help(
        format!(
            "Unmount it if it is mounted. Otherwise detach it with `sudo losetup -d {}`.",
            node.display()
        ),
    ))
}

/// Whether another process has locked bytes of `file`, or of a file behind it, as QEMU does.
pub fn is_locked_by_bytes(file: &File, path: &Path) -> bool {
    let mut behind = layers(&System::running(), path).into_iter().skip(1);
    has_byte_locks(file) || behind.any(|path| File::open(path).is_ok_and(|f| has_byte_locks(&f)))
}

/// The device of the partition at `extent` of the disk at `path`, if the kernel has one.
pub fn partition_node(path: &Path, extent: Extent) -> Option<PathBuf> {
    let is_there = |p: &Device| p.number("start") == Some(extent.start.0) && p.len() == extent.len;
    let partition = System::running().device_at(path)?.partitions().into_iter().find(is_there)?;
    Some(partition.node()).filter(|node| node.exists())
}

/// Whether writing to one path would change what the other reads.
pub fn same_storage(a: &Path, b: &Path) -> bool {
    let system = System::running();
    let identities = |path| layers(&system, path).into_iter().filter_map(|path| identity(&path));
    let of_a: Vec<_> = identities(a).collect();
    identities(b).any(|layer| of_a.contains(&layer))
}

#[derive(PartialEq)]
enum Identity {
    File { device: u64, inode: u64 },
    Device(u64),
}

fn identity(path: &Path) -> Option<Identity> {
    let metadata = path.metadata().ok()?;
    Some(match is_block_device(&metadata) {
        true => Identity::Device(metadata.rdev()),
        false => Identity::File { device: metadata.dev(), inode: metadata.ino() },
    })
}

/// `path`, then the disk that it is a partition of or the file that backs it, and so on.
fn layers(system: &System, path: &Path) -> Vec<PathBuf> {
    let beneath = |path: &PathBuf| {
        let device = system.device_at(path)?;
        device.parent().map(|disk| disk.node()).or_else(|| device.backing_file())
    };
    std::iter::successors(Some(path.to_owned()), beneath).take(MAX_LAYERS).collect()
}

/// The loop devices that read straight from `path`.
fn loops_over(system: &System, path: &Path) -> Vec<Device> {
    let wanted = identity(path);
    let mut disks = system.disks().unwrap_or_default();
    disks.retain(|disk| {
        wanted.is_some() && disk.backing_file().is_some_and(|f| identity(&f) == wanted)
    });
    disks
}
