//! Somebody's volumes behind HAOS's partitions that have lost their entries. HAOS would grow its
//! data over them at its next boot.

use uuid::Uuid;

use super::{Role, Roster, lost};
use crate::base::storage::is_zero;
use crate::base::{Extent, Readable, Result, Sectors, finding};
use crate::format::ext4::Sighting;
use crate::format::fat::BootSector;
use crate::format::gpt::{self, BASIC_DATA_TYPE, LINUX_TYPE, Partition, Table};
use crate::format::partitioning::Found;
use crate::format::signature;

/// Gives them entries in `table`, which is what could be made of `found`. Returns the room of one
/// whose length nothing tells.
pub fn enter(
    disk: &dyn Readable,
    found: &Found,
    table: &mut Table,
    roster: &Roster,
) -> Result<Option<Extent>> {
    let len = disk.size().whole_sectors();
    for partition in of_the_former_table(disk, table)? {
        add(table, partition, len);
    }
    // Behind data that has kept its entry lies whatever the disk held before it was flashed.
    let is_from_nothing = found.table.partitions.is_empty();
    let is_due = is_from_nothing || found.primary.is_err() || has_a_new_data_entry(found, roster);
    let last_own = roster.iter().map(|(_, own)| own.extent.end()).max().filter(|_| is_due);
    let Some(last_own) = last_own else { return Ok(None) };
    let damaged_data = lost::remains_of_the_data(disk, table, roster)?;
    let overlay = roster.extent(Role::Overlay).map(Extent::end).filter(|end| *end < last_own);
    let data = roster.extent(Role::Data).map_or(last_own, |data| data.start);
    let before_the_data = overlay.map(|end| Extent::between(end, data.max(end)));
    if let Some(room) = before_the_data {
        enter_all_in(disk, table, room)?;
    }
    let behind = damaged_data.map_or(last_own, Extent::end);
    let unmeasured = enter_all_in(disk, table, Extent::between(behind, len))?;
    Ok(unmeasured.filter(|_| is_from_nothing).map(|at| Extent::between(at, len)))
}

/// Stops at a volume that does not tell its length, and returns where that starts.
fn enter_all_in(disk: &dyn Readable, table: &mut Table, room: Extent) -> Result<Option<Sectors>> {
    let mut from = room.start;
    while let Some(at) = next_volume(disk, table, Extent::between(from, room.end().max(from)))? {
        let Some(partition) = entry_for_the_volume_at(disk, at, table)? else {
            return Ok(Some(at));
        };
        from = partition.extent.end().max(at + Sectors(1));
        add(table, partition, disk.size().whole_sectors());
    }
    Ok(None)
}

/// Whether the data is not where, or as long as, the table that was `found` has it.
pub fn has_a_new_data_entry(found: &Found, roster: &Roster) -> bool {
    roster
        .extent(Role::Data)
        .is_some_and(|data| found.table.partitions.iter().all(|p| p.extent != data))
}

/// An image that is flashed over a HAOS, if only for a moment, replaces the primary table and
/// leaves the backup at the disk's end.
fn of_the_former_table(disk: &dyn Readable, table: &Table) -> Result<Vec<Partition>> {
    let last = disk.size().whole_sectors() - Sectors(1);
    let Ok(former) = finding(gpt::read_copy(disk, last))? else { return Ok(Vec::new()) };
    if former.table == *table || former.table.check().is_err() {
        return Ok(Vec::new());
    }
    let roster = Roster::of(disk, &former.table)?;
    let mut strangers = Vec::new();
    for partition in &former.table.partitions {
        let is_behind = roster.iter().all(|(_, own)| own.extent.start < partition.extent.start);
        if is_behind && !roster.is_empty() && is_in_use(disk, partition.extent)? {
            strangers.push(partition.clone());
        }
    }
    Ok(strangers)
}

fn is_in_use(disk: &dyn Readable, extent: Extent) -> Result<bool> {
    let start = Extent::new(extent.start, extent.len.min(Sectors::MIB));
    Ok(finding(disk.read_extent(start))?.is_ok_and(|bytes| !is_zero(&bytes)))
}

fn next_volume(disk: &dyn Readable, table: &Table, room: Extent) -> Result<Option<Sectors>> {
    let (from, len) = (room.start, room.end());
    // Partitioning tools align to a MiB, or else to what the partitions before are aligned to.
    let close_by =
        (from.0..(from + Sectors::MIB).min(len).0).filter(|at| at % 8 == 0 || at - from.0 < 64);
    for at in close_by.map(Sectors).chain(lost::places_from(from + Sectors::MIB, len)) {
        let is_listed =
            table.partitions.iter().any(|p| p.extent.overlaps(Extent::new(at, Sectors(1))));
        if !is_listed && !signature::at_start(disk, Extent::between(at, len))?.is_empty() {
            return Ok(Some(at));
        }
    }
    Ok(None)
}

/// If it is of a kind that tells its length.
fn entry_for_the_volume_at(
    disk: &dyn Readable,
    at: Sectors,
    table: &Table,
) -> Result<Option<Partition>> {
    let boot = BootSector(disk.read_sector(at)?);
    let (extent, name, type_guid) = match (Sighting::at(disk, at)?, boot.geometry(at)) {
        (Some(Sighting { extent, label, .. }), _) => (extent, label, LINUX_TYPE),
        (None, Ok(fat)) => (fat.volume, boot.label(), BASIC_DATA_TYPE),
        (None, Err(_)) => return Ok(None),
    };
    // A copy of one of HAOS's volumes, or what a move has left behind, must not take its name.
    let name = if Role::named(&name).is_some() { "copy".into() } else { name };
    // The same for the same disk, so that a dry run shows the very plan.
    let guid = Uuid::from_u128(table.disk_guid.as_u128() ^ u128::from(at.0));
    Ok(Some(Partition { number: 0, type_guid, guid, extent, attributes: 0, name }))
}

/// Unless its room is taken.
fn add(table: &mut Table, partition: Partition, len: Sectors) {
    let number = table.free_number(partition.number.max(Role::FIRST_SPARE)..);
    if let Some(grown) = table.with(Partition { number, ..partition }, len) {
        *table = grown;
    }
}
