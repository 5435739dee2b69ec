//! A HAOS on a disk, as far as it can be made out.

use std::iter::once;

use super::filling::Filling;
use super::slots::Depth;
use super::table::Recovered;
use super::{Condition, Role, Roster, layout};
use crate::base::tree::Tree;
use crate::base::{Readable, Result};
use crate::format::gpt::{Partition, Table};
use crate::format::partitioning::Found;

pub struct Installation {
    pub found: Found,
    /// That, with the partitions whose entries were lost or wrong.
    pub table: Table,
    pub roster: Roster,
    /// The table that a repair puts in force.
    pub restored: Table,
    pub condition: Condition,
    /// Strangers' partitions that have the label by which HAOS mounts one of its own.
    pub namesakes: Vec<(Role, Partition)>,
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
        let mut namesakes = Vec::new();
        for other in table.partitions.iter().filter(|other| roster.role_of(other).is_none()) {
            for role in once(Role::Boot).chain(Role::LABELLED) {
                if Filling::read(disk, other.extent, role)?.is_mounted_as(role) {
                    namesakes.push((role, other.clone()));
                }
            }
        }
        Ok(Self { found, table, roster, restored, condition, namesakes })
    }

    /// By its number, if the disk's own table has it.
    pub fn describe(&self, partition: &Partition) -> String {
        match self.found.table.numbered(partition.number) {
            Some(_) => format!("partition {}", partition.number),
            None => format!("the volume in {}", partition.extent),
        }
    }

    pub fn namesakes_of(&self, role: Role) -> impl Iterator<Item = &Partition> {
        self.namesakes.iter().filter(move |(own, _)| *own == role).map(|(_, other)| other)
    }
}
