//! Changes the GPT so that its primary copy, the only one that Linux reads, is never torn.

use super::sequence::Sequence;
use crate::base::{Readable, Result, finding};
use crate::format::gpt::{self, PRIMARY_ENTRIES, PRIMARY_HEADER, Table};
use crate::format::partitioning::Found;

/// Makes the primary copy whole, with its entries in their usual place. After that,
/// neither the gap nor the backup holds anything that Linux relies on.
pub fn settle(sequence: &mut Sequence, found: &Found) -> Result<()> {
    match found.primary {
        Ok(entries)
            if entries.start == PRIMARY_ENTRIES.start && entries.len <= PRIMARY_ENTRIES.len =>
        {
            Ok(())
        }
        // They are in the way of themselves, so they go by way of the backup.
        Ok(entries) if entries.overlaps(PRIMARY_ENTRIES) => {
            switch_to(sequence, &found.table).map(drop)
        }
        _ => write_primary(sequence, &found.table),
    }
}

/// Mends whatever is wrong with either copy, and returns the table then in force.
/// Entries that another system has moved in front of the partitions may stay there.
pub fn mend(sequence: &mut Sequence, found: &Found) -> Result<Table> {
    let table = &found.table;
    let backup = finding(gpt::read_copy(&sequence.result, table.backup_header()))?;
    let has_sound_backup = backup.is_ok_and(|backup| backup.table == *table) && !found.overhangs;
    if !has_sound_backup || !found.has_primary_in_front() {
        settle(sequence, found)?;
    }
    if has_sound_backup { Ok(table.clone()) } else { switch_to(sequence, table) }
}

/// Puts `table` in force, with its backup at the end of the disk, and returns it so.
pub fn switch_to(sequence: &mut Sequence, table: &Table) -> Result<Table> {
    let table = Table { disk_len: sequence.disk_len(), ..table.clone() };
    sequence.then([table.encode_backup()?])?;
    // A header and its entries cannot change in one sector. So the header borrows the
    // backup's entries while its own are rewritten.
    if sequence.result.read_extent(PRIMARY_ENTRIES)? != table.encode_entries()? {
        sequence.then([(PRIMARY_HEADER, table.encode_primary_header(table.backup().start)?)])?;
    }
    write_primary(sequence, &table)?;
    Ok(table)
}

fn write_primary(sequence: &mut Sequence, table: &Table) -> Result<()> {
    sequence.then([(PRIMARY_ENTRIES.start, table.encode_entries()?)])?;
    sequence.then([(PRIMARY_HEADER, table.encode_primary_header(PRIMARY_ENTRIES.start)?)])
}
