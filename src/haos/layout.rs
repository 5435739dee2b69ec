//! How a table whose HAOS partitions have lost their names, numbers or GUIDs gets them back.

use uuid::Uuid;

use super::{Role, Roster, Slot};
use crate::format::gpt::{Partition, Table};

/// `table` with each name, kernel number and root GUID put back. A stranger's partition keeps
/// all three. `roots` are the GUIDs that `grub.cfg` starts, by slot.
pub fn restored(table: &Table, roster: &Roster, roots: [Option<Uuid>; 2]) -> Table {
    let mut restoration = Restoration { table: table.clone(), roster };
    for role in Role::ALL {
        restoration.edit(role, |partition| partition.name = role.name().into());
    }
    for (slot, root) in Slot::ALL.into_iter().zip(roots) {
        restoration.number(slot.kernel());
        // Any other GUID is the script's fault, and would not outlast an update.
        if root == Some(slot.system().guid()) {
            restoration.guid(slot.system());
        }
    }
    restoration.table.partitions.sort_by_key(|partition| partition.number);
    restoration.table
}

struct Restoration<'a> {
    table: Table,
    roster: &'a Roster,
}

impl Restoration<'_> {
    fn edit(&mut self, role: Role, edit: impl FnOnce(&mut Partition)) {
        let extent = self.roster.extent(role);
        self.table.partitions.iter_mut().find(|p| Some(p.extent) == extent).map(edit);
    }

    fn number(&mut self, role: Role) {
        self.take_back(role, role.number(), |partition| &mut partition.number);
    }

    fn guid(&mut self, role: Role) {
        self.take_back(role, role.guid(), |partition| &mut partition.guid);
    }

    /// Gives `role` its `value`. If another of HAOS's partitions has that, the two swap.
    fn take_back<T: Copy + PartialEq>(
        &mut self,
        role: Role,
        value: T,
        field: fn(&mut Partition) -> &mut T,
    ) {
        let (mut present, mut holders) = (None, Vec::new());
        for partition in &mut self.table.partitions {
            match self.roster.role_of(partition) {
                Some(own) if own == role => present = Some(*field(partition)),
                other if *field(partition) == value => holders.push(other),
                _ => {}
            }
        }
        let (Some(present), Some(holders)) = (present, Option::<Vec<_>>::from_iter(holders)) else {
            return;
        };
        holders.into_iter().for_each(|holder| self.edit(holder, |p| *field(p) = present));
        self.edit(role, |partition| *field(partition) = value);
    }
}
