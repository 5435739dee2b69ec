//! Plans a change to a disk where it stands. `docs/maintainers/in-place.md` numbers the steps.
//!
//! Every step leaves a whole disk, whichever of its sectors arrive. New data goes
//! where nothing points yet, and each switch to it is a single sector.

mod format;
pub mod gap;
mod grow;
pub mod repair;
mod sequence;
mod tables;
mod tail;
mod update;

use super::work::Work;
use super::{Action, Changes, chain};
use crate::base::tree::Tree;
use crate::base::{Error, ErrorKind, Extent, Readable, Result, Sector, Sectors};
use crate::clover::{self, BootOptions, Installed, Medium, Release};
use crate::format::gpt::Table;
use crate::haos::{ESP_LABEL, Image, ROOM_TO_UPDATE};
use sequence::Sequence;

/// Which of the two jobs a disk needs.
pub fn action_for(image: &Image) -> Action {
    if image.volume.geometry.is_proper_fat32() { Action::Update } else { Action::InPlace }
}

/// `files` is what the ESP is to hold, besides Clover.
pub fn plan(
    disk: &dyn Readable,
    image: &Image,
    files: &Tree,
    release: &Release,
    options: &BootOptions,
) -> Result<Changes> {
    let installed = clover::install(files, release, options, Medium::HaosDisk)?;
    let mut changes = Changes::new(action_for(image));
    let mut sequence = Sequence::over(disk);
    let stage1 = release.stage1(options.stage1)?;
    let (table, esp) =
        change_the_esp(&mut sequence, image, &installed, stage1, options, &mut changes)?;

    // The last step of either job.
    let mbr =
        chain::mbr(&image.mbr, esp, table.disk_len, release.stage0(options.stage0)?, options.mbr);
    sequence.then([(Sectors(0), mbr.encode()?)])?;
    Ok(finish(changes, sequence))
}

/// Returns the table that is then in force, and where the ESP lies.
fn change_the_esp(
    sequence: &mut Sequence,
    image: &Image,
    installed: &Installed,
    stage1: Sector,
    options: &BootOptions,
    changes: &mut Changes,
) -> Result<(Table, Extent)> {
    if u32::try_from(image.esp.extent.end().0).is_err() {
        let cause = "the ESP lies beyond the 2 TiB that a BIOS reaches";
        return Err(Error::limit(cause).with_help(make_a_copy(image)));
    }
    chain::ensure_grub_finds_the_esp(image, options)?;
    let planned = match action_for(image) {
        Action::Update => update_the_esp(sequence, image, installed, stage1),
        _ => grow::steps(sequence, image, &installed.tree, stage1, changes),
    };
    let table = planned.map_err(|error| {
        let (name, is_full) = (&image.name, error.kind() == ErrorKind::Limit);
        let help = match image.volume.free_space() < ROOM_TO_UPDATE && is_full {
            true => format!("Make room on it first: {} says how.", name.ours("verify")),
            false => make_a_copy(image),
        };
        error.explained("the ESP cannot be converted in place", help)
    })?;
    changes.record_tables(&image.gpt.table, &table, image.esp.number);
    changes.boot_chain = chain::in_words(Medium::HaosDisk, options);
    changes.record_files(&image.volume.tree, installed);
    let esp = table.numbered(image.esp.number).unwrap_or(&image.esp).extent;
    Ok((table, esp))
}

fn update_the_esp(
    sequence: &mut Sequence,
    image: &Image,
    installed: &Installed,
    stage1: Sector,
) -> Result<Table> {
    // Preparation, which also finishes a first conversion that was cut short.
    tail::clear_stale_labels(sequence, &image.gpt)?;
    let table = tables::mend(sequence, &image.gpt)?;
    update::erase_former_boot_sector(sequence, &image.volume)?;
    update::steps(sequence, &image.volume, ESP_LABEL, &installed.tree, stage1)?;
    Ok(table)
}

fn finish(mut changes: Changes, sequence: Sequence) -> Changes {
    changes.work = Some(Work::new(sequence.result.size(), sequence.into_phases()));
    changes
}

fn make_a_copy(image: &Image) -> String {
    format!("Convert a copy instead: {}.", image.name.copy_command())
}
