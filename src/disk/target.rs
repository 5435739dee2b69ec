//! The disk or file that a job writes to, and the guards that stand before it.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::claim::{Access, claim};
use super::scratch::{self, Scratch};
use super::{DiskName, DiskSummary, FileDisk, Kind, os, survey, vm};
use crate::base::progress::Observer;
use crate::base::text::{our_name, right_name, shell_word};
use crate::base::{Bytes, Disk, Error, Readable, Result};
use crate::format::magic::{self, Format};
use crate::format::vm::VmFormat;

const MAX_LINKS: usize = 40;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    /// Apply every guard, but open nothing for writing.
    DryRun,
    /// Erase a device; replace or create a file.
    Replace,
    /// Change a device or file where it stands.
    Modify,
}

pub struct Target {
    pub name: DiskName,
    pub summary: DiskSummary,
    /// A file that is made gets no reader but its owner.
    pub is_private: bool,
    /// With links resolved, so that a link is written through and not replaced.
    path: PathBuf,
    /// Held from the first guard to the last write. `None` for a new file.
    existing: Option<FileDisk>,
    intent: Intent,
}

impl Target {
    pub fn open(given: &Path, intent: Intent) -> Result<Self> {
        os::ensure_within_reach(given)?;
        let shown = given.display();
        let failed = |error| Error::io(format!("open {shown}"), error);
        let path = resolve(given).map_err(failed)?;
        let metadata = match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            other => Some(other.map_err(failed)?),
        };
        let writable = intent != Intent::DryRun;
        let (mut summary, file) = match metadata {
            Some(metadata) if os::is_block_device(&metadata) => {
                let (summary, file) = os::open_target_device(&path, writable)?;
                (summary, Some(file))
            }
            _ if is_device_name(&path) => {
                return Err(Error::refusal(format!("{shown} is not a disk on this machine"))
                    .with_help(format!("`{} disks` lists the disks.", our_name())));
            }
            None if given.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Err(not_a_file(given));
            }
            None => (DiskSummary::of_file(given, Kind::NewFile, Bytes(0)), None),
            Some(metadata) if metadata.is_file() => {
                if metadata.permissions().readonly() {
                    let how = if cfg!(windows) { "attrib -r" } else { "chmod u+w" };
                    let help = format!(
                        "Make it writable with `{how} {}`, or choose another name.",
                        shell_word(given)
                    );
                    return Err(Error::refusal(format!("{shown} is read-only")).with_help(help));
                }
                let file = os::target_options().read(true).write(writable).open(&path);
                let summary = DiskSummary::of_file(given, Kind::File, Bytes(metadata.len()));
                (summary, Some(file.map_err(failed)?))
            }
            Some(_) => return Err(not_a_file(given)),
        };
        let access = if writable { Access::Exclusive } else { Access::Shared };
        let claimed = |file| {
            claim(&file, given, access)?;
            os::drop_cache(&file);
            Ok(FileDisk::new(file, given)?.with_direct_reads())
        };
        let existing = file.map(claimed).transpose()?;
        summary.contents = Some(existing.as_ref().map_or(Ok(Vec::new()), |disk| survey(disk))?);
        Ok(Self {
            name: DiskName::new(given, summary.kind),
            summary,
            is_private: false,
            path,
            existing,
            intent,
        })
    }

    /// The present content, unless it is a new file.
    pub fn existing(&self) -> Option<&dyn Readable> {
        self.existing.as_ref().map(|disk| disk as &dyn Readable)
    }

    /// The disk within a VM's file, if that can be read.
    pub fn within<'a>(&self, observer: &'a dyn Observer) -> Result<Option<vm::VmDisk<'a>>> {
        let Some(file) = self.existing().filter(|_| self.summary.kind == Kind::File) else {
            return Ok(None);
        };
        let is_a_vms = matches!(magic::identify(&file.read_head()?), Some(Format::Vm(_)));
        Ok(is_a_vms.then(|| vm::VmDisk::peek(file, &self.path, observer).ok()).flatten())
    }

    /// The same as `existing` for a job that needs it.
    pub fn content(&self) -> Result<&dyn Readable> {
        self.existing().ok_or_else(|| {
            Error::refusal(format!("{} does not exist", self.name)).with_help(right_name())
        })
    }

    /// `None` for a file, which is made to measure.
    pub fn capacity(&self) -> Option<Bytes> {
        (self.summary.kind == Kind::Device).then_some(self.summary.size)
    }

    /// Whether writes go to a new file, which takes the target's name only when complete.
    pub fn is_staged(&self) -> bool {
        self.summary.kind != Kind::Device && self.intent != Intent::Modify
    }

    /// The format that a staged file is to have, if it is not raw.
    pub fn vm_format(&self) -> Option<VmFormat> {
        vm::named_by(&self.name.path).filter(|_| self.summary.kind != Kind::Device)
    }

    /// A VM's disk is made from a raw image, so for a time its `data` is there twice.
    pub fn ensure_room_for_a_vm(&self, data: Bytes) -> Result<()> {
        let (purpose, help) = (
            format!("making {}", self.name),
            "Free some space there, or choose a place with more room.",
        );
        scratch::ensure_room(self.folder(), data + data, &purpose, help)
    }

    /// Runs `write` on the target. A staged file is created with `size`, of which `data` is not zeros.
    pub fn write(
        &mut self,
        (size, data): (Bytes, Bytes),
        observer: &dyn Observer,
        write: impl FnOnce(&dyn Disk) -> Result<()>,
    ) -> Result<()> {
        match (&self.existing, self.vm_format()) {
            (Some(disk), _) if !self.is_staged() => write(disk),
            (_, None) => self.write_raw(size, write),
            (_, Some(format)) => {
                let raw = Scratch::in_folder(self.folder(), size)?;
                write(&raw.disk()?)?;
                self.write_vm(|to| vm::write(&raw.path, to, format, data, observer))
            }
        }
    }

    /// Has the kernel reread a device's table. Returns a warning if it would not.
    pub fn reread_table(&self) -> Option<String> {
        let device = self.existing.as_ref().filter(|_| self.summary.kind == Kind::Device)?;
        let error = device.with_file(os::reread_table).err()?;
        Some(format!(
            "The kernel did not reread the table of {} ({error}). The disk is fine; restart \
             before you mount its partitions.",
            self.summary.path
        ))
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("."))
    }

    fn cannot_create(&self, error: std::io::Error) -> Error {
        Error::io(format!("create {}", self.summary.path), error)
    }

    fn write_raw(
        &mut self,
        size: Bytes,
        write: impl FnOnce(&dyn Disk) -> Result<()>,
    ) -> Result<()> {
        let create =
            |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let staged =
            tempfile::Builder::new().prefix(scratch::PREFIX).make_in(self.folder(), create);
        let (file, temporary) = staged.map_err(|error| self.cannot_create(error))?.into_parts();
        self.keep_permissions(&file);
        os::make_sparse(&file);
        file.set_len(size.0).map_err(|error| self.cannot_create(error))?;
        write(&FileDisk::new(file, &self.name.path)?.starting_blank())?;
        self.rename_into_place(&temporary)
    }

    /// A VMDK records its own name, so it is made under that name in a folder of its own.
    fn write_vm(&mut self, make: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = builder.prefix(scratch::PREFIX).tempdir_in(self.folder());
        let folder = folder.map_err(|error| self.cannot_create(error))?;
        let staged = folder.path().join(self.path.file_name().unwrap_or_default());
        make(&staged).map_err(|error| {
            error.explained(
                format!("cannot create {}", self.name),
                "Check the free space there, then try again.",
            )
        })?;
        let file = File::options().write(true).open(&staged);
        let synced =
            file.inspect(|file| self.keep_permissions(file)).and_then(|file| file.sync_all());
        synced.map_err(|error| self.cannot_create(error))?;
        self.rename_into_place(&staged)
    }

    /// Best effort: FAT and network shares have none to keep.
    fn keep_permissions(&self, new: &File) {
        let _ = self.path.metadata().and_then(|old| new.set_permissions(old.permissions()));
        #[cfg(unix)]
        if self.is_private {
            let _ = new.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600));
        }
    }

    fn rename_into_place(&mut self, staged: &Path) -> Result<()> {
        if cfg!(windows) {
            // It replaces no file that is open.
            self.existing = None;
        }
        let renamed = match self.summary.kind {
            // Nobody agreed to replace a file that appeared meanwhile.
            Kind::NewFile if self.path.exists() => Err(ErrorKind::AlreadyExists.into()),
            _ => fs::rename(staged, &self.path),
        };
        renamed.map_err(|error| self.cannot_create(error))?;
        // Best effort: not every system can sync a folder.
        let _ = File::open(self.folder()).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// Whether only its owner may read it, so that nobody else should read its copy.
pub fn is_a_private_file(path: &Path) -> bool {
    #[cfg(unix)]
    let is_private = |file: fs::Metadata| {
        file.is_file() && std::os::unix::fs::MetadataExt::mode(&file) & 0o044 == 0
    };
    #[cfg(not(unix))]
    let is_private = |_| false;
    path.metadata().is_ok_and(is_private)
}

/// Follows links, also one whose end does not exist yet.
fn resolve(path: &Path) -> std::io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { break };
        let folder = match folder.canonicalize() {
            Err(_) if is_device_name(&path) => break,
            other => other?,
        };
        path = folder.join(name);
        match fs::read_link(&path) {
            Ok(link) => path = folder.join(link),
            Err(_) => break,
        }
    }
    Ok(path)
}

fn is_device_name(path: &Path) -> bool {
    path.starts_with("/dev") && !path.starts_with("/dev/shm")
}

fn not_a_file(path: &Path) -> Error {
    Error::refusal(format!("{} is neither a disk nor a regular file", path.display())).with_help(
        match cfg!(target_os = "linux") {
            true => "Name a whole disk such as /dev/sdb, or a file such as haos-bios.img.",
            false => "Name a file, such as haos-bios.img.",
        },
    )
}
