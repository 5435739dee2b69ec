//! Plans a change to a disk where it stands. `docs/in-place.md` numbers the steps.
//!
//! Every step leaves a whole disk, whichever of its sectors arrive. New data goes
//! where nothing points yet, and each switch to it is a single sector.

mod gap;
mod grow;
mod sequence;
mod tables;
mod tail;
mod update;

use super::work::Work;
use super::{Action, Changes, chain};
use crate::base::{Error, Readable, Result, Sectors};
use crate::clover::{self, BootOptions, Medium, Release};
use crate::format::gpt::Table;
use crate::haos::Image;
use sequence::Sequence;

/// Which of the two jobs a disk needs.
pub fn action_for(image: &Image) -> Action {
    if image.volume.geometry.is_proper_fat32() { Action::Update } else { Action::InPlace }
}

pub fn plan(
    disk: &dyn Readable,
    image: &Image,
    release: &Release,
    options: &BootOptions,
) -> Result<Changes> {
    if u32::try_from(image.esp.extent.end().0).is_err() {
        let cause = "the ESP lies beyond the 2 TiB that a BIOS reaches";
        return Err(Error::limit(cause).with_help(make_a_copy(image)));
    }
    let installed = clover::install(&image.volume.tree, release, options, Medium::HaosDisk)?;
    let (tree, code) = (&installed.tree, release.stage1(options.stage1)?);
    let mut changes = Changes::new(action_for(image));
    let mut sequence = Sequence::over(disk);

    let planned = match changes.action {
        Action::Update => update::steps(&mut sequence, image, tree, code),
        _ => grow::steps(&mut sequence, image, tree, code, &mut changes),
    };
    let table: Table = planned.map_err(|error| {
        error.explained("the ESP cannot be converted in place", make_a_copy(image))
    })?;

    // The last step of either job.
    let esp = table.numbered(image.esp.number).unwrap_or(&image.esp).extent;
    let mbr = chain::mbr(image, esp, table.disk_len, release, options)?;
    sequence.then([(Sectors(0), mbr.encode()?)])?;

    changes.record_tables(&image.gpt.table, &table, image.esp.number);
    changes.boot_chain = chain::in_words(Medium::HaosDisk, options);
    changes.record_files(&image.volume.tree, &installed);
    changes.warnings.extend(chain::dropped_entries(image));
    changes.warnings.append(&mut sequence.notes);
    changes.work = Some(Work::new(disk.size(), sequence.into_phases()));
    Ok(changes)
}

fn make_a_copy(image: &Image) -> String {
    format!("Convert a copy instead: {}.", image.name.copy_command())
}
