//! A HAOS on a disk that has lost its partition table, and that nothing else has claimed since.

use uuid::Uuid;

use super::filling::Filling;
use super::lost::{self, Reach};
use super::{DATA, Role, Roster, places};
use crate::base::error::or_nothing;
use crate::base::{Error, Extent, Readable, Result, Sectors};
use crate::format::ext4::{Sighting, Spare};
use crate::format::gpt::{self, PRIMARY_ENTRIES, Table};
use crate::format::magic::{self, Format};
use crate::format::partitioning::{self, Announcement, Dispute, Found, Partitioning};
use crate::format::{remains, signature};

/// The table that was lost, or an empty one in which [`lost::find`] finds HAOS. `None` also for
/// a disk whose table is in force.
pub fn find(disk: &dyn Readable) -> Result<Option<Found>> {
    or_nothing(search(disk))
}

fn search(disk: &dyn Readable) -> Result<Option<Found>> {
    let whole = Extent::new(Sectors(0), disk.size().whole_sectors());
    // Looking at the end of a packed file can mean unpacking all of it.
    if magic::identify(&disk.read_head()?).is_some() {
        return Ok(None);
    }
    let (tables, may_start_afresh) = match partitioning::read(disk)? {
        // As a system leaves it that was asked to "initialise" the disk.
        Partitioning::Gpt(found) if found.table.partitions.is_empty() => {
            return Ok(can_be_rebuilt(disk, &found.table)?.then_some(found));
        }
        Partitioning::DisputedGpt(Dispute { backups, .. }) if backups.len() == 1 => {
            let newer = remains::newer_than(disk, &backups[0])?;
            (Vec::from_iter(newer.into_iter().chain(backups)), false)
        }
        Partitioning::LostGpt(_) | Partitioning::None => {
            if !signature::at_start(disk, whole)?.is_empty()
                || partitioning::orphaned_gpt(disk)?.is_some()
                || gpt::has_a_strange_shape(disk)?
            {
                return Ok(None);
            }
            (remains::tables(disk)?, true)
        }
        _ => return Ok(None),
    };
    let found = |mut table: Table| {
        if table.disk_guid.is_nil() {
            table.disk_guid = Uuid::from_u64_pair(u64::from_be_bytes(*b"haos-clv"), whole.len.0);
        }
        let (primary, overhangs) = (Err(Error::damage("it is lost")), table.disk_len > whole.len);
        Found { table, primary, announcement: Announcement::Missing, overhangs }
    };
    if let Some(table) = first_borne_out(disk, tables)? {
        return Ok(Some(found(table)));
    }
    let empty = empty_table(disk);
    Ok((may_start_afresh && can_be_rebuilt(disk, &empty)?).then(|| found(empty)))
}

fn empty_table(disk: &dyn Readable) -> Table {
    let disk_len = disk.size().whole_sectors();
    Table { first_usable: PRIMARY_ENTRIES.end(), disk_len, ..Table::default() }
}

fn first_borne_out(disk: &dyn Readable, tables: Vec<Table>) -> Result<Option<Table>> {
    for table in tables {
        if is_borne_out(disk, &table)? {
            return Ok(Some(table));
        }
    }
    Ok(None)
}

/// Whether the disk holds what `table` says, and so is not of a later use than that.
fn is_borne_out(disk: &dyn Readable, table: &Table) -> Result<bool> {
    if table.check().is_err() || table.needed_len() > disk.size().whole_sectors() {
        return Ok(false);
    }
    let roster = Roster::of(disk, table)?;
    let mut has_data = false;
    for (role, partition) in roster.iter() {
        let filling = Filling::read(disk, partition.extent, role)?;
        if role == Role::Boot && filling.as_for(role).is_none() && filling.is_foreign_to(role) {
            return Ok(false);
        }
        has_data |= Role::LABELLED.contains(&role) && filling.is_that_of(role);
    }
    let Some(esp) = roster.extent(Role::Boot) else { return Ok(has_data) };
    for start in [esp.start].into_iter().chain(places::ESP_STARTS) {
        if let Some(volume) = places::esp_at(disk, start)? {
            return Ok(has_data
                && volume.start == esp.start
                && volume.end().aligned_to_mib() == esp.end().aligned_to_mib());
        }
    }
    Ok(has_data)
}

fn can_be_rebuilt(disk: &dyn Readable, empty: &Table) -> Result<bool> {
    let (_, near) = lost::find(disk, empty, Reach::Near)?;
    // A damaged slot hides its neighbours, but only a disk with some trace is worth a search.
    let is_worth_it = !near.is_empty() && near.get(Role::Overlay).is_none();
    let roster = if is_worth_it { lost::find(disk, empty, Reach::Far)?.1 } else { near };
    Ok(roster.get(Role::Overlay).is_some())
}

/// Whether HAOS's overlay or data is still there, whatever has been done to the disk since.
pub fn has_remains(disk: &dyn Readable) -> Result<bool> {
    let look = || {
        if magic::identify(&disk.read_head()?).is_some_and(|format| format != Format::Iso) {
            return Ok(false);
        }
        if !places::data_in_a_usual_place(disk)?.is_empty() {
            return Ok(true);
        }
        for table in remains::tables(disk)?.iter().filter(|table| table.check().is_ok()) {
            let data = Roster::of(disk, table)?.extent(Role::Data);
            let found = data.map(|data| Sighting::at(disk, data.start)).transpose()?.flatten();
            if found.is_some_and(|found| found.label.starts_with(DATA)) {
                return Ok(true);
            }
        }
        can_be_rebuilt(disk, &empty_table(disk))
    };
    or_nothing(look())
}

/// Where zeros have been written from the disk's start into the data, of which the backup table
/// and a spare superblock still tell.
pub fn has_data_without_its_start(disk: &dyn Readable) -> Result<bool> {
    let look = || {
        let listed = remains::tables(disk)?.into_iter().flat_map(|table| table.partitions);
        for partition in listed.filter(|partition| partition.name.starts_with(DATA)) {
            let room = partition.extent.clipped_to(disk.size().whole_sectors());
            if Spare::find(disk, room)?.is_some_and(|spare| spare.of.label.starts_with(DATA)) {
                return Ok(true);
            }
        }
        Ok(false)
    };
    or_nothing(look())
}
