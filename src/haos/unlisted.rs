//! Somebody's volumes behind HAOS's partitions that have lost their entries. HAOS would grow its
//! data over them at its next boot.

use uuid::Uuid;

use super::{Role, Roster, data, former, lost, places};
use crate::base::storage::is_zero;
use crate::base::{Extent, Readable, Result, Sectors, finding};
use crate::format::ext4::Sighting;
use crate::format::gpt::{BASIC_DATA_TYPE, LINUX_TYPE, Partition, Table};
use crate::format::mbr::Mbr;
use crate::format::partitioning::Found;
use crate::format::signature::{self, Signature};

pub const COPY: &str = "copy";
/// An entry has room for this many, even if each takes two units of UTF-16.
const NAME_CHARACTERS: usize = 18;

/// A volume that is there, and can be given no entry.
#[derive(Clone, Debug)]
pub enum Unentered {
    /// Nothing tells its length. It lies somewhere in this room.
    Unmeasured(Extent),
    /// The backup table lists it, where the primary has something else.
    Disputed(Partition),
    /// Only the MBR lists it, in a place that a GPT cannot give it.
    InTheMbr(Extent),
    /// It was made in the room of the data's file system, after HAOS last used that.
    InTheData(Extent),
}

/// Gives them entries in `table`, which is what could be made of `found`.
pub fn enter(
    disk: &dyn Readable,
    found: &Found,
    table: &mut Table,
    roster: &Roster,
) -> Result<Option<Unentered>> {
    let len = disk.size().whole_sectors();
    for partition in of_the_former_table(disk, table, roster)? {
        if !add(disk, table, partition.clone())? && is_shut_out(disk, table, &partition)? {
            return Ok(Some(Unentered::Disputed(partition)));
        }
    }
    for partition in of_the_mbr(disk, table, roster)? {
        if is_shut_out(disk, table, &partition)? && !add(disk, table, partition.clone())? {
            return Ok(Some(Unentered::InTheMbr(partition.extent)));
        }
    }
    // An entry from before the data was shrunk covers whatever was put behind it.
    if let Some(data) = roster.extent(Role::Data)
        && let Some(volume) = signature::measure(disk, data.start)?
    {
        enter_all_in(disk, table, Extent::between(volume.end(), data.end()), Some(data.start))?;
    }
    if let Some((entry, own)) = newly_entered_data(disk, found, roster)? {
        if let Some(heir) = heir_of_moved_data(disk, &own, entry)? {
            table.partitions.retain(|partition| partition.extent != entry);
            enter_all_in(disk, table, Extent::between(heir, entry.end()), None)?;
        } else if let Some(extent) = newer_within(disk, &own)? {
            return Ok(Some(Unentered::InTheData(extent)));
        }
    }
    // Behind data that has kept its entry lies whatever the disk held before it was flashed.
    let is_from_nothing = found.table.partitions.is_empty();
    let is_due = is_from_nothing || found.primary.is_err() || has_a_new_data_entry(found, roster);
    let last_own = roster.iter().map(|(_, own)| own.extent.end()).max().filter(|_| is_due);
    let Some(last_own) = last_own else { return Ok(None) };
    let damaged_data = lost::remains_of_the_data(disk, table, roster)?;
    let overlay = roster.extent(Role::Overlay).map(Extent::end).filter(|end| *end < last_own);
    let data = roster.extent(Role::Data).map_or(last_own, |data| data.start);
    if let Some(end) = overlay {
        enter_all_in(disk, table, Extent::between(end, data), None)?;
    }
    let behind = Extent::between(damaged_data.map_or(last_own, Extent::end), len);
    let unmeasured = enter_all_in(disk, table, behind, None)?.filter(|_| is_from_nothing);
    Ok(unmeasured.map(|at| Unentered::Unmeasured(Extent::between(at, len))))
}

/// The data's entry, if it was given that anew, and the ext4 at its start.
fn newly_entered_data(
    disk: &dyn Readable,
    found: &Found,
    roster: &Roster,
) -> Result<Option<(Extent, Sighting)>> {
    let entry = roster.extent(Role::Data).filter(|_| has_a_new_data_entry(found, roster));
    Ok(entry.zip(entry.map(|entry| Sighting::at(disk, entry.start)).transpose()?.flatten()))
}

/// Data that was moved to another disk may have been deleted since. Returns the start of a volume
/// that has been put in its `room`.
fn heir_of_moved_data(
    disk: &dyn Readable,
    own: &Sighting,
    room: Extent,
) -> Result<Option<Sectors>> {
    if own.label != data::MOVED {
        return Ok(None);
    }
    for at in places::places_from(disk, room.start + Sectors::MIB, room.end()) {
        let is_a_leftover = Sighting::at(disk, at)?.is_some_and(|other| {
            other.history.written < own.history.written || Role::named(&other.label).is_some()
        });
        if !is_a_leftover && signature::measure(disk, at)?.is_some() {
            return Ok(Some(at));
        }
    }
    Ok(None)
}

/// As when only the data's entry was shortened, to make room. Only ext4 tells its age.
fn newer_within(disk: &dyn Readable, own: &Sighting) -> Result<Option<Extent>> {
    for at in places::places_from(disk, own.extent.start + Sectors::MIB, own.extent.end()) {
        let is_newer = |other: &Sighting| {
            other.history.written > own.history.written && Role::named(&other.label).is_none()
        };
        if let Some(other) = Sighting::at(disk, at)?.filter(is_newer) {
            return Ok(Some(other.extent));
        }
    }
    Ok(None)
}

