//! Which partition table is in force. This is the only place that decides it.
//!
//! The rules are Linux's. A GPT counts only behind an MBR with a 0xEE entry at sector 1,
//! and only its primary copy; failing a 0xEE entry, the MBR is a DOS table. Where Linux
//! sees no table, a GPT is recovered only if nothing on the disk speaks against it.

use super::gpt::{self, PRIMARY_ENTRIES, PRIMARY_HEADER, Table, TableCopy};
use super::mbr::Mbr;
use super::signature::trailing::{self, Label};
use super::{dos, has_boot_signature, signature};
use crate::base::{Error, Extent, Readable, Result, SECTOR, Sectors, finding};

pub enum Partitioning {
    Gpt(Found),
    /// The MBR announces a GPT, of which no copy is whole.
    LostGpt(Error),
    /// The primary copy is damaged, and no backup is known to be the right one.
    DisputedGpt(Dispute),
    Dos(Vec<dos::DosPartition>),
    None,
}

/// A GPT, and what keeps Linux from using it.
#[derive(Clone, Debug)]
pub struct Found {
    pub table: Table,
    /// Where the primary copy's entries lie, or why the backup had to be used.
    pub primary: Result<Extent>,
    pub announcement: Announcement,
    /// Its last usable sector lies beyond the disk.
    pub overhangs: bool,
}

/// What the MBR says of a GPT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Announcement {
    Sound,
    /// The 0xEE entry is there, but the boot signature is not.
    Unsigned,
    Missing,
}

pub struct Dispute {
    pub damage: Error,
    /// Every whole backup, in order of position.
    pub backups: Vec<Table>,
    /// Where the MBR says that the backup's header lies.
    pub by_mbr: Option<Sectors>,
}

pub fn read(disk: &dyn Readable) -> Result<Partitioning> {
    if disk.size().len() < SECTOR {
        return Ok(Partitioning::None);
    }
    let first = disk.read_sector(Sectors(0))?;
    let mbr = Mbr::salvage(&first);
    if mbr.protective_entry().is_none() {
        let partitions = dos::read(disk, &first)?;
        return Ok(if partitions.is_empty() {
            Partitioning::None
        } else {
            Partitioning::Dos(partitions)
        });
    }
    let announcement =
        if has_boot_signature(&first) { Announcement::Sound } else { Announcement::Unsigned };
    let damage = match finding(gpt::read_copy(disk, PRIMARY_HEADER))? {
        Ok(primary) => return Ok(Partitioning::Gpt(Found::of(primary, announcement, disk))),
        Err(damage) => damage,
    };
    Ok(match choose_backup(disk, &mbr)? {
        Ok(copy) => {
            Partitioning::Gpt(Found { primary: Err(damage), ..Found::of(copy, announcement, disk) })
        }
        Err(backups) if backups.is_empty() => Partitioning::LostGpt(damage),
        Err(backups) => {
            Partitioning::DisputedGpt(Dispute { damage, backups, by_mbr: backup_by_mbr(&mbr) })
        }
    })
}

/// A GPT that has lost only its MBR: both copies agree, and nothing else claims the disk.
pub fn orphaned_gpt(disk: &dyn Readable) -> Result<Option<Found>> {
    let Ok(primary) = finding(gpt::read_copy(disk, PRIMARY_HEADER))? else { return Ok(None) };
    let backup = finding(gpt::read_copy(disk, primary.table.backup_header()))?;
    let first = disk.read_sector(Sectors(0))?;
    let is_orphan = backup.is_ok_and(|backup| backup.table == primary.table)
        && Mbr::parse(&first).is_none_or(|mbr| primary.table.strangers_in(&mbr).is_empty())
        && signature::at_start(disk, Extent::new(Sectors(0), disk.size().whole_sectors()))?
            .is_empty();
    Ok(is_orphan.then(|| Found::of(primary, Announcement::Missing, disk)))
}

impl Found {
    fn of(copy: TableCopy, announcement: Announcement, disk: &dyn Readable) -> Self {
        let overhangs = copy.last_usable >= disk.size().whole_sectors();
        Self { table: copy.table, primary: Ok(copy.entries), announcement, overhangs }
    }

