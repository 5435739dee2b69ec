//! Plans a converted copy of an image.

use super::work::{FIRST_MIB, Move, Step, Work, filling};
use super::{Action, Changes, chain, volume};
use crate::base::tree::Tree;
use crate::base::{Bytes, Error, Extent, Result, Sectors};
use crate::clover::{self, BootOptions, Medium, Release};
use crate::format::fat::BootSector;
use crate::format::gpt::{BIOS_BOOT_TYPE, PRIMARY_ENTRIES, PRIMARY_HEADER, Table};
use crate::haos::{DATA, ESP_LABEL, Image};

/// The smallest whole number of MiB that holds a proper FAT32.
const MIN_ESP: Bytes = Bytes::mib(33);
const MAX_ESP: Bytes = Bytes::mib(2048);

/// The ESP of a copy. It is always the first partition.
pub fn esp_extent(size: Bytes) -> Result<Extent> {
    let problem = match size {
        _ if size < MIN_ESP => "is too small for FAT32",
        _ if size > MAX_ESP => "is over the limit",
        _ => return Ok(Extent::new(FIRST_MIB.end(), size.whole_sectors())),
    };
    Err(Error::limit(format!("an ESP of {size} {problem}"))
        .with_help(format!("Give --esp-size from {MIN_ESP} to {MAX_ESP}, or leave it out.")))
}

/// The new table: the ESP, then the other partitions in their old order, each on
/// the next MiB. It is made for the source's size, or for as much more as it needs.
pub fn lay_out(old: &Table, esp_number: u32, esp: Extent) -> Table {
    let mut partitions: Vec<_> = old.by_position().into_iter().cloned().collect();
    // It held a BIOS GRUB that nothing starts any more, and would keep the data from growing.
    let data_start = old.named(DATA).map(|data| data.extent.start);
    partitions.retain(|p| {
        p.type_guid != BIOS_BOOT_TYPE || data_start.is_none_or(|at| p.extent.start <= at)
    });
    let mut next = esp.end();
    for partition in &mut partitions {
        if partition.number == esp_number {
            partition.extent = esp;
        } else {
            partition.extent.start = next.aligned_to_mib();
            next = partition.extent.end();
        }
    }
    partitions.sort_by_key(|partition| partition.number);
    // Given any later sector, Windows moves the entries up to it when it flashes the image.
    let mut table = Table { first_usable: PRIMARY_ENTRIES.end(), partitions, ..old.clone() };
    if table.disk_len < table.needed_len() {
        table.disk_len = table.needed_len().aligned_to_mib();
    }
    table
}

/// As much of the plan as needs no Clover.
pub fn outline(image: &Image, table: &Table) -> Changes {
    let mut changes = Changes::new(Action::Copy);
    changes.record_tables(&image.gpt.table, table, image.esp.number);
    let dropped = image.gpt.table.partitions.iter().filter(|p| table.numbered(p.number).is_none());
    changes.warnings.extend(dropped.map(|partition| {
        format!(
            "Partition {}, a BIOS GRUB's, is left out: nothing starts it any more, and the data could never grow past it.",
            partition.number
        )
    }));
    changes
}

/// `table` comes from [`lay_out`], with `disk_len` set to the target's.
pub fn plan(
    image: &Image,
    files: &Tree,
    table: &Table,
    esp: Extent,
    release: &Release,
    options: &BootOptions,
) -> Result<Changes> {
    let installed = clover::install(files, release, options, Medium::HaosDisk)?;
    let boot = BootSector::format(esp, ESP_LABEL, image.volume.boot.serial())?
        .with_code(release.stage1(options.stage1)?);
    let runs = volume::fresh(boot, esp, &installed.tree, Some(&image.volume)).map_err(|error| {
        error.explained("the new ESP cannot be built", "Give a larger --esp-size.")
    })?;
    let mut body = filling(esp, runs);
    body.extend(copying(&image.gpt.table, table, image.esp.number, esp.end()));
    chain::ensure_grub_finds_the_esp(image, options)?;
    let mbr = chain::mbr(image, esp, table.disk_len, release.stage0(options.stage0)?, options.mbr);
    let head = vec![
        (Sectors(0), mbr.encode()?),
        (PRIMARY_HEADER, table.encode_primary_header(PRIMARY_ENTRIES.start)?),
        (PRIMARY_ENTRIES.start, table.encode_entries()?),
    ];

    let mut changes = outline(image, table);
    changes.boot_chain = chain::in_words(Medium::HaosDisk, options);
    changes.record_files(&image.volume.tree, &installed);
    changes.work = Some(Work::replacing(table.disk_len, body, Some(table.encode_backup()?), head));
    Ok(changes)
}

/// Copies every partition but the ESP, and zeroes the slack between them.
fn copying(old: &Table, new: &Table, esp_number: u32, mut position: Sectors) -> Vec<Step> {
    let (mut steps, mut moves) = (Vec::new(), Vec::new());
    for before in old.by_position().into_iter().filter(|p| p.number != esp_number) {
        if let Some(after) = new.numbered(before.number) {
            steps.extend(filling(Extent::between(position, after.extent.start), Vec::new()));
            moves.push(Move { from: before.extent, to: after.extent.start });
            position = after.extent.end();
        }
    }
    steps.push(Step::Copy(moves));
    steps
}
