//! The running PC and its disks, as they bear on an installation.

use std::fmt;

use serde::Serialize;

use crate::base::text::wrap;
use crate::base::{JSON_SCHEMA, Result};
use crate::disk::{self, DiskSummary, Host, os};
use crate::haos::pc::{self, Fitness};
use crate::haos::{self, data};

/// The whole disks of this machine. It displays as a report and serialises as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct DiskList {
    schema: u32,
    pc: Fitness,
    disks: Vec<Listed>,
}

#[derive(Clone, Debug, Serialize)]
struct Listed {
    #[serde(flatten)]
    disk: DiskSummary,
    warnings: Vec<String>,
}

/// Lists the whole disks that are attached, whether or not they can be a target.
pub fn disks() -> Result<DiskList> {
    Ok(DiskList::of(&os::host(), &disk::attached()?))
}

impl DiskList {
    pub(crate) fn of(host: &Host, disks: &[DiskSummary]) -> Self {
        let listed = |disk: &DiskSummary| {
            let other = disks.iter().find(|other| other.path != disk.path && haos::is_on(other));
            let rival = other.filter(|_| haos::is_on(disk)).map(|other| {
                format!(
                    "{} holds a second HAOS. Boot with only one of the two attached.",
                    other.path
                )
            });
            let data = data::is_data_disk(disk).then(|| {
                "It is the data disk of a HAOS. Unplug it for the first boot of a new one.".into()
            });
            let warnings = [pc::missing_driver(disk), rival, data].into_iter().flatten().collect();
            Listed { disk: disk.clone(), warnings }
        };
        Self {
            schema: JSON_SCHEMA,
            pc: Fitness::of(host),
            disks: disks.iter().map(listed).collect(),
        }
    }

    /// The path of each disk, and whether it can be written to.
    pub fn paths(&self) -> impl Iterator<Item = (&str, bool)> {
        self.disks.iter().map(|listed| (listed.disk.path.as_str(), listed.disk.obstacle.is_none()))
    }
}

impl fmt::Display for DiskList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        wrap(f, "This PC: ", &self.pc.headline())?;
        self.pc.needless_conversion().iter().try_for_each(|note| wrap(f, "  ", note))?;
        self.pc.warnings.iter().try_for_each(|warning| wrap(f, "  Warning: ", warning))?;
        if self.pc.warnings.is_empty() && self.pc.is_known() {
            writeln!(f, "  Its CPU and RAM are enough for Home Assistant.")?;
        }
        if self.disks.is_empty() {
            return writeln!(f, "\nNo disks were found.");
        }
        for Listed { disk, warnings } in &self.disks {
            writeln!(f)?;
            wrap(f, "", &disk.headline())?;
            disk.write_contents(f, "  ")?;
            warnings.iter().try_for_each(|warning| wrap(f, "  Warning: ", warning))?;
            match &disk.obstacle {
                Some(obstacle) => wrap(f, "  Cannot be used: ", &obstacle.to_string())?,
                None => writeln!(f, "  Can be used.")?,
            }
        }
        Ok(())
    }
}
