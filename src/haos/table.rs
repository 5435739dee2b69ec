//! Finds the partition table of a HAOS disk, and explains any other.

use super::filling::Filling;
use super::lost::{self, Reach};
use super::unlisted::Unentered;
use super::{DATA, ESP_LABEL, Role, Roster, data, foreign, survivor, unlisted};
use crate::base::error::or_nothing;
use crate::base::text::right_name;
use crate::base::{Error, ErrorKind, Extent, Readable, Result, Sectors, finding};
use crate::disk::{DiskName, survey, unfinished};
use crate::format::gpt::{self, Partition, Table};
use crate::format::partitioning::{self, Dispute, Found, Partitioning};

pub const UNFINISHED: &str = "Run that conversion again. If it was the wrong disk, or ddrescue has \
                              filled it since, write nothing more to it, and see \"If a job is interrupted\" in the manual's page on safety.";
const DO_NOT_REINSTALL: &str = "If it holds your data, do not reinstall: that would erase it.";
const RECOVERY_TOOL: &str = "A recovery tool such as TestDisk may find its partitions.";

/// The table of a HAOS disk whose partitions are all there. Linux may still reject it:
/// see [`Found::hidden_from_linux`].
pub fn read_table(disk: &dyn Readable, name: &DiskName) -> Result<(Found, Roster)> {
    table_or_survivor(disk, name)?.map_err(|_| {
        Error::damage(format!("{name} has lost its partition table, but a HAOS survives on it"))
            .with_help(format!("Bring it back with {}. {DO_NOT_REINSTALL}", name.repair("")))
    })
}

/// What can be made out of a HAOS's partitions.
pub struct Recovered {
    pub found: Found,
    /// That, with the partitions whose entries were lost or wrong.
    pub table: Table,
    pub roster: Roster,
}

impl Recovered {
    /// Also returns a stranger's volume that could get no entry.
    pub(super) fn of(
        disk: &dyn Readable,
        found: Found,
        reach: Reach,
    ) -> Result<(Self, Option<Unentered>)> {
        let (mut table, roster) = lost::find(disk, &found.table, reach)?;
        let unentered = match reach {
            Reach::Far => unlisted::enter(disk, &found, &mut table, &roster)?,
            Reach::Near => None,
        };
        // The data's entry may have given way.
        let roster = Roster::of(disk, &table)?;
        Ok((Self { found, table, roster }, unentered))
    }
}

/// The same for a disk that may have lost its table, or some of its entries.
pub fn recover(disk: &dyn Readable, name: &DiskName, reach: Reach) -> Result<Recovered> {
    let found = table_or_survivor(disk, name)?.map_or_else(|survivor| survivor, |(found, _)| found);
    let cause = match Recovered::of(disk, found, reach)? {
        (recovered, None) => return Ok(recovered),
        (_, Some(Unentered::Unmeasured(Extent { start: at, .. }))) => format!(
            "{name} has lost its partition table. A HAOS survives on it, and so does another volume \
             at sector {at}, whose length haos-clover cannot tell"
        ),
        (_, Some(Unentered::InTheData(extent))) => format!(
            "HAOS's data survives on {name} without its entry, but a newer volume lies within it, in \
             {extent}, and HAOS would write into that"
        ),
        (_, Some(Unentered::InTheMbr(extent))) => {
            return Err(Error::damage(format!(
                "only the MBR of {name} lists the volume in {extent}, and the GPT has no room for it \
                 there, so HAOS would write into it"
            ))
            .with_help(
                "Do not start HAOS from this disk yet, and do not reinstall. With the system that made \
                 that volume, copy its files off and delete it. Then verify the disk again.",
            ));
        }
        (_, Some(Unentered::Disputed(Partition { number, extent, .. }))) => format!(
            "the two partition tables of {name} disagree: only the backup lists partition {number}, \
             which still holds a volume in {extent}, and haos-clover cannot tell which is right"
        ),
    };
    Err(Error::damage(cause).with_help(format!("{DO_NOT_REINSTALL} {RECOVERY_TOOL}")))
}

