//! Checks the MBR's entries and both copies of the GPT.

use super::report::Checks;
use crate::base::{Extent, Readable};
use crate::format::gpt::{self, Found, Partition};
use crate::format::mbr::{Entry, Mbr};

pub fn mbr_entries(checks: &mut Checks, mbr: Option<&Mbr>, esp: &Partition) {
    active_entry(checks, mbr, esp.extent);
    let (id, title) = ("hybrid-entry", "Hybrid entry");
    let Some(mbr) = mbr.filter(|mbr| mbr.protective_entry().is_some()) else {
        return checks.fail(id, title, "the MBR has no 0xEE entry, so Linux ignores the GPT");
    };
    let over_esp = |entry: &&Entry| entry.active || entry.extent.overlaps(esp.extent);
    match mbr.partitions().find(over_esp) {
        _ if u32::try_from(esp.extent.end().0).is_err() => {
            let remedy = "Convert a copy: `haos-clover convert DISK TARGET`";
            checks.fail_with(
                id,
                title,
                "the ESP lies beyond the 2 TiB that the boot code reaches",
                remedy,
            );
        }
        None => checks.pass(id, title, "none; the MBR is protective"),
        Some(entry) if entry.extent == esp.extent => {
            checks.pass(id, title, "matches the GPT's ESP")
        }
        Some(entry) => {
            let (mbr, gpt) = (span(entry.extent), span(esp.extent));
            checks.fail(id, title, format!("it covers {mbr}, but the GPT's ESP is {gpt}"));
        }
    }
}

pub fn active_entry(checks: &mut Checks, mbr: Option<&Mbr>, volume: Extent) {
    let (id, title) = ("active-entry", "Active entry");
    let Some(mbr) = mbr else { return checks.fail(id, title, "there is no valid MBR") };
    // Clover's MBR code starts the first active partition, whatever it holds.
    match mbr.partitions().find(|entry| entry.active) {
        Some(entry) if entry.extent.start == volume.start => {
            checks.pass(id, title, format!("starts sector {}", volume.start));
        }
        Some(entry) => {
            let (wrong, right) = (entry.extent.start, volume.start);
            checks.fail(
                id,
                title,
                format!("it starts sector {wrong}, but the volume is at {right}"),
            );
        }
        None if mbr.entries.iter().any(|entry| entry.active) => {
            checks.warn(
                id,
                title,
                "HAOS's first boot erases this kind of flag; a BIOS that needs one boots only once",
            );
        }
        None => checks.warn(id, title, "none; some BIOSes skip a disk without one"),
    }
}

pub fn gpt_copies(checks: &mut Checks, disk: &dyn Readable, found: &Found) {
    let table = &found.table;
    match &found.primary {
        Ok(_) => checks.pass("gpt", "GPT", format!("{} partitions", table.partitions.len())),
        Err(damage) => {
            checks.fail("gpt", "GPT", format!("{damage}, and Linux does not use the backup"))
        }
    }
    let (id, title) = ("gpt-backup", "GPT backup");
    match gpt::read_copy(disk, table.backup_header()) {
        Ok(backup) if backup.table != *table => {
            checks.warn(id, title, "it differs from the primary")
        }
        Ok(_) if table.disk_len < disk.size().whole_sectors() => {
            checks.pass(id, title, "matches; HAOS will move it to the disk's end");
        }
        Ok(_) => checks.pass(id, title, "matches"),
        Err(damage) => checks.warn(id, title, damage),
    }
}

fn span(extent: Extent) -> String {
    format!("{} sectors from {}", extent.len, extent.start)
}
