//! The sectors behind the last partition, where an earlier use of the disk leaves traces.

use super::sequence::{Sequence, zeros};
use crate::base::extents::without;
use crate::base::{Extent, Result, Sectors, finding};
use crate::format::gpt;
use crate::format::partitioning::Found;

/// Once HAOS has grown its data over an array's label, Linux no longer finds the data.
pub fn clear_stale_labels(sequence: &mut Sequence, found: &Found) -> Result<()> {
    let labels = found.stale_labels(&sequence.result)?;
    let backup = finding(gpt::read_copy(&sequence.result, found.table.backup_header()))?;
    let spared =
        if backup.is_ok() { found.table.backup() } else { Extent::new(Sectors(0), Sectors(0)) };
    sequence.then(labels.iter().flat_map(|label| without(&[label.extent], &[spared])).map(zeros))
}
