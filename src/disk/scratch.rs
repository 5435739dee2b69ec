//! Large temporary files.

use std::fs::File;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::{FileDisk, os};
use crate::base::{Bytes, Error, Result};

pub const PREFIX: &str = ".haos-clover-";
/// For a file system's own needs, and a format's tables.
const SPARE_ROOM: Bytes = Bytes::mib(32);

/// It is gone once dropped. Where the system allows, it never has a name, and so is gone
/// even if we are killed.
pub struct Scratch {
    file: File,
    /// By which another program can open it.
    pub path: PathBuf,
    /// What it is called in messages.
    pub shown: PathBuf,
    _name: Option<TempPath>,
}

impl Scratch {
    /// A sparse file of `size`.
    pub fn in_folder(folder: &Path, size: Bytes) -> Result<Self> {
        let shown = PathBuf::from(format!("a temporary file in {}", folder.display()));
        let create = || {
            let named = tempfile::Builder::new().prefix(PREFIX).tempfile_in(folder)?;
            let (file, name) = named.into_parts();
            os::make_sparse(&file);
            file.set_len(size.0)?;
            let (path, name) = match os::path_without_a_name(&file) {
                Some(path) => (path, None),
                None => (std::path::absolute(&name)?, Some(name)),
            };
            Ok(Self { file, path, shown: shown.clone(), _name: name })
        };
        create().map_err(|error| Error::io(format!("create {}", shown.display()), error))
    }

    /// In the temporary folder or else beside `origin`, whichever has `needed` free.
    pub fn for_unpacking(origin: &Path, size: Bytes, needed: Bytes) -> Result<Self> {
        let help = "Free some space there, or name a folder with more room in the variable TMPDIR.";
        let beside = std::path::absolute(origin).ok().filter(|origin| origin.is_file());
        let purpose = format!("unpacking {}", origin.display());
        Self::where_there_is_room(
            beside.as_deref().and_then(Path::parent),
            (size, needed),
            &purpose,
            help,
        )
    }

    /// In the temporary folder or else the current one.
    pub fn for_shrinking(size: Bytes, needed: Bytes) -> Result<Self> {
        let help = "Run the command in a folder that has that much free, on a third disk with a Linux \
                    file system such as ext4. If the variable TMPDIR is set, it must name such a folder.";
        let current = std::env::current_dir().ok();
        Self::where_there_is_room(
            current.as_deref(),
            (size, needed),
            "shrinking a copy of the data",
            help,
        )
    }

    fn where_there_is_room(
        other: Option<&Path>,
        (size, needed): (Bytes, Bytes),
        purpose: &str,
        help: &str,
    ) -> Result<Self> {
        let attempt = |folder: &Path| {
            ensure_room(folder, needed, purpose, help)?;
            Self::in_folder(folder, size)
        };
        match (chosen_folder(), other) {
            (Some(chosen), _) => attempt(&chosen),
            (None, None) => attempt(&usual_folder()),
            (None, Some(other)) => {
                attempt(&usual_folder()).or_else(|error| attempt(other).map_err(|_| error))
            }
        }
    }

    pub fn disk(&self) -> Result<FileDisk> {
        let file = self.file.try_clone().map_err(|e| Error::io("open a temporary file", e))?;
        Ok(FileDisk::new(file, &self.shown)?.starting_blank().never_flushed())
    }
}

pub fn ensure_room(folder: &Path, needed: Bytes, purpose: &str, help: &str) -> Result<()> {
    let needed = Bytes(needed.0.saturating_add(SPARE_ROOM.0));
    match os::free_space(folder).filter(|free| *free < needed) {
        None => Ok(()),
        Some(free) => {
            let folder = folder.display();
            let cause =
                format!("{purpose} needs up to {needed}, and {folder} has only {free} free");
            Err(Error::limit(cause).with_help(help))
        }
    }
}

fn chosen_folder() -> Option<PathBuf> {
    std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()).map(Into::into)
}

/// `/tmp` is often in RAM.
fn usual_folder() -> PathBuf {
    let on_disk = Path::new("/var/tmp");
    if cfg!(unix) && on_disk.is_dir() { on_disk.into() } else { std::env::temp_dir() }
}