fn table_or_survivor(
    disk: &dyn Readable,
    name: &DiskName,
) -> Result<Result<(Found, Roster), Found>> {
    if unfinished::is_marked(disk)? {
        return Err(Error::damage(format!(
            "{name} holds a copy that was broken off, mixed with what it held before"
        ))
        .with_help(UNFINISHED));
    }
    match table_in_force(disk, name) {
        Err(error) if matches!(error.kind(), ErrorKind::Damage | ErrorKind::Refusal) => {
            survivor::find(disk)?.map(Err).ok_or(error)
        }
        other => other.map(Ok),
    }
}

fn table_in_force(disk: &dyn Readable, name: &DiskName) -> Result<(Found, Roster)> {
    let right_name = right_name();
    let or_for_remains = |help: String| {
        let download = match name.is_device() {
            true => "",
            false => " If it is only a download, fetch HAOS's generic-x86-64 image again.",
        };
        let remains = format!(
            "Remains of a HAOS are still on it, so write nothing to it and do not reinstall. {RECOVERY_TOOL}{download}"
        );
        Ok::<_, Error>(if survivor::has_remains(disk)? {
            remains
        } else if foreign::has_linux(&or_nothing(survey(disk))?) {
            format!(
                "It seems to hold a Linux, which cannot be turned into HAOS. If Home Assistant runs on that, {}. {right_name}",
                foreign::BY_A_BACKUP
            )
        } else {
            help
        })
    };
    let found = match find(disk, name) {
        Err(error) if error.kind() != ErrorKind::Io && !error.is_explained() => {
            let help = if name.is_device() {
                format!("{right_name} {DO_NOT_REINSTALL} {RECOVERY_TOOL}")
            } else {
                format!(
                    "If it is meant as a source, that must be HAOS's generic-x86-64 image (.img.xz). {DO_NOT_REINSTALL} {RECOVERY_TOOL}"
                )
            };
            return Err(error.explained(
                format!("{name} has no usable GPT partition table"),
                or_for_remains(help)?,
            ));
        }
        other => other?,
    };
    let roster = Roster::of(disk, &found.table)?;
    if let Some(partition) = found.table.named(data::EXTERNAL).filter(|_| roster.is_empty()) {
        let cause = format!("{name} is the data disk of a HAOS, which starts from another disk");
        let filling = Filling::read(disk, partition.extent, Role::Data)?;
        let is_disabled =
            filling.as_for(Role::Data).is_some_and(|found| found.label == data::DISABLED);
        return Err(Error::refusal(cause).with_help(match is_disabled && !name.is_a_source {
            true => format!(
                "A HAOS has disabled it at its first boot, and nothing is lost. For its own HAOS to find it again, run {}.",
                name.on_partition(partition.extent, "e2label", DATA)
            ),
            false => format!("Leave it as it is. {right_name}"),
        }));
    }
    if roster.is_empty() {
        let cause = format!("{name} does not hold HAOS: it has no hassos-* partitions");
        let help =
            format!("{right_name} If it did hold your HAOS, write nothing to it. {RECOVERY_TOOL}");
        return Err(Error::refusal(cause).with_help(or_for_remains(help)?));
    }
    let invalid = format!("the partition table of {name} is invalid");
    found.table.check().map_err(|error| error.explained(invalid, beyond_our_help(name)))?;
    if disk.size().whole_sectors() < found.table.needed_len() {
        return Err(cut_short(disk, &found.table, name));
    }
    Ok((found, roster))
}

fn find(disk: &dyn Readable, name: &DiskName) -> Result<Found> {
    // Looking for a backup table can mean unpacking everything, so known formats go first.
    let primary = finding(gpt::read_copy(disk, gpt::PRIMARY_HEADER))?;
    let roster = primary.ok().map(|copy| Roster::of(disk, &copy.table)).transpose()?;
    let has_haos_primary = roster.is_some_and(|roster| !roster.is_empty());
    if !has_haos_primary {
        foreign::refuse_known_format(disk, &name.path)?;
    }
    let instead = match partitioning::read(disk)? {
        Partitioning::Gpt(found) => return Ok(found),
        Partitioning::LostGpt(damage) => return Err(damage),
        Partitioning::DisputedGpt(dispute) => return Err(disputed(&dispute, disk, name)),
        Partitioning::Dos(_) => "it has a DOS table",
        Partitioning::None => "its first sector announces none",
    };
    let leftover = if has_haos_primary { ", so Linux ignores what is left of HAOS's" } else { "" };
    partitioning::orphaned_gpt(disk)?.ok_or_else(|| Error::refusal(format!("{instead}{leftover}")))
}

