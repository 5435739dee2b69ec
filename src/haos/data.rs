//! Where HAOS's data lives. It mounts whichever attached volume has the right label.

use super::filling::Filling;
use super::{DATA, Role, Roster};
use crate::base::{Readable, Result};
use crate::disk::{self, DiskSummary};

/// The label that "Move data disk" leaves on the partition that it copied from.
pub const MOVED: &str = "hassos-data-old";
/// The label that a HAOS, at its first boot, gives the data on any other disk.
pub const DISABLED: &str = "hassos-data-dis";
/// The name of the partition on a data disk.
pub const EXTERNAL: &str = "hassos-data-external";

pub fn has_moved(disk: &dyn Readable, roster: &Roster) -> Result<bool> {
    let Some(extent) = roster.extent(Role::Data) else { return Ok(false) };
    let filling = Filling::read(disk, extent, Role::Data)?;
    Ok(filling.as_for(Role::Data).is_some_and(|found| found.label == MOVED))
}

/// Whether `disk` has any of HAOS's own partitions.
pub fn is_on(disk: &DiskSummary) -> bool {
    disk.contents.iter().flatten().any(|content| Role::named(&content.name).is_some())
}

pub fn is_data_disk(disk: &DiskSummary) -> bool {
    let mut contents = disk.contents.iter().flatten();
    !is_on(disk) && contents.any(|c| c.name == EXTERNAL || c.label.starts_with(DATA))
}

/// A sentence for each attached disk that the HAOS at `path` would mix up with its own.
/// If its data `has_moved`, it needs a data disk.
pub fn rivals(path: &std::path::Path, has_moved: bool) -> Vec<String> {
    let attached = disk::attached().unwrap_or_default();
    let others = attached.iter().filter(|other| !disk::os::same_storage(path, other.path.as_ref()));
    let warning = |other: &DiskSummary| {
        let is_live = other.contents.iter().flatten().any(|content| content.label == DATA);
        let what = match is_on(other) {
            true => "holds another HAOS",
            false if is_live && !has_moved => "is the data disk of a HAOS",
            false => return None,
        };
        Some(format!(
            "{} {what}. Unplug it before you boot: HAOS mixes the two up, and at its first \
             boot disables the other disk's data.",
            other.path
        ))
    };
    others.filter_map(warning).collect()
}
