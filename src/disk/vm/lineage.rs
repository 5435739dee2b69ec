//! The other files that make up a VM's disk: snapshots that build on it, and its descriptor.
//! Only their headers are read, and never by `qemu-img`.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::base::text::shell_word;
use crate::base::{Error, Result, SECTOR};
use crate::disk::{FileDisk, os};
use crate::format::magic::{self, Format};
use crate::format::vm::{Parent, VmFormat};

/// Where VirtualBox keeps them, beside the disk.
const SNAPSHOT_FOLDER: &str = "Snapshots";
const EXPORT: &str = "Export or clone the disk into one file, in the program that runs the VM.";

/// Fails if `path` has only a part of its disk, or an older state of it.
pub fn ensure_is_the_latest(path: &Path) -> Result<()> {
    ensure_is_no_part(path)?;
    let Some(snapshot) = snapshot_of(path) else { return Ok(()) };
    Err(Error::refusal(format!(
        "{} is an older state of its VM: what has changed since a snapshot is in {}",
        path.display(),
        snapshot.display()
    ))
    .with_help(format!(
        "{} If you do want the older state, copy this file to a folder of its own, along with any that ends in -flat, -s001 and so on.",
        way_to_one_file(path)
    )))
}

/// A flat extent is the whole disk, and so is none.
pub fn ensure_is_no_part(path: &Path) -> Result<()> {
    let is_flat = path.to_string_lossy().to_lowercase().ends_with("-flat.vmdk");
    match descriptor_of(path).filter(|descriptor| !is_flat && descriptor.exists()) {
        None => Ok(()),
        Some(_) => Err(Error::refusal(format!(
            "{} is one extent of a disk that is split over several files",
            path.display()
        ))
        .with_help(way_to_one_file(path))),
    }
}

/// The file that a VM would be given, if `path` is named like one of its extents.
pub fn descriptor_of(path: &Path) -> Option<PathBuf> {
    let (disk, part) = path.file_stem()?.to_str()?.rsplit_once('-')?;
    let is_numbered = part.len() == 4
        && part.starts_with(['s', 'f'])
        && part[1..].bytes().all(|digit| digit.is_ascii_digit());
    let extension = path.extension()?.to_str().filter(|own| own.eq_ignore_ascii_case("vmdk"))?;
    (is_numbered || ["flat", "delta", "sesparse"].contains(&part))
        .then(|| path.with_file_name(format!("{disk}.{extension}")))
}

/// A file that holds changes to the disk in `path`.
pub fn snapshot_of(path: &Path) -> Option<PathBuf> {
    Family::around(path).children_of(&disk_of(path)).into_iter().next()
}

/// How to get the newest state of the disk in `path`.
pub fn way_to_one_file(path: &Path) -> String {
    let family = Family::around(path);
    let newest = family.newest(disk_of(path));
    if let Some(name) = newest.as_deref().and_then(|newest| family.missing_parent(newest)) {
        return format!(
            "A snapshot builds on {name}, which is not there. Put the files back where the VM had \
             them, then try again. Or else: {EXPORT}"
        );
    }
    let Some((newest, format @ (VmFormat::Qcow2 | VmFormat::Vmdk))) =
        newest.and_then(|newest| format_of(&newest).map(|format| (newest, format)))
    else {
        return EXPORT.into();
    };
    let others = (2..).map(|number| format!("whole-{number}.qcow2"));
    let mut names =
        ["whole.qcow2".into()].into_iter().chain(others).map(|end| newest.with_extension(end));
    format!(
        "If you trust it, merge it into one file with `qemu-img convert -f {} -O qcow2 {} {}`, and \
         give that as the source.",
        format.extension(),
        shell_word(&newest),
        shell_word(&names.find(|name| !name.exists()).unwrap_or_default())
    )
}

fn disk_of(path: &Path) -> PathBuf {
    descriptor_of(path).filter(|descriptor| descriptor.exists()).unwrap_or(path.into())
}

/// The files near a disk that build on another, in the order of their names.
struct Family(Vec<(PathBuf, Parent)>);

impl Family {
    fn around(path: &Path) -> Self {
        let real = path.is_symlink().then(|| path.canonicalize().ok()).flatten();
        let folder = real.as_deref().unwrap_or(path).parent().unwrap_or(Path::new(""));
        let mut members = Vec::new();
        for folder in [folder.to_owned(), folder.join(SNAPSHOT_FOLDER)] {
            let entries =
                fs::read_dir(Path::new(".").join(&folder)).into_iter().flatten().flatten();
            let files = entries.map(|entry| folder.join(entry.file_name()));
            members.extend(files.filter_map(|file| parent_of(&file).map(|parent| (file, parent))));
        }
        members.sort_by(|(a, _), (b, _)| a.cmp(b));
        Self(members)
    }

    fn children_of(&self, disk: &Path) -> Vec<PathBuf> {
        let children = self.0.iter().filter(|(file, parent)| {
            !os::same_storage(file, disk) && is_the_parent(disk, file, parent)
        });
        children.map(|(file, _)| file.clone()).collect()
    }

    /// The first name that leads nowhere, on the way from `disk` to its base.
    fn missing_parent(&self, disk: &Path) -> Option<&str> {
        let mut disk = disk.to_owned();
        for _ in 0..self.0.len() {
            let (_, Parent::Named(name)) =
                self.0.iter().find(|(file, _)| os::same_storage(file, &disk))?
            else {
                return None;
            };
            disk = disk.with_file_name(name);
            if !disk.exists() {
                return Some(name);
            }
        }
        None
    }

    /// `None` if the snapshots branch, for only the VM knows which branch it is on.
    fn newest(&self, mut disk: PathBuf) -> Option<PathBuf> {
        for _ in 0..=self.0.len() {
            match &self.children_of(&disk)[..] {
                [] => return Some(disk),
                [only] => disk = only.clone(),
                _ => break,
            }
        }
        None
    }
}

fn parent_of(file: &Path) -> Option<Parent> {
    // Hyper-V names a checkpoint's file after the disk, with a GUID behind that.
    let extension = file.extension().unwrap_or_default().to_ascii_lowercase();
    if extension == "avhdx" || extension == "avhd" {
        let stem = file.file_stem()?.to_str()?;
        let disk =
            stem.rsplit_once('_').filter(|(_, id)| id.contains('-')).map_or(stem, |(disk, _)| disk);
        return Some(Parent::Named(format!("{disk}.{}", &extension.to_str()?[1..])));
    }
    format_of(file)?.parent(&FileDisk::open(file).ok()?).ok()?
}

fn is_the_parent(disk: &Path, child: &Path, parent: &Parent) -> bool {
    match parent {
        Parent::Named(name) if child.with_file_name(name).exists() => {
            os::same_storage(&child.with_file_name(name), disk)
        }
        // The VM has moved since, perhaps from another system.
        Parent::Named(name) => (name.rsplit(['/', '\\']).next())
            .zip(disk.file_name())
            .is_some_and(|(named, own)| own.eq_ignore_ascii_case(named)),
        Parent::WithId(id) => FileDisk::open(disk)
            .and_then(|file| VmFormat::id_of(&file))
            .is_ok_and(|own| own == Some(*id)),
    }
}

fn format_of(file: &Path) -> Option<VmFormat> {
    let mut head = Vec::new();
    let opened = file.is_file().then(|| File::open(file))?;
    opened.and_then(|file| file.take(SECTOR as u64).read_to_end(&mut head)).ok()?;
    match magic::identify(&head)? {
        Format::Vm(format) => Some(format),
        _ => None,
    }
}
