//! The way out when a sector of the source cannot be read.

use std::path::Path;

use super::options::CopyOptions;
use crate::base::text::{printable, shell_word};
use crate::base::{Error, Readable};
use crate::disk::{DiskName, FileDisk, Kind, Target};
use crate::format::magic;
use crate::haos::{self, Role, Slot};

/// Any other error passes unchanged. `may_be_erased` says that the target holds nothing, or that
/// its owner has given it up: `ddrescue` asks no question.
pub fn explain(
    error: Error,
    options: &CopyOptions,
    path: &Path,
    target: &Target,
    may_be_erased: bool,
) -> Error {
    let Some((at, source)) = error.unreadable_sector_of(path).zip(FileDisk::open(path).ok()) else {
        return error;
    };
    // A sector of a packed file is none of the disk in it.
    if source.read_head().is_ok_and(|head| magic::identify(&head).is_some()) {
        return error;
    }
    let name = &DiskName::new(path, if path.is_file() { Kind::File } else { Kind::Device });
    let table = haos::read_table(&source, name).ok();
    let place = table
        .as_ref()
        .and_then(|(found, _)| found.table.partitions.iter().find(|p| p.extent.contains(at)));
    let place = place.map_or(String::new(), |partition| {
        format!(", in partition {} ({})", partition.number, printable(&partition.name))
    });

    let goes_straight =
        may_be_erased && target.capacity().is_some_and(|room| room >= source.size());
    let file = name.of_a_copy();
    // A file would otherwise end at the last sector that can be read.
    let whole_file = format!("--sparse --extend-outfile={}", source.size().0);
    let (clone, flag) =
        if goes_straight { (&target.name, "--force") } else { (&file, &*whole_file) };
    // An earlier rescue's map would have it skip what that had saved.
    let map = shell_word(&name.of_a_copy_in("map").path);
    // Through the cache, one bad sector can cost megabytes around it.
    let direct = if name.is_device() { "--idirect" } else { "--idirect --sector-size=4096" };
    let rights = if clone.is_device() { clone } else { name };
    let rescue = rights.command(format!(
        "ddrescue {direct} {flag} {} {} {map}",
        name.as_typed(),
        clone.as_typed()
    ));
    let extent = |role| table.as_ref().and_then(|(_, roster)| roster.extent(role));
    let is_hit = |role| extent(role).is_some_and(|own| own.contains(at));
    let slot = Slot::ALL.into_iter().find(|slot| slot.roles().into_iter().any(is_hit));
    let rewrite = slot.map_or(String::new(), |slot| {
        let repair = target.name.ours_with("repair", &format!("--slot {slot} --haos latest"));
        format!(" That may miss the hole in slot {slot}. If the result does not boot, write the slot anew with {repair}.")
    });
    let data = extent(Role::Data);
    let check = data.map_or(String::new(), |data| {
        format!(" check its data with {},", clone.checking(data, ""))
    });
    let (room, conversion) = match goes_straight {
        true => (String::new(), options.as_a_command_in_place(clone)),
        false => (
            format!(", which needs up to {} in this folder", source.size()),
            CopyOptions { shrink: target.name.is_device(), ..options.clone() }
                .as_a_command(clone, &target.name),
        ),
    };
    error.restated(
        format!("{name} cannot be read at sector {at}{place}"),
        format!(
            "Unless its cable is at fault, the disk is failing: write nothing to it, and read it no more \
             than this. Save what can be saved with {rescue} (Debian's package is gddrescue){room}. Then{check} \
             convert the copy with {conversion}, and verify the result.{rewrite}"
        ),
    )
}
