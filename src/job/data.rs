//! A source's data partition, and how much of it a copy needs.

use crate::base::{Bytes, Error, Extent, Readable, Result, Sectors, finding};
use crate::disk::Source;
use crate::format::ext4::{self, Superblock, Usage};
use crate::haos::{DATA, Image};
use crate::plan::FreeSpace;

pub struct Data {
    pub extent: Extent,
    /// Or why nothing is known of the file system.
    pub superblock: Result<Superblock>,
}

/// What is copied of the partition.
#[derive(Default)]
pub struct Selection {
    /// `None` for all of it.
    pub usage: Option<Usage>,
    pub free_space: Option<FreeSpace>,
    pub warning: Option<String>,
    /// The file system is not known to be sound, nor then is its copy.
    pub wants_a_check: bool,
}

impl Data {
    pub fn of(source: &Source, image: &Image) -> Result<Self> {
        let unknown = |extent, why| Ok(Self { extent, superblock: Err(Error::damage(why)) });
        match image.gpt.table.named(DATA).map(|partition| partition.extent) {
            None => unknown(Extent::new(Sectors(0), Sectors(0)), "there is none"),
            Some(extent) if !source.has_quick_seeks() => {
                unknown(extent, "it is in an xz file that can only be read from its start")
            }
            Some(extent) => Self::at(source, extent),
        }
    }

    pub fn at(disk: &dyn Readable, extent: Extent) -> Result<Self> {
        Ok(Self { extent, superblock: finding(ext4::read_recounted(disk, extent))? })
    }

    /// The length of the file system, unless its journal could yet change that.
    pub fn needs(&self) -> Option<Sectors> {
        self.superblock
            .as_ref()
            .ok()
            .filter(|block| block.ensure_clean().is_ok())
            .map(Superblock::len)
    }

    /// For a new partition of `len`.
    pub fn select(&self, disk: &dyn Readable, len: Sectors, used_only: bool) -> Result<Selection> {
        let trusted = self.superblock.as_ref().map_err(Error::clone);
        let block = match trusted.and_then(|block| block.ensure_trustworthy().map(|()| block)) {
            Ok(block) => block,
            Err(reason) => {
                let is_unclean = self.superblock.is_ok() && self.needs().is_none();
                return Ok(self.all(len, &reason, used_only, is_unclean));
            }
        };
        let with_free_space = |bytes, left_out| Selection {
            free_space: Some(FreeSpace { bytes, left_out, obstacle: None }),
            ..self.whole(len)
        };
        if !used_only {
            return Ok(with_free_space(block.free() + (len - block.len().min(len)).bytes(), false));
        }
        Ok(match finding(Usage::read(disk, self.extent.start, block))? {
            Ok(usage) => {
                let taken = usage.used.iter().chain(&usage.zeros).map(|extent| extent.len).sum();
                Selection { usage: Some(usage), ..with_free_space((len - taken).bytes(), true) }
            }
            Err(damage) => self.all(len, &damage, true, true),
        })
    }

    /// For bitmaps that are not trusted.
    fn all(&self, len: Sectors, reason: &Error, used_only: bool, wants_a_check: bool) -> Selection {
        let lead = match used_only {
            true => "All of the data partition is copied in spite of --used-only, because",
            false => "The source's data is copied as it is, although",
        };
        let check = match wants_a_check {
            true => " Check the copy afterwards, and never the old disk.",
            false => "",
        };
        let declined =
            FreeSpace { bytes: Bytes(0), left_out: false, obstacle: Some(reason.to_string()) };
        Selection {
            free_space: (used_only || self.superblock.is_ok()).then_some(declined),
            warning: (used_only || wants_a_check).then(|| format!("{lead} {reason}.{check}")),
            wants_a_check,
            ..self.whole(len)
        }
    }

    /// The whole partition, or the whole file system where the partition is cut to that.
    fn whole(&self, len: Sectors) -> Selection {
        let file_system = self.needs().filter(|_| len < self.extent.len);
        let all_of = |len| Usage { used: vec![Extent::new(Sectors(0), len)], zeros: Vec::new() };
        Selection { usage: file_system.map(all_of), ..Selection::default() }
    }
}