    /// Whether the primary copy is whole, with entries of its own before the partitions.
    pub fn has_primary_in_front(&self) -> bool {
        self.primary.as_ref().is_ok_and(|entries| entries.start < self.table.first_usable)
    }

    /// The labels of an earlier array that lie behind the last partition.
    pub fn stale_labels(&self, disk: &dyn Readable) -> Result<Vec<Label>> {
        // A partition that is grown to fill the disk ends within a MiB of it.
        let reach = trailing::REACH + Sectors::MIB + Sectors::MIB;
        let (used, len) = (self.table.needed_len() - gpt::BACKUP_LEN, disk.size().whole_sectors());
        trailing::within(
            disk,
            Extent::between(used.max(len.max(reach) - reach), len).clipped_to(len),
        )
    }

    /// Why Linux finds none of these partitions, if that is so.
    pub fn hidden_from_linux(&self) -> Option<String> {
        match (self.announcement, &self.primary) {
            (Announcement::Missing, _) => Some("the MBR has no 0xEE entry".into()),
            (Announcement::Unsigned, _) => Some("the MBR lacks its boot signature".into()),
            (_, Err(damage)) => Some(format!("the primary GPT is damaged ({damage})")),
            _ => self.overhangs.then(|| "the disk is smaller than its table says".into()),
        }
    }
}

/// The backup that belongs to the damaged primary; or else every backup there is.
/// An earlier disk's may have survived, since flashing leaves the end of a disk alone.
fn choose_backup(disk: &dyn Readable, mbr: &Mbr) -> Result<Result<TableCopy, Vec<Table>>> {
    let header = finding(gpt::read_header(disk, PRIMARY_HEADER))?.ok();
    let by_header = header.as_ref().map(|header| Sectors(header.backup_lba));
    let last = disk.size().whole_sectors() - Sectors(1);
    let mut places: Vec<_> =
        [by_header, backup_by_mbr(mbr), Some(last)].into_iter().flatten().collect();
    places.retain(|at| *at > PRIMARY_HEADER && *at <= last);
    places.sort();
    places.dedup();
    let mut backups = Vec::new();
    for at in places {
        backups.extend(finding(gpt::read_copy(disk, at))?);
    }

    let chosen = match header {
        // A header that survived knows the checksum of its entries.
        Some(header) => backups.iter().find(|copy| copy.entries_checksum == header.crc32_parts),
        None => {
            let led_to = backups
                .iter()
                .find(|copy| backup_by_mbr(mbr).is_none_or(|at| at == copy.table.backup_header()));
            match led_to {
                Some(copy) if is_uncontested(disk, mbr, copy, &backups)? => Some(copy),
                _ => None,
            }
        }
    };
    Ok(chosen.cloned().ok_or_else(|| backups.into_iter().map(|copy| copy.table).collect()))
}

/// Whether the other backups, a hybrid MBR and what is left of the primary all agree.
fn is_uncontested(
    disk: &dyn Readable,
    mbr: &Mbr,
    copy: &TableCopy,
    backups: &[TableCopy],
) -> Result<bool> {
    let entries = disk.read_extent(copy.entries)?;
    let home = Extent::new(PRIMARY_ENTRIES.start, copy.entries.len);
    let is_contradicted = finding(disk.read_extent(home))?.is_ok_and(|remains| {
        remains[..gpt::IDENTITY_BYTES] == entries[..gpt::IDENTITY_BYTES] && remains != entries
    });
    Ok(backups.iter().all(|other| other.table.partitions == copy.table.partitions)
        && copy.table.strangers_in(mbr).is_empty()
        && !is_contradicted
        && super::remains::newer_than(disk, &copy.table)?.is_none())
}

/// A protective entry ends where the disk did, unless it is a hybrid's or is clamped.
fn backup_by_mbr(mbr: &Mbr) -> Option<Sectors> {
    let len = mbr.protective_entry()?.extent.len;
    (mbr.partitions().next().is_none() && len.0 < u32::MAX.into()).then_some(len)
}
