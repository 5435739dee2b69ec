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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whereabouts {
    Here,
    Moved,
    /// The disk has no data partition. People delete it once the data has moved.
    Absent,
}

impl Whereabouts {
    pub fn read(disk: &dyn Readable, roster: &Roster) -> Result<Self> {
        let Some(extent) = roster.extent(Role::Data) else { return Ok(Self::Absent) };
        let filling = Filling::read(disk, extent, Role::Data)?;
        let has_moved = filling.as_for(Role::Data).is_some_and(|found| found.label == MOVED);
        Ok(if has_moved { Self::Moved } else { Self::Here })
    }

    /// Whether HAOS can start only with a data disk.
    pub fn is_elsewhere(self) -> bool {
        self != Self::Here
    }
}
