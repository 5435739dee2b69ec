//! Which partitions are HAOS's. This is the only place that decides it.
//!
//! The evidence is a partition's name; or its GUID, unless somebody has since put a volume of
//! their own there; or its place, size and content all together. Any other is a stranger's.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::filling::Filling;
use super::{GRUB_CONFIG, Role, grub};
use crate::base::{ErrorKind, Extent, Readable, Result};
use crate::format::ext4::{Sighting, Spare};
use crate::format::fat;
use crate::format::gpt::{ESP_TYPE, Partition, Table};

#[derive(Clone, Debug, Default)]
pub struct Roster(BTreeMap<Role, Partition>);

impl Roster {
    /// Nothing is read of a partition that has its name.
    pub fn of(disk: &dyn Readable, table: &Table) -> Result<Self> {
        let mut roster = Self::default();
        for (role, partition) in claims(table) {
            if roster.is_open(role, partition)
                && (partition.name == role.name() || !is_reused(disk, role, partition)?)
            {
                roster.0.insert(role, partition.clone());
            }
        }
        // Each that is found gives its neighbours a place.
        while let Some((role, partition)) = roster.next_by_likeness(disk, table)? {
            roster.0.insert(role, partition.clone());
        }
        Ok(roster)
    }

    pub fn get(&self, role: Role) -> Option<&Partition> {
        self.0.get(&role)
    }

    pub fn extent(&self, role: Role) -> Option<Extent> {
        self.get(role).map(|partition| partition.extent)
    }

    pub fn role_of(&self, partition: &Partition) -> Option<Role> {
        self.iter().find(|(_, own)| own.extent == partition.extent).map(|(role, _)| role)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Role, &Partition)> {
        self.0.iter().map(|(role, partition)| (*role, partition))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn is_open(&self, role: Role, partition: &Partition) -> bool {
        self.get(role).is_none() && self.role_of(partition).is_none()
    }

    fn next_by_likeness<'a>(
        &self,
        disk: &dyn Readable,
        table: &'a Table,
    ) -> Result<Option<(Role, &'a Partition)>> {
        for role in Role::ALL {
            for partition in table.partitions.iter().filter(|p| self.is_open(role, p)) {
                if self.is_in_its_place(role, partition)
                    && self.has_its_size(role, partition.extent, table)
                    && has_its_content(disk, role, partition)?
                    && !self.is_a_copy(disk, role, partition)?
                {
                    return Ok(Some((role, partition)));
                }
            }
        }
        Ok(None)
    }

    /// Whether the overlay or the data itself is still in its usual place, where this is not.
    fn is_a_copy(&self, disk: &dyn Readable, role: Role, partition: &Partition) -> Result<bool> {
        let usual = role.before().and_then(|before| self.extent(before)).map(Extent::end);
        let usual =
            usual.filter(|at| Role::LABELLED.contains(&role) && *at != partition.extent.start);
        let there = usual.map(|at| Sighting::at(disk, at)).transpose()?.flatten();
        Ok(there.is_some_and(|found| found.label == role.name()))
    }

    /// HAOS leaves no room between its partitions.
    fn is_in_its_place(&self, role: Role, partition: &Partition) -> bool {
        let (neighbour, extent) = (|role: Option<Role>| self.extent(role?), partition.extent);
        let abuts = neighbour(role.before()).is_some_and(|before| before.end() == extent.start)
            || neighbour(role.after()).is_some_and(|after| after.start == extent.end());
        match role {
            Role::Boot => abuts || partition.number == 1 || partition.type_guid == ESP_TYPE,
            // Alone on its disk, it is a data disk's.
            Role::Data => self.iter().any(|(_, own)| own.extent.start < extent.start),
            Role::Overlay => abuts || partition.number == role.number() || !self.is_empty(),
            _ => abuts,
        }
    }

    /// A slot's part is as large as it is in a release, or as its twin.
    fn has_its_size(&self, role: Role, extent: Extent, table: &Table) -> bool {
        let Some(twin) = role.twin() else {
            // The overlay's label tells more than its entry's length.
            return role == Role::Overlay
                || role.usual_len().is_none_or(|usual| extent.len <= usual);
        };
        let in_order = table.by_position();
        let two_away = || {
            let index = in_order.iter().position(|partition| partition.extent == extent)?;
            let index = if twin > role { index + 2 } else { index.checked_sub(2)? };
            Some(in_order.get(index)?.extent)
        };
        let twin_len = self.extent(twin).or_else(two_away).map(|twin| twin.len);
        [role.usual_len(), twin_len].contains(&Some(extent.len))
    }
}

/// Each partition that has a role's name or GUID, the strongest claim first.
fn claims(table: &Table) -> Vec<(Role, &Partition)> {
    let pairs =
        Role::ALL.into_iter().flat_map(|role| table.partitions.iter().map(move |p| (role, p)));
    let mut claims: Vec<_> =
        pairs.filter(|(role, p)| p.name == role.name() || p.guid == role.guid()).collect();
    claims.sort_by_key(|(role, p)| {
        let has_name = p.name == role.name();
        Reverse((has_name && p.guid == role.guid(), p.number == role.number(), has_name))
    });
    claims
}

/// An encrypted volume has no signature, but its owner has given its partition a name.
fn is_reused(disk: &dyn Readable, role: Role, partition: &Partition) -> Result<bool> {
    let filling = Filling::read(disk, partition.extent, role)?;
    let is_renamed = !partition.name.is_empty() && Role::named(&partition.name).is_none();
    Ok(filling.is_foreign_to(role)
        || (role.slot().is_some() && is_renamed && filling == Filling::Unknown))
}

fn has_its_content(disk: &dyn Readable, role: Role, partition: &Partition) -> Result<bool> {
    let extent = partition.extent.clipped_to(disk.size().whole_sectors());
    Ok(match Filling::read(disk, extent, role)? {
        filling if filling.is_that_of(role) => true,
        // An idle slot is zeros, but so is a partition that somebody has named and not yet used.
        filling if role.slot().is_some() || role == Role::BootState => {
            partition.name.is_empty() && filling.is_unused(disk, extent)?
        }
        filling if role == Role::Boot && filling.as_for(role).is_some() => {
            starts_haos(disk, extent)?
        }
        // `fdisk` gives a new entry no name, and offers to wipe the signature that it finds there.
        Filling::Blank | Filling::Unknown if role != Role::Boot && partition.name.is_empty() => {
            Spare::find(disk, extent)?.is_some_and(|spare| spare.of.label == role.name())
        }
        _ => false,
    })
}

/// An ESP that was made by hand has whatever label its maker gave it.
fn starts_haos(disk: &dyn Readable, volume: Extent) -> Result<bool> {
    let volume = match fat::read(disk, volume) {
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        other => other.ok(),
    };
    let file = volume.as_ref().and_then(|volume| volume.tree.file(GRUB_CONFIG));
    Ok(file.is_some_and(|file| grub::root_guids(file).contains(&Some(Role::SystemA.guid()))))
}
