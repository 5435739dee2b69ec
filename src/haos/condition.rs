//! What has been read of HAOS itself, for `verify` to judge and `repair` to mend.

use super::slots::Faults;
use super::{Roster, data};
use crate::base::tree::Tree;
use crate::base::{Readable, Result};

pub struct Condition {
    /// The files of its ESP.
    pub tree: Tree,
    pub faults: Faults,
    /// It needs a data disk.
    pub has_data_elsewhere: bool,
}

/// What a repair can mend of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Defect {
    Grub,
    Script,
    /// No slot can start.
    System,
    Environment,
    Cmdline,
}

impl Condition {
    pub fn read(disk: &dyn Readable, roster: &Roster, tree: &Tree) -> Result<Self> {
        let (faults, has_data_elsewhere) =
            (Faults::read(disk, roster)?, data::has_moved(disk, roster)?);
        Ok(Self { tree: tree.clone(), faults, has_data_elsewhere })
    }
}

impl Defect {
    /// Whether only another HAOS image can replace what is broken.
    pub fn needs_an_image(self) -> bool {
        matches!(self, Self::Grub | Self::Script | Self::System)
    }
}
