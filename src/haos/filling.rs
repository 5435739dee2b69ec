//! What a partition starts with, and whether that speaks for or against its being HAOS's.

use std::fmt::{self, Display};

use super::{ESP_LABEL, Role};
use crate::base::storage::is_zero;
use crate::base::{Extent, Readable, Result, Sectors};
use crate::format::signature::{self, Signature};

/// Holds the superblock of any file system that HAOS has.
const HEAD: Sectors = Sectors(8);
const SLOT_FILE_SYSTEMS: [&str; 2] = ["squashfs", "erofs"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Filling {
    /// It starts with zeros.
    Blank,
    Unknown,
    Volume(Signature),
}

impl Filling {
    /// Of several signatures, one that `role` could have wins: the others are leftovers.
    pub fn read(disk: &dyn Readable, extent: Extent, role: Role) -> Result<Self> {
        let extent = extent.clipped_to(disk.size().whole_sectors());
        let head = Extent::new(extent.start, extent.len.min(HEAD));
        let is_usual = |found: &Signature| file_systems_of(role).contains(&found.name);
        // A short look costs a packed image far less, and mostly settles it. FAT's label lies further in.
        let near = signature::at_start(disk, if role == Role::Boot { extent } else { head })?;
        if let Some(usual) = near.into_iter().find(is_usual) {
            return Ok(Self::Volume(usual));
        }
        Ok(match signature::at_start(disk, extent)?.into_iter().next() {
            Some(other) => Self::Volume(other),
            None if is_zero(&disk.read_extent(head)?) => Self::Blank,
            None => Self::Unknown,
        })
    }

    /// The file system, if it is of the kind that `role` has.
    pub fn as_for(&self, role: Role) -> Option<&Signature> {
        match self {
            Self::Volume(found) if file_systems_of(role).contains(&found.name) => Some(found),
            _ => None,
        }
    }

    /// Whether it is of that kind, and has HAOS's label where that has one.
    pub fn is_that_of(&self, role: Role) -> bool {
        self.as_for(role).is_some_and(|found| match role {
            Role::Boot => found.label.eq_ignore_ascii_case(ESP_LABEL),
            // The data's label gets an ending when it is moved or disabled.
            Role::Overlay | Role::Data => found.label.starts_with(role.name()),
            _ => true,
        })
    }

    /// Whether it has the very label by which HAOS mounts `role`.
    pub fn is_mounted_as(&self, role: Role) -> bool {
        self.as_for(role).is_some_and(|found| found.label == role.name())
    }

    /// Whether `extent`, which has this, starts with a whole MiB of zeros.
    pub fn is_unused(&self, disk: &dyn Readable, extent: Extent) -> Result<bool> {
        let start = Extent::new(extent.start, extent.len.min(Sectors::MIB));
        Ok(*self == Self::Blank && is_zero(&disk.read_extent(start)?))
    }

    /// Whether somebody has put a volume of their own there.
    pub fn is_foreign_to(&self, role: Role) -> bool {
        matches!(self, Self::Volume(_)) && !self.is_that_of(role)
    }
}

fn file_systems_of(role: Role) -> &'static [&'static str] {
    match role {
        Role::Boot => &["fat"],
        Role::Overlay | Role::Data => &["ext"],
        Role::BootState => &[],
        _ => &SLOT_FILE_SYSTEMS,
    }
}

impl Display for Filling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Blank | Self::Unknown => f.write_str("no file system"),
            Self::Volume(Signature { name, label }) if label.is_empty() => {
                write!(f, "a volume of the kind {name}")
            }
            Self::Volume(Signature { name, label }) => write!(f, "the {name} volume \"{label}\""),
        }
    }
}
