//! A HAOS on a disk, as far as it can be made out.

use super::slots::Depth;
use super::{Condition, Roster, layout};
use crate::base::tree::Tree;
use crate::base::{Readable, Result};
use crate::format::gpt::Table;
use crate::format::partitioning::Found;

pub struct Installation {
    pub found: Found,
    pub roster: Roster,
    /// The table that a repair puts in force.
    pub restored: Table,
    pub condition: Condition,
}

impl Installation {
    /// `esp` has the files of its ESP.
    pub fn read(
        disk: &dyn Readable,
        found: Found,
        roster: Roster,
        esp: &Tree,
        depth: Depth,
    ) -> Result<Self> {
        let condition = Condition::read(disk, &roster, esp, depth)?;
        let restored = layout::restored(&found.table, &roster, condition.script.roots());
        Ok(Self { found, roster, restored, condition })
    }
}
