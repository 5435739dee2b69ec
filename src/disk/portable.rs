//! Systems other than Linux: files only, through plain `std`.

use std::fmt::Display;
use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::base::{Bytes, Error, Extent, Result};
use crate::disk::{DiskSummary, FileDisk, Host, Purpose};

pub fn linux_only(disk: impl Display) -> Error {
    Error::refusal(format!(
        "{disk} can be used directly only on Linux; here haos-clover works on files"
    ))
    .with_help("Name a file such as stick.img, and flash that with Etcher or Rufus.")
}

pub fn ensure_within_reach(_: &Path) -> Result<()> {
    Ok(())
}

pub fn target_options() -> OpenOptions {
    File::options()
}

pub fn host() -> Host {
    Host::default()
}

pub fn attached_disks() -> Result<Vec<DiskSummary>> {
    Err(linux_only("disks"))
}

pub fn is_block_device(metadata: &Metadata) -> bool {
    !metadata.is_file() && !metadata.is_dir()
}

pub fn open_source_device(path: &Path, _: Purpose) -> Result<FileDisk> {
    Err(linux_only(path.display()))
}

pub fn open_target_device(path: &Path, _: bool) -> Result<(DiskSummary, File)> {
    Err(linux_only(path.display()))
}

pub fn odd_sector_size(_: &Path) -> Option<u64> {
    None
}

pub fn ensure_not_attached(_: &Path) -> Result<()> {
    Ok(())
}

pub fn is_locked_by_bytes(_: &File, _: &Path) -> bool {
    false
}

pub fn lock_bytes(_: &File) {}

pub fn partition_node(_: &Path, _: Extent) -> Option<PathBuf> {
    None
}

pub fn same_storage(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| b.canonicalize().is_ok_and(|b| a == b))
}

pub fn open_direct(_: &Path) -> Option<File> {
    None
}

pub fn drop_cache(_: &File) {}

pub fn zero_out(_: &File, _: Range<Bytes>) -> io::Result<bool> {
    Ok(false)
}

pub fn next_data(_: &File, within: Range<Bytes>) -> Range<Bytes> {
    within
}

pub fn reread_table(_: &File) -> io::Result<()> {
    Ok(())
}

pub fn free_space(_: &Path) -> Option<Bytes> {
    None
}

pub fn end_with_this_thread(_: &mut Command) {}

pub fn prepare_name_lookup() {}

pub fn path_without_a_name(_: &File) -> Option<PathBuf> {
    None
}

pub fn make_sparse(_: &File) {}
