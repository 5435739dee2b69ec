//! What is left of a GPT of which neither copy is whole. Any of it may be an earlier use's.

use super::gpt::{self, BACKUP_LEN, PRIMARY_ENTRIES, PRIMARY_HEADER, Table};
use super::le::u64_at;
use crate::base::memory::MemoryDisk;
use crate::base::storage::is_zero;
use crate::base::{Disk, Extent, Readable, Result, Sectors, finding};

/// Each table that a header and an array of entries still make up, the primary's first.
pub fn tables(disk: &dyn Readable) -> Result<Vec<Table>> {
    let len = disk.size().whole_sectors();
    if len < PRIMARY_ENTRIES.end() + BACKUP_LEN {
        return Ok(Vec::new());
    }
    let named = Sectors(u64_at(&disk.read_sector(PRIMARY_HEADER)?, gpt::OTHERS_PLACE_AT));
    let backup = Some(named)
        .filter(|at| (PRIMARY_ENTRIES.end() + BACKUP_LEN..len).contains(at))
        .unwrap_or(len - Sectors(1));
    let backups_entries = Extent::new(backup - PRIMARY_ENTRIES.len, PRIMARY_ENTRIES.len);
    let arrays = [disk.read_extent(PRIMARY_ENTRIES)?, disk.read_extent(backups_entries)?];

    let mut tables = Vec::new();
    for (at, own, others) in
        [(PRIMARY_HEADER, PRIMARY_ENTRIES, &arrays[1]), (backup, backups_entries, &arrays[0])]
    {
        // `wipefs` erases only the signature.
        let patched = MemoryDisk::over(disk);
        patched.write(at.bytes(), gpt::SIGNATURE)?;
        tables.extend(table_at(&patched, at)?);
        patched.write(own.start.bytes(), others)?;
        tables.extend(table_at(&patched, at)?);
    }
    if arrays[0] == arrays[1] {
        tables.extend(of_the_primary_entries(disk, backup + Sectors(1))?);
    }
    tables.dedup();
    Ok(tables)
}

/// What the primary entries list, if that is sound and `backup` has none of it. They are then
/// the disk's own, as on a clone, which leaves the end of a larger disk as it was.
pub fn newer_than(disk: &dyn Readable, backup: &Table) -> Result<Option<Table>> {
    let is_known = |guid| backup.partitions.iter().any(|other| other.guid == guid);
    let table = finding(of_the_primary_entries(disk, disk.size().whole_sectors()))?.ok().flatten();
    Ok(table.filter(|table| {
        !table.partitions.is_empty()
            && table.check().is_ok()
            && !table.partitions.iter().any(|partition| is_known(partition.guid))
    }))
}

fn of_the_primary_entries(disk: &dyn Readable, disk_len: Sectors) -> Result<Option<Table>> {
    let entries = disk.read_extent(PRIMARY_ENTRIES)?;
    if is_zero(&entries) {
        return Ok(None);
    }
    let patched = MemoryDisk::over(disk);
    patched.write(PRIMARY_HEADER.bytes(), &gpt::header_for(&entries, disk_len)?)?;
    table_at(&patched, PRIMARY_HEADER)
}

fn table_at(disk: &dyn Readable, at: Sectors) -> Result<Option<Table>> {
    Ok(finding(gpt::read_copy(disk, at))?.ok().map(|copy| copy.table))
}
