//! The sectors behind the last partition, where an earlier use of the disk leaves traces.

use super::sequence::{Sequence, zeros};
use crate::base::storage::is_zero;
use crate::base::{Extent, Readable, Result, SECTOR, Sectors, finding};
use crate::format::gpt::{self, PRIMARY_HEADER};
use crate::format::partitioning::Found;

/// Once HAOS has grown its data over an array's label, Linux no longer finds the data.
pub fn clear_stale_labels(sequence: &mut Sequence, found: &Found) -> Result<()> {
    let labels = found.stale_labels(&sequence.result)?;
    for label in &labels {
        sequence.notes.push(format!(
            "An old {} label behind the last partition ({}) is erased: it would hide HAOS's data.",
            label.name, label.extent
        ));
    }
    let backup = finding(gpt::read_copy(&sequence.result, found.table.backup_header()))?;
    let spared =
        if backup.is_ok() { found.table.backup() } else { Extent::new(Sectors(0), Sectors(0)) };
    sequence.then(labels.iter().flat_map(|label| label.extent.without(spared)).map(zeros))
}

/// Names what lies at `place`, unless that is nothing, or the table's present backup.
pub fn note_what_the_backup_replaces(sequence: &mut Sequence, place: Extent) -> Result<()> {
    let present = gpt::read_copy(&sequence.result, PRIMARY_HEADER)?.table.backup();
    for part in place.without(present) {
        let content = sequence.result.read_extent(part)?;
        let what = match content.chunks(SECTOR).any(gpt::is_header) {
            true => "an earlier backup of a partition table",
            false if is_zero(&content) => continue,
            false => "unknown data that no partition covers",
        };
        sequence.notes.push(format!(
            "The backup GPT takes the end of the disk ({part}), and replaces {what}."
        ));
    }
    Ok(())
}