/// Stops at a volume that does not tell its length, and returns where that starts. The entry that
/// starts at `within` is looked into.
fn enter_all_in(
    disk: &dyn Readable,
    table: &mut Table,
    mut room: Extent,
    within: Option<Sectors>,
) -> Result<Option<Sectors>> {
    let others = table.partitions.iter().map(|partition| partition.extent);
    let listed = Vec::from_iter(others.filter(|extent| Some(extent.start) != within));
    while let Some(at) = next_volume(disk, &listed, room)? {
        let Some(partition) = entry_for_the_volume_at(disk, at, table)? else {
            return Ok(Some(at));
        };
        room = Extent::between(partition.extent.end().max(at + Sectors(1)), room.end());
        add(disk, table, partition)?;
    }
    Ok(None)
}

/// Whether it still holds a volume, which no entry of `table` leads to and no other has overgrown.
fn is_shut_out(disk: &dyn Readable, table: &Table, partition: &Partition) -> Result<bool> {
    let start = partition.extent.start;
    for other in table.partitions.iter().filter(|other| other.extent.contains(start)) {
        let volume = signature::measure(disk, other.extent.start)?;
        if other.extent.start == start || volume.is_some_and(|volume| volume.contains(start)) {
            return Ok(false);
        }
    }
    Ok(!signature::at_start(disk, partition.extent)?.is_empty())
}

/// Whether the data is not where, or as long as, the table that was `found` has it.
pub fn has_a_new_data_entry(found: &Found, roster: &Roster) -> bool {
    roster
        .extent(Role::Data)
        .is_some_and(|data| found.table.partitions.iter().all(|p| p.extent != data))
}

/// An image that is flashed over a HAOS, if only for a moment, replaces the primary table and
/// leaves the backup at the disk's end. So does whoever puts back a disk's saved first sectors.
fn of_the_former_table(disk: &dyn Readable, table: &Table, own: &Roster) -> Result<Vec<Partition>> {
    let Some((former, roster)) = former::read(disk, table)? else { return Ok(Vec::new()) };
    let mut strangers = Vec::new();
    for partition in &former.partitions {
        let is_behind = roster.iter().all(|(_, own)| own.extent.start < partition.extent.start);
        let is_ours_now = own.iter().any(|(_, own)| own.extent.start == partition.extent.start);
        if is_behind && !is_ours_now && is_in_use(disk, partition.extent)? {
            strangers.push(partition.clone());
        }
    }
    Ok(strangers)
}

/// A system that takes a hybrid MBR for the disk's table enters its new volumes only there.
fn of_the_mbr(disk: &dyn Readable, table: &Table, own: &Roster) -> Result<Vec<Partition>> {
    let mbr =
        Mbr::parse(&disk.read_sector(Sectors(0))?).filter(|mbr| mbr.protective_entry().is_some());
    let mut strangers = Vec::new();
    for extent in mbr.iter().flat_map(Mbr::partitions).map(|entry| entry.extent) {
        let is_behind = own.iter().all(|(_, own)| own.extent.start < extent.start);
        if is_behind && extent.end() <= disk.size().whole_sectors() {
            strangers.extend(entry_for(disk, extent, table)?);
        }
    }
    Ok(strangers)
}

fn is_in_use(disk: &dyn Readable, extent: Extent) -> Result<bool> {
    let start = Extent::new(extent.start, extent.len.min(Sectors::MIB));
    Ok(finding(disk.read_extent(start))?.is_ok_and(|bytes| !is_zero(&bytes)))
}

fn next_volume(disk: &dyn Readable, listed: &[Extent], room: Extent) -> Result<Option<Sectors>> {
    let (from, len) = (room.start, room.end());
    // Partitioning tools align to a MiB, or else to what the partitions before are aligned to.
    let close_by =
        (from.0..(from + Sectors::MIB).min(len).0).filter(|at| at % 8 == 0 || at - from.0 < 64);
    for at in close_by.map(Sectors).chain(places::places_from(disk, from + Sectors::MIB, len)) {
        let is_listed = listed.iter().any(|extent| extent.contains(at));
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
    signature::measure(disk, at)?.map_or(Ok(None), |extent| entry_for(disk, extent, table))
}

/// If a volume starts there.
fn entry_for(disk: &dyn Readable, extent: Extent, table: &Table) -> Result<Option<Partition>> {
    let Some(Signature { name: kind, label: name }) =
        signature::at_start(disk, extent)?.into_iter().next()
    else {
        return Ok(None);
    };
    let type_guid = if kind == "ext" { LINUX_TYPE } else { BASIC_DATA_TYPE };
    // A copy of one of HAOS's volumes, or what a move has left behind, must not take its name.
    let name = if Role::named(&name).is_some() {
        COPY.into()
    } else {
        name.chars().take(NAME_CHARACTERS).collect()
    };
    // The same for the same disk, so that a dry run shows the very plan.
    let guid = Uuid::from_u128(table.disk_guid.as_u128() ^ u128::from(extent.start.0));
    Ok(Some(Partition { number: 0, type_guid, guid, extent, attributes: 0, name }))
}

/// Returns false if its room is taken. A shorter entry for the same volume gives way, and so does
/// the end of one that is longer than its own.
fn add(disk: &dyn Readable, table: &mut Table, mut partition: Partition) -> Result<bool> {
    let (mut cut, extent) = (table.clone(), partition.extent);
    partition.number = table.free_number(partition.number.max(Role::FIRST_SPARE)..);
    for other in cut.partitions.iter_mut().filter(|other| other.extent.overlaps(extent)) {
        if other.extent.start == extent.start && other.extent.len < extent.len {
            partition = Partition { extent, ..other.clone() };
        } else if signature::measure(disk, other.extent.start)?
            .is_some_and(|own| own.end() <= extent.start)
        {
            other.extent = other.extent.clipped_to(extent.start);
        }
    }
    Ok(cut.with(partition, disk.size().whole_sectors()).map(|grown| *table = grown).is_some())
}
