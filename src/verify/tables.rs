//! Checks the MBR's entries and both copies of the GPT.

use super::report::{Checks, Remedy};
use crate::base::{Extent, Readable, Result, finding};
use crate::disk::Source;
use crate::format::gpt::{self, BIOS_BOOT_TYPE, Partition};
use crate::format::mbr::{Entry, Mbr};
use crate::format::partitioning::Found;
use crate::format::signature::trailing;
use crate::haos::{self, Role};

pub fn mbr_entries(checks: &mut Checks, mbr: Option<&Mbr>, esp: &Partition) {
    // Otherwise a repair would keep a protective MBR, as the user's choice.
    let is_converted = checks.advisor.usual.is_none();
    let if_none = if is_converted { Remedy::Repair("--mbr hybrid".into()) } else { Remedy::Usual };
    active_entry(checks, mbr, esp.extent, if_none);
    let check = ("hybrid-entry", "Hybrid entry");
    let Some(mbr) = mbr.filter(|mbr| mbr.protective_entry().is_some()) else {
        return checks.fail(check, "the MBR has no 0xEE entry, so Linux ignores the GPT");
    };
    let over_esp = |entry: &&Entry| entry.active || entry.extent.overlaps(esp.extent);
    match mbr.partitions().find(over_esp) {
        _ if u32::try_from(esp.extent.end().0).is_err() => {
            let remedy = format!(
                "Convert a copy: {}",
                checks.advisor.name.copy_command_with(&checks.advisor.flags)
            );
            checks.fail_with(
                check,
                "the ESP lies beyond the 2 TiB that the boot code reaches",
                remedy,
            );
        }
        None => checks.pass(check, "none; the MBR is protective"),
        Some(entry) if entry.extent == esp.extent => checks.pass(check, "matches the GPT's ESP"),
        Some(entry) => {
            let (mbr, gpt) = (span(entry.extent), span(esp.extent));
            checks.fail(check, format!("it covers {mbr}, but the GPT's ESP is {gpt}"));
        }
    }
}

pub fn active_entry(checks: &mut Checks, mbr: Option<&Mbr>, volume: Extent, if_none: Remedy) {
    let check = ("active-entry", "Active entry");
    let Some(mbr) = mbr else { return checks.fail(check, "there is no valid MBR") };
    // Clover's MBR code starts the first active partition, whatever it holds.
    match mbr.partitions().find(|entry| entry.active) {
        Some(entry) if entry.extent.start == volume.start => {
            checks.pass(check, format!("starts sector {}", volume.start));
        }
        Some(entry) => {
            let (wrong, right) = (entry.extent.start, volume.start);
            checks.fail(check, format!("it starts sector {wrong}, but the volume is at {right}"));
        }
        None if mbr.entries.iter().any(|entry| entry.active) => {
            checks.warn_with(
                check,
                "HAOS's first boot erases this kind of flag; a BIOS that needs one boots only once",
                if_none,
            );
        }
        None => checks.warn_with(check, "none; some BIOSes skip a disk without one", if_none),
    }
}

pub fn gpt_copies(checks: &mut Checks, disk: &dyn Readable, found: &Found) -> Result<()> {
    let table = &found.table;
    let check = ("gpt", "GPT");
    match &found.primary {
        Err(damage) => checks.fail(check, format!("{damage}, and Linux does not use the backup")),
        Ok(_) if found.overhangs => {
            let (has, needs) = (disk.size().whole_sectors(), table.disk_len);
            let problem = format!("the disk is smaller than its table ({has} of {needs} sectors)");
            checks.fail(check, format!("{problem}, so Linux rejects it; no data is lost"));
        }
        Ok(_) if !found.has_primary_in_front() => {
            checks.warn(check, "in the middle of an interrupted change")
        }
        Ok(_) => checks.pass(check, format!("{} partitions", table.partitions.len())),
    }
    let check = ("gpt-backup", "GPT backup");
    match finding(gpt::read_copy(disk, table.backup_header()))? {
        Ok(backup) if backup.table != *table => checks.warn(check, "it differs from the primary"),
        Ok(_) if table.disk_len < disk.size().whole_sectors() => {
            checks.pass(check, "matches; HAOS will move it to the disk's end");
        }
        Ok(_) => checks.pass(check, "matches"),
        Err(_) if table.disk_len > disk.size().whole_sectors() => {
            checks.warn(check, "it lies beyond the disk's end")
        }
        Err(damage) => checks.warn(check, damage),
    }
    Ok(())
}

/// What an earlier use of the disk has left in HAOS's way. Nothing is said if there is none.
pub fn leftovers(checks: &mut Checks, disk: &Source, found: &Found) -> Result<()> {
    let (name, table) = (&disk.name, &found.table);
    if let Some(Partition { number, type_guid, .. }) = haos::behind_the_data(table) {
        let remedy = match *type_guid == BIOS_BOOT_TYPE {
            true => format!(
                "It is a BIOS GRUB's, and unused: {}",
                name.command(format!("sgdisk -d {number} {}", name.as_typed()))
            ),
            false => {
                "If Home Assistant needs the room, move that partition to another disk.".into()
            }
        };
        let detail = format!("partition {number} keeps the data partition from growing past it");
        checks.warn_with(("data-growth", "Room to grow"), detail, remedy);
    }
    let check = ("old-labels", "Old labels");
    for partition in Role::LABELLED.iter().filter_map(|role| table.named(role.name())) {
        if let Some(label) = trailing::of(disk, partition.extent)?.first() {
            let detail = format!(
                "{} ends in a {} label, so Linux does not find its file system",
                partition.name, label.name
            );
            let remedy = name.on_partition(
                partition.extent,
                "wipefs --all --types noext2,ext3,ext4,ext4dev,jbd",
                "",
            );
            checks.fail_with(check, detail, remedy);
            return Ok(());
        }
    }
    if let Some(label) = found.stale_labels(disk)?.first() {
        let detail = format!(
            "a {} label at the disk's end can hide the data partition once that has grown",
            label.name
        );
        checks.fail(check, detail);
    }
    Ok(())
}

fn span(extent: Extent) -> String {
    format!("{} sectors from {}", extent.len, extent.start)
}
