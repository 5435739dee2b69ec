//! The table that a disk had before an image was flashed over it. Its backup is still at the
//! disk's end, until the new system has booted.

use super::{Role, Roster};
use crate::base::{Readable, Result, Sectors, finding};
use crate::format::ext4::Sighting;
use crate::format::gpt::{self, Table};

/// With the roster of it, unless it is the same as `table` or is no HAOS's.
pub fn read(disk: &dyn Readable, table: &Table) -> Result<Option<(Table, Roster)>> {
    let last = disk.size().whole_sectors() - Sectors(1);
    let Ok(former) = finding(gpt::read_copy(disk, last))? else { return Ok(None) };
    if former.table == *table || former.table.check().is_err() {
        return Ok(None);
    }
    let roster = Roster::of(disk, &former.table)?;
    Ok((!roster.is_empty()).then_some((former.table, roster)))
}

/// That table, if the flash was broken off before it reached the data. The slots of the new one
/// may then lie over the old overlay and data.
pub fn if_its_data_survives(
    disk: &dyn Readable,
    table: &Table,
    roster: &Roster,
) -> Result<Option<Table>> {
    let is_of_an_image = table.disk_len < disk.size().whole_sectors();
    let Some(data) = roster.extent(Role::Data).filter(|_| is_of_an_image) else { return Ok(None) };
    if has_whole(disk, roster, Role::Data)? {
        return Ok(None);
    }
    let Some((former, its_own)) = read(disk, table)? else { return Ok(None) };
    let is_whole = |role| has_whole(disk, &its_own, role);
    // Whatever it lists behind its overlay is then as it was: the data, a stranger, or nothing.
    if is_whole(Role::Overlay)? {
        return Ok(Some(former));
    }
    // If the new system is whole and clear of the old data, only the data's entry has to move.
    let is_in_the_way = !has_whole(disk, roster, Role::Overlay)?
        || its_own.extent(Role::Data).is_some_and(|old| old.start < data.start);
    Ok((is_in_the_way && is_whole(Role::Data)?).then_some(former))
}

/// Whether the entry of the overlay or the data leads to that file system.
pub fn has_whole(disk: &dyn Readable, roster: &Roster, role: Role) -> Result<bool> {
    let found = roster.extent(role).map(|own| Sighting::at(disk, own.start)).transpose()?;
    Ok(found.flatten().is_some_and(|found| found.label.starts_with(role.name())))
}
