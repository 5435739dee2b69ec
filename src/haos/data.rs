//! Where HAOS's data lives. It mounts whichever attached volume has the right label.

use super::filling::Filling;
use super::first_boot::{self, Past};
use super::{Role, Roster};
use crate::base::tree::Tree;
use crate::base::{Readable, Result};
use crate::format::ext4::{self, History, Sighting};

/// The label that "Move data disk" leaves on the partition that it copied from.
pub const MOVED: &str = "hassos-data-old";
/// The label that a HAOS, at its first boot, gives the data on any other disk.
pub const DISABLED: &str = "hassos-data-dis";
/// The name of the partition on a data disk.
pub const EXTERNAL: &str = "hassos-data-external";
/// Where HAOS mounts it.
pub const DATA_FOLDER: &str = "/mnt/data";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whereabouts {
    Here,
    Moved,
    /// The disk has no data partition. People delete, wipe or reuse it once the data has moved.
    Absent,
    /// It has none, and has never run, so the data cannot have moved.
    Lost,
}

impl Whereabouts {
    pub fn read(disk: &dyn Readable, roster: &Roster, esp: &Tree) -> Result<Self> {
        // A flash that was broken off leaves a new ESP in front of a used overlay.
        let is_as_flashed = || -> Result<bool> {
            Ok(first_boot::is_yet_to_come(esp)
                && Past::of(Some(disk), roster, esp)? != Past::Certain)
        };
        let Some(extent) = roster.extent(Role::Data) else {
            return Ok(if is_as_flashed()? { Self::Lost } else { Self::Absent });
        };
        let filling = Filling::read(disk, extent, Role::Data)?;
        let is_given_up = match filling {
            Filling::Volume(_) => filling.is_foreign_to(Role::Data),
            _ => !ext4::has_a_spare(disk, extent)?,
        };
        if is_given_up && !is_as_flashed()? {
            return Ok(Self::Absent);
        }
        let has_moved = filling.as_for(Role::Data).is_some_and(|found| found.label == MOVED);
        Ok(if has_moved { Self::Moved } else { Self::Here })
    }

    /// Whether HAOS can start only with a data disk.
    pub fn is_elsewhere(self) -> bool {
        matches!(self, Self::Moved | Self::Absent)
    }
}

/// Whether HAOS would mount its data from this disk.
pub fn is_live(disk: &dyn Readable, roster: &Roster) -> Result<bool> {
    let Some(extent) = roster.extent(Role::Data) else { return Ok(false) };
    Ok(Filling::read(disk, extent, Role::Data)?.is_mounted_as(Role::Data))
}

/// Of volumes with one label, in the order of their places, the one that HAOS used last.
pub fn likeliest(sightings: &[Sighting]) -> Option<&Sighting> {
    let age = |found: &Sighting| (found.history.mounted, found.history.written, found.extent.start);
    let is_whole = |found: &&Sighting| {
        !sightings
            .iter()
            .any(|other| other.extent.overlaps(found.extent) && age(other) > age(found))
    };
    let mut whole = sightings.iter().filter(is_whole);
    match whole.clone().any(|found| was_mounted_by_hand(&found.history)) {
        // Then the times tell nothing.
        true => whole.next(),
        // Of two that are alike, the first is what a move has left behind.
        false => {
            let first = &whole.clone().next()?.history;
            whole.max_by_key(|found| (found.history.last_use(), found.history == *first))
        }
    }
}

fn was_mounted_by_hand(History { mounted_on, .. }: &History) -> bool {
    let is_in = |folders: &[&str]| folders.iter().any(|folder| mounted_on.starts_with(folder));
    is_in(&["/media", "/run/media", "/mnt", "/tmp", "/home"])
        && !is_in(&[DATA_FOLDER, "/mnt/overlay"])
}