fn disputed(dispute: &Dispute, disk: &dyn Readable, name: &DiskName) -> Error {
    let places: Vec<Sectors> = dispute.backups.iter().map(Table::backup_header).collect();
    let last = disk.size().whole_sectors() - Sectors(1);
    let problem = match places[..] {
        [only] => format!("the backup at sector {only} is an earlier disk's, or does not match"),
        _ => {
            let places: Vec<_> = places.iter().map(Sectors::to_string).collect();
            format!("the backups at sectors {} disagree", places.join(" and "))
        }
    };
    let help = match places[..] {
        // The MBR and its backup were flashed together, over whatever was there.
        [led_to, other] if dispute.by_mbr == Some(led_to) && other == last => format!(
            "The MBR leads to the first, so the second is an earlier disk's. Strike it out with {}.",
            name.changing(|disk| disk.command(format!(
                "wipefs --force --offset {} {}",
                other.bytes().0,
                disk.as_typed()
            )))
        ),
        _ => beyond_our_help(name),
    };
    let damage = &dispute.damage;
    Error::damage(format!("the primary GPT of {name} is damaged ({damage}), and {problem}"))
        .with_help(help)
}

/// For a disk or file that ends before its table says.
pub fn cut_short(disk: &dyn Readable, table: &Table, name: &DiskName) -> Error {
    let (has, needs) = (disk.size().0, table.disk_len.bytes().0);
    let help = match name.is_device() {
        true => {
            "Part of the disk is out of reach. Attach it without a USB case, or to another PC: \
                 some cases and BIOSes hide the end. If it is a clone, clone it again to a larger disk."
        }
        false if is_as_shipped(table) => {
            "Download the image again; or, if it is a clone, clone it again."
        }
        false => {
            "Clone the disk again, to a place with enough room. To move to a smaller disk, convert \
             the original to it."
        }
    };
    Error::damage(format!(
        "{name} is truncated: it is smaller than its table, with {has} of {needs} bytes"
    ))
    .with_help(format!("{DO_NOT_REINSTALL} {help}"))
}

/// Whether neither a conversion nor a first boot has changed the layout.
pub fn is_as_shipped(table: &Table) -> bool {
    const ESP_LEN: Sectors = Sectors(65_536);
    const LARGEST_IMAGE: Sectors = Sectors(6 << 21);
    table.named(ESP_LABEL).is_some_and(|esp| esp.extent.len == ESP_LEN)
        && table.disk_len <= LARGEST_IMAGE
}

fn beyond_our_help(name: &DiskName) -> String {
    let download = if name.is_device() { "" } else { "If it is a download, fetch it again. " };
    format!("{download}{DO_NOT_REINSTALL} {RECOVERY_TOOL}")
}

pub fn esp_of<'a>(roster: &'a Roster, name: &DiskName) -> Result<&'a Partition> {
    roster.get(Role::Boot).ok_or_else(|| {
        // It has no command, which would be pasted for another system's ESP too.
        let which = if name.is_a_source { "a clone of the disk" } else { "the disk" };
        Error::damage(format!("{name} has no {ESP_LABEL} partition")).with_help(format!(
            "If you have made a new partition in its place, and no other system starts from that, \
             give it the name {ESP_LABEL} on {which} with your partition editor, and verify that \
             disk. Otherwise: {}",
            beyond_our_help(name)
        ))
    })
}

/// The partition right behind the data, which keeps HAOS from growing into the rest of the disk.
pub fn behind_the_data<'a>(table: &'a Table, roster: &Roster) -> Option<&'a Partition> {
    let data = roster.extent(Role::Data)?;
    let mut behind = table.by_position().into_iter().filter(|p| p.extent.start > data.start);
    // An entry of HAOS's may be about to get another place.
    behind.find(|partition| roster.iter().all(|(_, own)| own.number != partition.number))
}
