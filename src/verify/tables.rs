//! Checks the MBR's entries and both copies of the GPT.

use super::advice::Advisor;
use super::diagnosis::Layout;
use super::finding::{Defect, Findings, Remedy};
use super::link::Link;
use crate::base::{Extent, Readable, Result, finding};
use crate::disk::Source;
use crate::format::gpt::{self, BIOS_BOOT_TYPE, Partition};
use crate::format::mbr::{Mbr, MbrEntry};
use crate::format::partitioning::{Announcement, Found};
use crate::format::signature::trailing;
use crate::haos::{self, Installation, Role};

pub fn mbr_entries(
    findings: &mut Findings,
    advisor: &Advisor,
    mbr: Option<&Mbr>,
    esp: &Partition,
    layout: Layout,
) {
    // Otherwise a repair would keep a protective MBR, as the user's choice.
    let is_converted = layout != Layout::Unconverted;
    let if_none =
        if is_converted { Remedy::Choose("--mbr hybrid".into()) } else { Defect::Tables.into() };
    active_entry(findings, mbr, esp.extent, if_none);
    let link = Link::HybridEntry;
    let Some(mbr) = mbr.filter(|mbr| mbr.protective_entry().is_some()) else {
        return findings.fail(
            link,
            "the MBR has no 0xEE entry, so Linux ignores the GPT",
            Defect::LostTable,
        );
    };
    let over_esp = |entry: &&MbrEntry| entry.active || entry.extent.overlaps(esp.extent);
    match mbr.partitions().find(over_esp) {
        _ if u32::try_from(esp.extent.end().0).is_err() => {
            let remedy =
                format!("Convert a copy: {}", advisor.name.copy_command_with(&advisor.flags()));
            findings.fail(link, "the ESP lies beyond the 2 TiB that the boot code reaches", remedy);
        }
        None => findings.pass(link, "none; the MBR is protective"),
        Some(entry) if entry.extent == esp.extent => findings.pass(link, "matches the GPT's ESP"),
        Some(entry) => {
            let (mbr, gpt) = (span(entry.extent), span(esp.extent));
            findings.fail(
                link,
                format!("it covers {mbr}, but the GPT's ESP is {gpt}"),
                Defect::Tables,
            );
        }
    }
}

pub fn active_entry(findings: &mut Findings, mbr: Option<&Mbr>, volume: Extent, if_none: Remedy) {
    let link = Link::ActiveEntry;
    let Some(mbr) = mbr else {
        return findings.fail(link, "there is no valid MBR", Defect::Tables);
    };
    // Clover's MBR code starts the first active partition, whatever it holds.
    match mbr.partitions().find(|entry| entry.active) {
        Some(entry) if entry.extent.start == volume.start => {
            findings.pass(link, format!("starts sector {}", volume.start));
        }
        Some(entry) => {
            let (wrong, right) = (entry.extent.start, volume.start);
            findings.fail(
                link,
                format!("it starts sector {wrong}, but the volume is at {right}"),
                Defect::Tables,
            );
        }
        None if mbr.entries.iter().any(|entry| entry.active) => {
            findings.warn(
                link,
                "HAOS's first boot erases this kind of flag; a BIOS that needs one boots only once",
                if_none,
            );
        }
        None => findings.warn(
            link,
            "none; leave it so if the PC starts, and take the fix only if the BIOS skips the disk",
            if_none,
        ),
    }
}

pub fn gpt_copies(findings: &mut Findings, disk: &dyn Readable, found: &Found) -> Result<()> {
    let table = &found.table;
    let link = Link::Gpt;
    match &found.primary {
        Err(_) if found.announcement == Announcement::Missing => {
            findings.fail(link, "it is lost, but a HAOS survives on the disk", Defect::LostTable)
        }
        Err(damage) => findings.fail(
            link,
            format!("{damage}, and Linux does not use the backup"),
            Defect::Tables,
        ),
        Ok(_) if found.overhangs => {
            let (has, needs) = (disk.size().whole_sectors(), table.disk_len);
            let problem = format!("the disk is smaller than its table ({has} of {needs} sectors)");
            findings.fail(
                link,
                format!("{problem}, so Linux rejects it; no data is lost"),
                Defect::Tables,
            );
        }
        Ok(_) if !found.has_primary_in_front() => {
            findings.warn(link, "in the middle of an interrupted change", Defect::Tables)
        }
        Ok(_) => findings.pass(link, format!("{} partitions", table.partitions.len())),
    }
    let link = Link::GptBackup;
    match finding(gpt::read_copy(disk, table.backup_header()))? {
        Ok(backup) if backup.table != *table => {
            findings.warn(link, "it differs from the primary", Defect::Tables)
        }
        Ok(_) if table.disk_len < disk.size().whole_sectors() => {
            findings.pass(link, "matches; HAOS will move it to the disk's end");
        }
        Ok(_) => findings.pass(link, "matches"),
        Err(_) if table.disk_len > disk.size().whole_sectors() => {
            findings.warn(link, "it lies beyond the disk's end", Defect::Tables)
        }
        Err(damage) => findings.warn(link, damage, Defect::Tables),
    }
    Ok(())
}

/// What an earlier use of the disk has left in HAOS's way. Nothing is said if there is none.
pub fn leftovers(
    findings: &mut Findings,
    advisor: &Advisor,
    disk: &Source,
    haos: &Installation,
) -> Result<()> {
    let (name, Installation { table, roster, .. }) = (&disk.name, haos);
    if let Some(other @ Partition { number, type_guid, .. }) = haos::behind_the_data(table, roster)
    {
        let remedy = match *type_guid == BIOS_BOOT_TYPE {
            true => format!(
                "It is a BIOS GRUB's, and unused: {}",
                advisor.sgdisk(&format!("-d {number}"))
            ),
            false => {
                "If Home Assistant needs the room, move that partition to another disk.".into()
            }
        };
        let detail =
            format!("{} keeps the data partition from growing past it", haos.describe(other));
        findings.warn(Link::DataGrowth, detail, remedy);
    }
    let link = Link::OldLabels;
    for partition in Role::LABELLED.iter().filter_map(|role| roster.get(*role)) {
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
            findings.fail(link, detail, remedy);
            return Ok(());
        }
    }
    let found = Found { table: table.clone(), ..haos.found.clone() };
    if let Some(label) = found.stale_labels(disk)?.first() {
        let detail = format!(
            "a {} label at the disk's end can hide the data partition once that has grown",
            label.name
        );
        findings.fail(link, detail, Defect::Tables);
    }
    Ok(())
}

fn span(extent: Extent) -> String {
    format!("{} sectors from {}", extent.len, extent.start)
}
