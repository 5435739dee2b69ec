//! Describes disks so that a person can recognise theirs.

use std::fmt;
use std::path::Path;

use serde::{Serialize, Serializer};

use super::{FileDisk, Holding, os, survey};
use crate::base::text::{printable, wrap};
use crate::base::{Bytes, Error, Result};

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
    /// Whether it is built into the running PC, and so likely to boot there.
    #[serde(rename = "internal")]
    pub is_internal: bool,
    /// The driver of its controller.
    pub driver: Option<String>,
    /// `None` if the disk could not be read.
    pub contents: Option<Vec<Holding>>,
    /// Why it cannot be written to.
    #[serde(rename = "unusable", serialize_with = "cause_only")]
    pub obstacle: Option<Error>,
}

/// Lists the whole disks that are attached, whether or not they can be a target.
pub fn attached() -> Result<Vec<DiskSummary>> {
    let mut disks = os::attached_disks()?;
    for disk in &mut disks {
        // Without the right to open it, a disk is still worth listing.
        match FileDisk::open(Path::new(&disk.path)).map(|file| survey(&file)) {
            Ok(Ok(contents)) => disk.contents = Some(contents),
            Ok(Err(failed_read)) => drop(disk.obstacle.get_or_insert(failed_read)),
            Err(_) => {}
        }
    }
    Ok(disks)
}

impl DiskSummary {
    pub fn of_file(path: &Path, kind: Kind, size: Bytes) -> Self {
        let path = printable(path.display());
        let (model, serial, bus, is_internal, driver, contents, obstacle) = Default::default();
        Self { path, kind, size, model, serial, bus, is_internal, driver, contents, obstacle }
    }

    pub fn is_nvme(&self) -> bool {
        self.bus == Some("NVMe")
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

    /// Without the `/dev/`, for where nobody types a command.
    pub fn short_headline(&self) -> String {
        self.headline().trim_start_matches("/dev/").into()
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
            let also = (!content.also.is_empty())
                .then(|| format!("also marked {}", content.also.join(" and ")));
            let facts = [
                Some(content.name.as_str()),
                content.file_system,
                label.as_deref(),
                also.as_deref(),
            ];
            let facts: Vec<&str> = facts.into_iter().flatten().filter(|s| !s.is_empty()).collect();
            let lead = format!("{indent}{number:>2} {:>10}  ", content.size);
            wrap(f, &lead, &if facts.is_empty() { "unknown".into() } else { facts.join(", ") })?;
        }
        Ok(())
    }
}

fn cause_only<S: Serializer>(error: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(Error::to_string).serialize(serializer)
}
