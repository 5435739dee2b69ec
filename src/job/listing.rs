//! The running PC and its disks, as they bear on an installation.

use std::fmt;

use serde::Serialize;

use crate::base::text::wrap;
use crate::base::{JSON_SCHEMA, Result};
use crate::disk::{DiskName, Host, os};
use crate::haos::pc::{self, Fitness};
use crate::haos::{self, Attached, Holds};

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
    disk: Attached,
    warnings: Vec<String>,
}

/// Lists the whole disks that are attached, whether or not they can be a target.
pub fn disks() -> Result<DiskList> {
    Ok(DiskList::of(&os::host(), &haos::attached()?))
}

impl DiskList {
    pub(crate) fn of(host: &Host, disks: &[Attached]) -> Self {
        let listed = |disk: &Attached| {
            let is_another = |other: &&Attached| other.summary.path != disk.summary.path;
            let about_haos = match disk.holds {
                Holds::Haos => disks
                    .iter()
                    .filter(is_another)
                    .find(|other| other.holds == Holds::Haos)
                    .map(|other| {
                        let path = &other.summary.path;
                        format!(
                            "{path} holds a second HAOS. Boot with only one of the two attached."
                        )
                    }),
                Holds::LostHaos => Some(format!(
                    "Its partition table is lost, but a HAOS survives on it. Bring it back with {}.",
                    DiskName::new(disk.summary.path.as_ref(), disk.summary.kind).ours("repair")
                )),
                Holds::HaosRemains => Some(
                    "It has what is left of a HAOS, which haos-clover cannot bring back. A recovery \
                     tool such as TestDisk may."
                        .into(),
                ),
                Holds::HaosData => Some(
                    "It is the data disk of a HAOS. Unplug it for the first boot of a new one."
                        .into(),
                ),
                Holds::Unfinished => {
                    Some(format!("It holds a copy that was broken off. {}", haos::UNFINISHED))
                }
                Holds::Nothing | Holds::Other => None,
            };
            let warnings =
                pc::missing_driver(&disk.summary).into_iter().chain(about_haos).collect();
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
        self.disks
            .iter()
            .map(|listed| &listed.disk.summary)
            .map(|disk| (disk.path.as_str(), disk.obstacle.is_none()))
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
        for Listed { disk: Attached { summary: disk, .. }, warnings } in &self.disks {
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
