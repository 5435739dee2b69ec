//! Systems other than Linux: files only, through plain `std`.

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{DiskSummary, FileDisk, Host, Purpose};
use crate::base::{Bytes, Error, Extent, Result};

fn linux_only() -> Error {
    Error::refusal("disks can be used directly only on Linux")
        .with_help("Convert to a file, then flash that file with your usual tool.")
}

pub fn host() -> Host {
    Host::default()
}

pub fn attached_disks() -> Result<Vec<DiskSummary>> {
    Err(linux_only())
}

pub fn is_block_device(metadata: &Metadata) -> bool {
    !metadata.is_file() && !metadata.is_dir()
}

pub fn open_source_device(_: &Path, _: Purpose) -> Result<FileDisk> {
    Err(linux_only())
}

pub fn open_target_device(_: &Path, _: bool) -> Result<(DiskSummary, File)> {
    Err(linux_only())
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
