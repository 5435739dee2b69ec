//! The layout that a disk had before a flash was broken off, where no table of it is left. HAOS's
//! partitions have fixed sizes and no room between them, so its overlay or data tells every place.

use super::filling::Filling;
use super::former::has_whole;
use super::{DATA, OVERLAY, Role, Roster};
use crate::base::{Bytes, Extent, Readable, Result, Sectors};
use crate::format::ext4::{Sighting, Spare};
use crate::format::gpt::{Partition, Table};

/// Where the ESP ends, in MiB: as it is shipped, as a copy has it, and at most.
const USUAL_ENDS: [u64; 2] = [33, 101];
const LAST_END: u64 = 2049;

/// `found` is the table in force, and `roster` the most that could be made of it.
pub fn former_table(disk: &dyn Readable, found: &Table, roster: &Roster) -> Result<Option<Table>> {
    let (len, listed) = (disk.size().whole_sectors(), Roster::of(disk, found)?);
    let may_be_flashed = found.disk_len < len || found.partitions.is_empty();
    if !may_be_flashed || has_whole(disk, &listed, Role::Data)? || is_a_system(disk, roster)? {
        return Ok(None);
    }
    let mut layouts = Vec::new();
    for mib in USUAL_ENDS[0]..=LAST_END {
        let esp_end = Bytes::mib(mib).whole_sectors();
        layouts.extend(layout_behind(disk, esp_end, USUAL_ENDS.contains(&mib))?);
    }
    // A move can leave an old overlay behind.
    if layouts.len() > 1 {
        layouts.retain(|layout| layout.len() == Role::ALL.len());
    }
    let [layout] = &layouts[..] else { return Ok(None) };
    if roster.extent(Role::Boot).is_none_or(|esp| esp.end() == layout[0].end()) {
        return Ok(None);
    }
    let mut strangers = found.clone();
    strangers.partitions.retain(|partition| listed.role_of(partition).is_none());
    Ok(Role::ALL.into_iter().zip(layout).try_fold(strangers, |table, (role, extent)| {
        let entry = listed.get(role).cloned().unwrap_or_else(|| role.new_entry(&table, *extent));
        table.with(Partition { extent: *extent, ..entry }, len)
    }))
}

/// Whether it has every part, an overlay, and a slot that looks whole.
fn is_a_system(disk: &dyn Readable, roster: &Roster) -> Result<bool> {
    let is_filled = |role: Role| -> Result<bool> {
        let filling = roster.extent(role).map(|extent| Filling::read(disk, extent, role));
        Ok(filling.transpose()?.is_some_and(|filling| filling.is_that_of(role)))
    };
    Ok(Role::ALL.into_iter().all(|role| role == Role::Data || roster.get(role).is_some())
        && has_whole(disk, roster, Role::Overlay)?
        && (is_filled(Role::SystemA)? || is_filled(Role::SystemB)?))
}

/// The extents by role, if the disk bears them out. The data's may be missing.
fn layout_behind(
    disk: &dyn Readable,
    esp_end: Sectors,
    is_usual: bool,
) -> Result<Option<Vec<Extent>>> {
    let (mut layout, mut end) = (vec![Extent::between(Sectors::MIB, esp_end)], esp_end);
    for len in Role::ALL.into_iter().filter_map(Role::usual_len) {
        layout.push(Extent::new(end, len));
        end += len;
    }
    let room = Extent::between(end, disk.size().whole_sectors());
    if room.len == Sectors(0) {
        return Ok(None);
    }
    let labelled =
        |found: Option<Sighting>, label| found.filter(|found| found.label.starts_with(label));
    let overlay = labelled(Sighting::at(disk, layout[Role::Overlay as usize].start)?, OVERLAY);
    let mut data = labelled(Sighting::at(disk, end)?, DATA);
    if overlay.is_none() && data.is_none() {
        return Ok(None);
    }
    // In an unusual place, one alone may have been moved there.
    let mut is_borne_out = is_usual || (overlay.is_some() && data.is_some());
    for (role, extent) in Role::ALL.into_iter().zip(&layout).skip(1) {
        let filling = Filling::read(disk, *extent, role)?;
        if filling.is_foreign_to(role) {
            return Ok(None);
        }
        is_borne_out |= role.slot().is_some() && filling.is_that_of(role);
    }
    if data.is_none() {
        data = labelled(Spare::find(disk, room)?.map(|spare| spare.of), DATA);
    }
    layout.extend(data.map(|data| data.extent));
    Ok(is_borne_out.then_some(layout))
}
