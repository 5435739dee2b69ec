//! Where HAOS's data lives. It mounts whichever attached volume has the right label.

use super::filling::Filling;
use super::{Role, Roster};
use crate::base::{Readable, Result};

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
