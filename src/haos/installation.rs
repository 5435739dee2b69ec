//! A HAOS on a disk, as far as it can be made out.

use super::slots::Depth;
use super::table::Recovered;
use super::{Condition, Roster, layout};
use crate::base::tree::Tree;
use crate::base::{Readable, Result};
use crate::format::gpt::Table;
use crate::format::partitioning::Found;

pub struct Installation {
    pub found: Found,
    /// That, with the partitions whose entries were lost or wrong.
    pub table: Table,
    pub roster: Roster,
    /// The table that a repair puts in force.
    pub restored: Table,
    pub condition: Condition,
}

impl Installation {
    /// `esp` has the files of its ESP.
    pub fn read(
        disk: &dyn Readable,
        partitions: Recovered,
        esp: &Tree,
        depth: Depth,
    ) -> Result<Self> {
        let Recovered { found, table, roster } = partitions;
        let condition = Condition::read(disk, &roster, esp, depth)?;
        let restored = layout::restored(&table, &roster, condition.script.roots());
        Ok(Self { found, table, roster, restored, condition })
    }
}
