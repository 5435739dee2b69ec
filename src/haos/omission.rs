//! What of HAOS lies outside its entry. A copy takes what the table lists, and would lose that.

use super::filling::Filling;
use super::lost::{self, Reach};
use super::{Image, Role, data};
use crate::base::{Error, Extent, Readable, Result, finding};
use crate::format::ext4::Superblock;

pub fn ensure_none(disk: &dyn Readable, image: &Image) -> Result<()> {
    let (name, listed) = (&image.name, &image.roster);
    let refusal = |role: Role, extent: Extent, way: String| {
        Error::damage(format!(
            "{} lies in {extent} of {name}, but the table does not say so, and a copy would lack it",
            role.name()
        ))
        .with_help(format!("Do not reinstall. Put the table right first, with {way}."))
    };
    let (_, found) = lost::find(disk, &image.gpt.table, Reach::Far)?;
    for (role, own) in found.iter() {
        let covers = |entry: Extent| entry.start == own.extent.start && entry.len >= own.extent.len;
        if !listed.extent(role).is_some_and(covers) && !is_left_by_a_move(disk, own.extent)? {
            return Err(refusal(role, own.extent, name.repair("")));
        }
    }
    // Its far end is damaged, so a repair does not take the room, and `verify` leaves the choice.
    for role in Role::LABELLED {
        let Some(entry) = listed.extent(role) else { continue };
        let Ok(block) = finding(Superblock::read_first(disk, entry.start))? else { continue };
        let own = Extent::new(entry.start, block.len());
        let is_cut = own.len > entry.len && own.end() <= disk.size().whole_sectors();
        if is_cut && Filling::read(disk, entry, role)?.is_mounted_as(role) {
            return Err(refusal(role, own, name.following_verify()));
        }
    }
    Ok(())
}

fn is_left_by_a_move(disk: &dyn Readable, extent: Extent) -> Result<bool> {
    let filling = Filling::read(disk, extent, Role::Data)?;
    Ok(filling.as_for(Role::Data).is_some_and(|found| found.label == data::MOVED))
}
