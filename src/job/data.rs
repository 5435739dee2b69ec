//! The source's data partition: how much of it a copy needs, and what it takes to make it fit.

use crate::base::{Bytes, Error, Extent, Result, Sectors, finding};
use crate::disk::Source;
use crate::format::ext4::{Superblock, Usage};
use crate::haos::{DATA, Image, Stock};
use crate::plan::FreeSpace;

const USE_A_LARGER_DISK: &str = "Use a larger disk.";

pub struct Data<'a> {
    source: &'a Source<'a>,
    extent: Extent,
    /// Or why nothing is known of the file system.
    superblock: Result<Superblock>,
}

/// What is copied of the partition.
#[derive(Default)]
pub struct Selection {
    /// `None` for all of it.
    pub usage: Option<Usage>,
    pub free_space: Option<FreeSpace>,
    pub warning: Option<String>,
}

impl<'a> Data<'a> {
    pub fn of(source: &'a Source<'a>, image: &Image) -> Result<Self> {
        let extent = image.gpt.table.named(DATA).map(|partition| partition.extent);
        let superblock = match extent {
            None => Err(Error::damage("there is none")),
            Some(_) if !source.has_quick_seeks() => {
                Err(Error::damage("it is in an xz file that can only be read from its start"))
            }
            Some(extent) => finding(Superblock::read(source, extent))?,
        };
        Ok(Self {
            source,
            extent: extent.unwrap_or(Extent::new(Sectors(0), Sectors(0))),
            superblock,
        })
    }

    pub fn stock(&self, image: &Image) -> Option<Stock> {
        self.superblock.as_ref().ok().map(|block| Stock::of(block, Some(&image.volume.tree)))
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
    pub fn select(&self, len: Sectors, used_only: bool) -> Result<Selection> {
        let whole_file_system = self.needs().filter(|_| len < self.extent.len);
        let all = whole_file_system
            .map(|len| Usage { used: vec![Extent::new(Sectors(0), len)], zeros: Vec::new() });
        let trusted = self.superblock.as_ref().map_err(Error::clone);
        let trusted = trusted.and_then(|block| block.ensure_trustworthy().map(|()| block));
        let declined = |reason: &Error| FreeSpace {
            bytes: Bytes(0),
            left_out: false,
            obstacle: Some(reason.to_string()),
        };
        if !used_only {
            let free_space = match trusted {
                Ok(block) => {
                    let bytes = block.free() + (len - block.len().min(len)).bytes();
                    Some(FreeSpace { bytes, left_out: false, obstacle: None })
                }
                Err(reason) => self.superblock.is_ok().then(|| declined(&reason)),
            };
            return Ok(Selection { usage: all, free_space, warning: None });
        }
        let usage = trusted.and_then(|block| Usage::read(self.source, self.extent.start, block));
        Ok(match finding(usage)? {
            Ok(usage) => {
                let bytes = (len
                    - usage.used.iter().chain(&usage.zeros).map(|extent| extent.len).sum())
                .bytes();
                let free_space = Some(FreeSpace { bytes, left_out: true, obstacle: None });
                Selection { usage: Some(usage), free_space, warning: None }
            }
            Err(reason) => Selection {
                usage: all,
                free_space: Some(declined(&reason)),
                warning: Some(format!(
                    "All of the data partition is copied in spite of --used-only, because {reason}.{}",
                    self.how_to_clean().unwrap_or_default()
                )),
            },
        })
    }

    /// The way out if the target has only `room` for the partition.
    pub fn how_to_fit(&self, room: Option<Sectors>) -> String {
        let (Ok(block), Some(room), true) = (&self.superblock, room, self.source.is_plain()) else {
            return USE_A_LARGER_DISK.into();
        };
        let (mib, used) = (room.0 / Sectors::MIB.0, block.len().bytes() - block.free());
        let check = self.command("e2fsck -fy", "");
        if block.len() <= room {
            return format!("Its data would fit, but is not clean. Run {check}, then try again.");
        }
        if used >= Bytes::mib(mib) {
            return format!(
                "{USE_A_LARGER_DISK} This one has {} for {used} of data.",
                room.bytes()
            );
        }
        format!(
            "{USE_A_LARGER_DISK} Or make a backup, shrink the source's data with {check} and {}, then try again.",
            self.command("resize2fs", &format!("{mib}M"))
        )
    }

    fn how_to_clean(&self) -> Option<String> {
        let is_dirty = self.superblock.as_ref().is_ok_and(|block| block.ensure_clean().is_err());
        (is_dirty && self.source.is_plain())
            .then(|| format!(" To mend that, run {}.", self.command("e2fsck -fy", "")))
    }

    fn command(&self, program: &str, rest: &str) -> String {
        self.source.name.on_partition(self.extent, program, rest)
    }
}
