//! Describes disks so that a person can recognise theirs.

use std::fmt;
use std::path::Path;

use serde::{Serialize, Serializer};

use super::{FileDisk, os};
use crate::base::text::{hang, printable};
use crate::base::{Bytes, Error, Extent, JSON_SCHEMA, Readable, Result, Sectors};
use crate::format::mbr::Mbr;
use crate::format::{gpt, magic};

/// The whole disks of this machine. It displays as a report and serialises as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct DiskList {
    schema: u32,
    pub(crate) disks: Vec<DiskSummary>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Device,
    File,
    NewFile,
}

#[derive(Clone, Debug, Serialize)]
pub struct DiskSummary {
    pub path: String,
    pub kind: Kind,
    #[serde(rename = "bytes")]
    pub size: Bytes,
    pub model: Option<String>,
    pub serial: Option<String>,
    pub bus: Option<&'static str>,
    /// `None` if the disk could not be read.
    pub contents: Option<Vec<Content>>,
    /// Why it cannot be written to.
    #[serde(rename = "unusable", serialize_with = "cause_only")]
    pub obstacle: Option<Error>,
}

/// A partition, or a file system that fills a disk with no table.
#[derive(Clone, Debug, Serialize)]
pub struct Content {
    pub number: Option<u32>,
    #[serde(rename = "bytes")]
    pub size: Bytes,
    pub name: String,
    pub file_system: Option<&'static str>,
    pub label: String,
}

/// Lists the whole disks that are attached, whether or not they can be a target.
pub fn disks() -> Result<DiskList> {
    let mut disks = os::attached_disks()?;
    for disk in &mut disks {
        disk.contents = FileDisk::open(Path::new(&disk.path)).ok().map(|file| survey(&file));
    }
    Ok(DiskList { schema: JSON_SCHEMA, disks })
}

/// What is on a disk, as far as can be told.
pub fn survey(disk: &dyn Readable) -> Vec<Content> {
    let content = |number, extent: Extent, name: &str| {
        let head = Extent::new(extent.start, extent.len.min(magic::FILE_SYSTEM_HEAD));
        let found = disk.read_extent(head).ok().and_then(|head| magic::file_system(&head));
        let (file_system, label) = found.unzip();
        let (size, name) = (extent.len.bytes(), printable(name));
        Content { number, size, name, file_system, label: label.unwrap_or_default() }
    };
    let mbr = disk.read_sector(Sectors(0)).ok().and_then(|sector| Mbr::parse(&sector));
    // Repartitioning with an MBR often leaves a stale GPT backup behind.
    let plain_mbr = mbr.filter(|mbr| mbr.protective_entry().is_none() && !mbr.entries.is_empty());
    let whole = content(None, Extent::new(Sectors(0), disk.size().whole_sectors()), "");
    match (plain_mbr, gpt::read(disk)) {
        (None, Ok(found)) if found.primary.is_ok() || whole.file_system.is_none() => {
            let partitions = found.table.partitions.iter();
            partitions.map(|p| content(Some(p.number), p.extent, &p.name)).collect()
        }
        _ if whole.file_system.is_some() => vec![whole],
        (Some(mbr), _) => {
            mbr.entries.iter().zip(1..).map(|(e, n)| content(Some(n), e.extent, "")).collect()
        }
        _ => Vec::new(),
    }
}

impl DiskSummary {
    pub fn of_file(path: &Path, kind: Kind, size: Bytes) -> Self {
        let path = printable(path.display());
        let (model, serial, bus, contents, obstacle) = (None, None, None, None, None);
        Self { path, kind, size, model, serial, bus, contents, obstacle }
    }

    pub fn headline(&self) -> String {
        let facts = match self.kind {
            Kind::NewFile => vec![Some("a new file".into())],
            Kind::File => vec![Some(format!("an existing file of {}", self.size))],
            Kind::Device => vec![
                self.model.clone(),
                self.serial.as_ref().map(|serial| format!("serial {serial}")),
                Some(self.size.as_sold()),
                self.bus.map(String::from),
            ],
        };
        format!("{}: {}", self.path, facts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }

    /// One line for each thing on the disk.
    pub fn write_contents(&self, f: &mut impl fmt::Write, indent: &str) -> fmt::Result {
        let Some(contents) = &self.contents else {
            return writeln!(f, "{indent}(what is on it cannot be read; try sudo)");
        };
        if contents.is_empty() {
            writeln!(f, "{indent}(no partition or file system that haos-clover knows)")?;
        }
        for content in contents {
            let number = content.number.map_or("-".into(), |number| number.to_string());
            let has_own_label = !content.label.is_empty() && content.label != content.name;
            let label = has_own_label.then(|| format!("label \"{}\"", content.label));
            let facts = [Some(content.name.as_str()), content.file_system, label.as_deref()];
            let facts: Vec<&str> = facts.into_iter().flatten().filter(|s| !s.is_empty()).collect();
            let lead = format!("{indent}{number:>2} {:>10}  ", content.size);
            hang(f, &lead, &if facts.is_empty() { "unknown".into() } else { facts.join(", ") })?;
        }
        Ok(())
    }
}

impl fmt::Display for DiskList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.disks.is_empty() {
            return writeln!(f, "No disks were found.");
        }
        for (index, disk) in self.disks.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            hang(f, "", &disk.headline())?;
            disk.write_contents(f, "  ")?;
            match &disk.obstacle {
                Some(obstacle) => hang(f, "  Cannot be used: ", &obstacle.to_string())?,
                None => writeln!(f, "  Can be used.")?,
            }
        }
        Ok(())
    }
}

fn cause_only<S: Serializer>(error: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(Error::to_string).serialize(serializer)
}
