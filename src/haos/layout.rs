//! HAOS's partitions, and how a table that has lost their names or GUIDs gets them back.

use uuid::{Uuid, uuid};

use super::slots::SLOTS;
use super::{DATA, ESP_LABEL, OVERLAY};
use crate::base::Extent;
use crate::format::gpt::{Partition, Table};

/// From partition 1 on. Every release has the same GUIDs; updates find their way by the names.
pub const PARTITIONS: [(&str, Uuid); 8] = [
    (ESP_LABEL, uuid!("b3dd0952-733c-4c88-8cba-cab9b8b4377f")),
    ("hassos-kernel0", uuid!("26700fc6-b0bc-4ccf-9837-ea1a4cba3e65")),
    ("hassos-system0", uuid!("8d3d53e3-6d49-4c38-8349-aff6859e82fd")),
    ("hassos-kernel1", uuid!("fc02a4f0-5350-406f-93a2-56cbed636b5f")),
    ("hassos-system1", uuid!("a3ec664e-32ce-4665-95ea-7ae90ce9aa20")),
    ("hassos-bootstate", uuid!("33236519-7f32-4dff-8002-3390b62c309d")),
    (OVERLAY, uuid!("f1326040-5236-40eb-b683-aaa100a9afcf")),
    (DATA, uuid!("a52a4597-fa3a-4851-aefd-2fbe9f849079")),
];

pub fn is_partition_name(name: &str) -> bool {
    usual_guid(name).is_some()
}

pub fn is_ours(partition: &Partition) -> bool {
    PARTITIONS.iter().any(|(name, guid)| partition.name == *name || partition.guid == *guid)
}

pub fn usual_guid(name: &str) -> Option<Uuid> {
    PARTITIONS.iter().find(|(known, _)| *known == name).map(|(_, guid)| *guid)
}

/// `table` with each name, kernel number and root GUID put back that is beyond doubt.
/// `roots` are the GUIDs that `grub.cfg` starts, by slot.
pub fn restored(table: &Table, roots: [Option<Uuid>; 2]) -> Table {
    let mut table = table.clone();
    restore_names(&mut table);
    restore_numbers(&mut table);
    restore_roots(&mut table, roots);
    table
}

fn restore_names(table: &mut Table) {
    let known_by_guid = |p: &Partition| PARTITIONS.iter().any(|(_, guid)| p.guid == *guid);
    for ((name, guid), number) in PARTITIONS.into_iter().zip(1..) {
        if table.named(name).is_some() {
            continue;
        }
        let is_spare = |p: &&Partition| {
            let namesakes = table.partitions.iter().filter(|other| other.name == p.name);
            !is_partition_name(&p.name) || namesakes.count() > 1
        };
        let by_guid = table.partitions.iter().find(|p| p.guid == guid);
        // With both lost, it must have the usual number and the usual place.
        let in_its_place = table.by_position().get(number as usize - 1).copied();
        let by_place = in_its_place.filter(|p| p.number == number && !known_by_guid(p));
        let found = by_guid.or(by_place).filter(is_spare).map(|p| p.number);
        for partition in table.partitions.iter_mut().filter(|p| Some(p.number) == found) {
            partition.name = name.into();
        }
    }
}

fn restore_numbers(table: &mut Table) {
    for slot in SLOTS {
        let Some(now) = table.named(slot.kernel).map(|p| p.number) else { continue };
        for partition in &mut table.partitions {
            if partition.number == now {
                partition.number = slot.kernel_number;
            } else if partition.number == slot.kernel_number {
                partition.number = now;
            }
        }
    }
    table.partitions.sort_by_key(|partition| partition.number);
}

fn restore_roots(table: &mut Table, roots: [Option<Uuid>; 2]) {
    let is_system = |p: &Partition| SLOTS.iter().any(|slot| slot.system == p.name);
    for (slot, root) in SLOTS.into_iter().zip(roots) {
        // Any other GUID is the script's fault, and would not outlast an update.
        let Some(root) = root.filter(|root| usual_guid(slot.system) == Some(*root)) else {
            continue;
        };
        if !table.partitions.iter().any(|p| p.guid == root && !is_system(p)) {
            table
                .partitions
                .iter_mut()
                .filter(|p| p.name == slot.system)
                .for_each(|p| p.guid = root);
        }
    }
}

/// Where partition `number` lay before it was deleted: HAOS leaves no room between them.
pub fn vacancy(table: &Table, number: u32) -> Option<Extent> {
    let by_name = |number: u32| table.named(PARTITIONS.get(number.checked_sub(1)? as usize)?.0);
    let start = by_name(number - 1)?.extent.end();
    let next = table.by_position().into_iter().find(|p| p.extent.start >= start);
    let is_bounded = next == by_name(number + 1) || number as usize == PARTITIONS.len();
    let hole = Extent::between(start, next.map_or(table.backup().start, |p| p.extent.start));
    (is_bounded && hole.len.0 > 0 && table.numbered(number).is_none()).then_some(hole)
}
