//! Gathers what a copy needs, and plans it.

use std::path::Path;

use super::inputs::{Input, Inputs, release_name};
use super::prepare::Planned;
use super::{Job, guards, warnings};
use crate::base::progress::Observer;
use crate::base::{Bytes, Readable, Result};
use crate::clover::Medium;
use crate::disk::{Purpose, Source, Target};
use crate::format::gpt::Table;
use crate::haos::release::Board;
use crate::haos::{self, Image, VM_DISK};
use crate::plan::{Action, Changes, copy};
use crate::verify::inherited_faults;

/// The source is missing only from a dry run that would download it.
pub fn plan<'a>(
    job: &Job,
    given: &Path,
    target: &Target,
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Planned<'a>> {
    let esp = copy::esp_extent(Bytes::mib(job.esp_mib.into()))?;
    // Clover is quick to get, so it goes before a HAOS download and after a local file.
    if release_name(given).is_some() {
        inputs.clover(Medium::HaosDisk)?;
    }
    let Input::Here(path) = inputs.source(given)? else {
        let mut changes = Changes::new(Action::Copy);
        changes.warnings.extend(warnings::about_the_board(Some(inputs.board_of(given)), target));
        return Ok(Planned::of(changes));
    };
    let (source, image) = open(job, &path, observer)
        .map_err(|error| guards::blame_the_order(error, given, &job.target))?;

    let table = fitted(copy::lay_out(&image.gpt.table, image.esp.number, esp), &source, target)?;
    let files = inputs.esp_files(&image.volume.tree, source.name.is_device())?;
    let mut changes = match inputs.clover(Medium::HaosDisk)? {
        Input::Here(release) => copy::plan(&image, &files, &table, esp, &release, &job.boot)?,
        Input::ToDownload => copy::outline(&image, &table),
    };
    changes.warnings.extend(image.volume.untidy.map(|problem| {
        format!("The source's ESP is untidy ({problem}), but all its files could be read.")
    }));
    changes.warnings.extend(warnings::about_the_table(&image.gpt, &table));
    let board = Board::in_name(&path).or(Board::by_its_esp(&image.volume.tree));
    changes.warnings.extend(warnings::about_the_board(board, target));
    // In a packed image, a look at every partition could mean unpacking it all.
    let whole = source.has_quick_seeks().then_some(&source as &dyn Readable);
    changes.warnings.extend(inherited_faults(whole, &image)?);
    if whole.map(|disk| haos::data::has_moved(disk, &image.gpt.table)).transpose()? == Some(true) {
        changes.has_data_elsewhere = true;
        changes.warnings.push(
            "The source's data was moved to another disk, so the copy lacks the live data. It \
             works only with that data disk attached."
                .into(),
        );
    }
    Ok(Planned::copying(changes, Some(source)))
}

pub fn open<'a>(job: &Job, path: &Path, observer: &'a dyn Observer) -> Result<(Source<'a>, Image)> {
    let source = match &job.stick {
        Some(stick) => Source::within(path, stick.window, &stick.image_name, observer)?,
        None => Source::open(path, Purpose::Copy, observer)?,
    };
    let image = Image::read(&source, &source.name, |esp| source.preload(esp))?;
    guards::ensure_announced(&image)?;
    // A disk may lack the empty end of the image that it was flashed from. A download may not.
    let (name, table) = (&source.name, &image.gpt.table);
    if !name.is_device() && haos::is_as_shipped(table) && source.size() < table.disk_len.bytes() {
        return Err(haos::cut_short(&source, table, name));
    }
    Ok((source, image))
}

/// `table`, made for the target's size.
fn fitted(table: Table, source: &Source, target: &Target) -> Result<Table> {
    let mut help = String::from("Use a larger disk.");
    if source.is_plain() {
        let in_place = source.name.ours("convert --in-place");
        help += &format!(" A used disk needs no copy: {in_place} converts it where it stands.");
    }
    guards::ensure_fits(&target.summary, table.needed_len().bytes(), &help)?;
    let of_a_vm = target.vm_format().map(|_| table.disk_len.aligned_to_mib().bytes().max(VM_DISK));
    Ok(Table { disk_len: target.capacity().or(of_a_vm).map_or(table.disk_len, Bytes::whole_sectors), ..table })
}
