//! The first conversion: a FAT32 volume is built around the old one, from the gap before it.

use super::gap::Gap;
use super::sequence::{Sequence, zeros};
use super::{tables, tail};
use crate::base::tree::Tree;
use crate::base::{Error, Extent, Result, Sector, Sectors};
use crate::format::fat::{self, BootSector, Placement};
use crate::format::gpt::{PRIMARY_ENTRIES, Table};
use crate::haos::{self, ESP_LABEL, GROWN_START, Image};
use crate::plan::{Changes, volume};

/// Returns the table that is then in force.
pub fn steps(
    sequence: &mut Sequence,
    image: &Image,
    tree: &Tree,
    code: Sector,
    changes: &mut Changes,
) -> Result<Table> {
    let gap = Gap::examine(&sequence.result, image)?;
    changes.gap = Some(gap.in_words());
    let esp = Extent::between(GROWN_START, image.esp.extent.end());
    let boot = BootSector::format(esp, ESP_LABEL, image.volume.boot.serial())?.with_code(code);
    if boot.geometry(esp.start)?.data_start() > gap.extent.end() {
        return Err(Error::limit("the gap before it is too small for the tables of its FAT32"));
    }
    let new = volume::lay_out(boot, esp.start, tree, Placement::Beside { old: &image.volume })?;
    haos::ensure_room_to_update(new.free, tree)?;

    // Preparation: nothing that Linux reads may lie in the gap.
    tail::clear_stale_labels(sequence, &image.gpt)?;
    tables::settle(sequence, &image.gpt)?;
    // 1. The boot sector goes first and alone: it tells a later run that the gap is ours.
    sequence.then([new.boot_sector])?;
    // 2. The rest of the volume.
    let before_it = zeros(Extent::between(gap.extent.start, esp.start));
    sequence.then(new.rest.into_iter().chain([before_it]))?;
    // 3 to 6. The table.
    let table = tables::switch_to(sequence, &grown_table(image, &gap, esp))?;
    // 7. A stale view of the table must not find the old volume and mount it.
    sequence.then([zeros(Extent::new(image.esp.extent.start, Sectors(1)))])?;

    fat::cross_check(&sequence.result, esp, tree)?;
    Ok(table)
}

fn grown_table(image: &Image, gap: &Gap, esp: Extent) -> Table {
    let mut table = Table { first_usable: PRIMARY_ENTRIES.end(), ..image.gpt.table.clone() };
    table.partitions.retain(|partition| Some(partition.number) != gap.leftover_partition);
    for partition in table.partitions.iter_mut().filter(|p| p.number == image.esp.number) {
        partition.extent = esp;
    }
    table
}
