//! Has `fatfs` read a volume that we laid out, before any of it reaches a disk.

use std::io::{self, Read};

use fatfs::{Dir, FatType, FileSystem, FsOptions, ReadWriteSeek};
use fscommon::{BufStream, StreamSlice};

use crate::base::storage::Stream;
use crate::base::tree::Tree;
use crate::base::{Disk, Error, Extent, Result};

/// Fails unless the volume in `extent` is FAT32 and holds exactly `tree`, in its order.
pub fn cross_check(disk: &dyn Disk, extent: Extent, tree: &Tree) -> Result<()> {
    let agrees = || -> io::Result<bool> {
        let range = extent.bytes();
        let slice = StreamSlice::new(Stream::new(disk), range.start.0, range.end.0)?;
        let volume = FileSystem::new(BufStream::new(slice), FsOptions::new())?;
        Ok(volume.fat_type() == FatType::Fat32 && holds(&volume.root_dir(), tree, "")?)
    };
    let problem = match agrees() {
        Ok(true) => return Ok(()),
        Ok(false) => "its files differ".into(),
        Err(error) => match error.downcast::<Error>() {
            Ok(failed_read) => return Err(failed_read),
            Err(error) => error.to_string(),
        },
    };
    Err(Error::damage(format!("the new FAT32 volume fails its own check: {problem}"))
        .with_help("This is a fault in haos-clover: please report it."))
}

fn holds<T: ReadWriteSeek>(folder: &Dir<T>, tree: &Tree, path: &str) -> io::Result<bool> {
    let mut expected = tree.children(path);
    for found in folder.iter() {
        let found = found?;
        if matches!(found.short_file_name_as_bytes(), b"." | b"..") {
            continue;
        }
        let Some(entry) = expected.next() else { return Ok(false) };
        // `fatfs` knows no code page, so it cannot spell every short name.
        let comparable = entry.name().bytes().all(|byte| matches!(byte, b' '..=b'~'));
        let same_name = !comparable || found.file_name() == entry.name();
        let same_content = match &entry.content {
            None => found.is_dir() && holds(&found.to_dir(), tree, &entry.path)?,
            Some(_) if found.is_dir() => false,
            Some(content) => {
                let mut read = Vec::new();
                found.to_file().read_to_end(&mut read)?;
                read == **content
            }
        };
        if !(same_name && same_content) {
            return Ok(false);
        }
    }
    Ok(expected.next().is_none())
}
