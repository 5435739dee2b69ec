//! Puts an empty volume in an ESP that has none to build on. The usual steps then fill it.

use super::sequence::{Sequence, zeros};
use crate::base::tree::Tree;
use crate::base::{Extent, Result, Sectors};
use crate::format::fat::{self, BootSector, USUAL_SPARE, Volume};
use crate::haos::ESP_LABEL;
use crate::plan::volume;
use crate::plan::work::split_at;

/// FAT32 if `esp` is large enough for that; otherwise FAT16, as HAOS ships it.
pub fn steps(sequence: &mut Sequence, esp: Extent, serial: u32) -> Result<Volume> {
    let runs = match BootSector::format(esp, ESP_LABEL, serial) {
        Ok(boot) => volume::fresh(boot, esp, &Tree::default(), None)?,
        Err(_) => vec![(esp.start, fat::small_volume(esp.len, serial)?)],
    };
    // Neither boot sector may describe tables that are half written.
    let front = Extent::new(esp.start, USUAL_SPARE + Sectors(1));
    let (mut boot_sectors, mut rest) = split_at(runs, front.end());
    [&mut boot_sectors, &mut rest]
        .into_iter()
        .for_each(|runs| runs.retain(|(_, data)| !data.is_empty()));
    let (first, others) = split_at(boot_sectors, esp.start + Sectors(1));
    sequence.then([zeros(front)])?;
    sequence.then(rest)?;
    sequence.then(others)?;
    sequence.then(first)?;
    fat::read(&sequence.result, esp)
}
