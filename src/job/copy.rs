//! Gathers what a copy needs, and plans it.

use std::path::Path;

use super::data::Data;
use super::inputs::{Input, Inputs, release_name};
use super::prepare::Planned;
use super::{DEFAULT_ESP_MIB, Job, guards, warnings};
use crate::base::progress::Observer;
use crate::base::{Bytes, Extent, Readable, Result};
use crate::clover::Medium;
use crate::disk::{Purpose, Source, Target};
use crate::haos::data::Whereabouts;
use crate::haos::record::Record;
use crate::haos::release::Board;
use crate::haos::{self, DATA, Image, VM_DISK, first_boot, slots};
use crate::plan::copy::{self, Arrangement, CopyPlanner};
use crate::plan::{Action, Changes};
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
    let (source, image) = open(job, &path, observer)?;

    let data = Data::of(&source, &image)?;
    let arrangement = fitted(job, esp, &image, &data, target)?;
    let new_len = arrangement.table.named(DATA).map(|partition| partition.extent.len);
    let selection = data.select(new_len.unwrap_or_default(), job.used_only)?;
    let files = inputs.esp_files(&image.volume.tree, source.name.is_device())?;
    // In a packed image, a look at every partition could mean unpacking it all.
    let whole = source.has_quick_seeks().then_some(&source as &dyn Readable);
    let record = Record::of(&image.volume.tree);
    let in_use = whole.map(|disk| slots::in_use(disk, &image.roster, &record)).transpose()?;
    let copy = CopyPlanner {
        image: &image,
        files: &files,
        arrangement: &arrangement,
        data: selection.usage.as_ref(),
        in_use: &in_use.unwrap_or_default(),
    };
    let mut changes = match inputs.clover(Medium::HaosDisk)? {
        Input::Here(release) => copy.plan(&release, &job.boot)?,
        Input::ToDownload => copy.outline(),
    };
    changes.source_data = data.stock(&image);
    changes.free_space = selection.free_space;
    changes.warnings.extend(selection.warning);
    changes.warnings.extend(image.volume.untidy.map(|problem| {
        format!("The source's ESP is untidy ({problem}), but all its files could be read.")
    }));
    changes.warnings.extend(warnings::about_the_table(
        &image.gpt,
        &image.roster,
        &arrangement.table,
    ));
    changes.warnings.extend(warnings::about_snapshots(&source));
    let board = Board::in_name(&path).or(Board::by_its_esp(&image.volume.tree));
    changes.warnings.extend(warnings::about_the_board(board, target));
    changes.warnings.extend(inherited_faults(whole, &image)?);
    if has_data_elsewhere(&source, &image)? {
        changes.has_data_elsewhere = true;
        changes.warnings.push(
            "The source's data was moved to another disk, so the copy lacks the live data. It \
             works only with that data disk attached."
                .into(),
        );
    }
    Ok(Planned::copying(changes, Some(source)))
}

pub fn has_data_elsewhere(source: &Source, image: &Image) -> Result<bool> {
    let tree = &image.volume.tree;
    // A look at the data can mean unpacking all before it, and is needless in what never ran.
    Ok((source.has_quick_seeks() || first_boot::is_over(tree))
        && Whereabouts::read(source, &image.roster, tree)?.is_elsewhere())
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

/// The first arrangement that the target has room for: with the whole data partition if possible,
/// and with the ESP that was asked for if that is possible too.
fn fitted(
    job: &Job,
    esp: Extent,
    image: &Image,
    data: &Data,
    target: &Target,
) -> Result<Arrangement> {
    let shifted = Arrangement::shifted(&image.gpt.table, image.esp.number, esp);
    let own = shifted.table.disk_len;
    let of_a_vm = target.vm_format().map(|_| own.aligned_to_mib().bytes().max(VM_DISK));
    let len = target.capacity().or(of_a_vm).map_or(own, Bytes::whole_sectors);

    let (unmoved, is_exact) =
        (Arrangement::unmoved(image), job.exact_esp || job.esp_mib != DEFAULT_ESP_MIB);
    let arrangements: Vec<_> =
        [shifted].into_iter().chain(unmoved.clone().filter(|_| !is_exact)).collect();
    let whole = arrangements.iter().find_map(|arrangement| arrangement.clone().on(len));
    let cut = || {
        arrangements.iter().find_map(|arrangement| arrangement.clone().cut_to(len, data.needs()?))
    };
    whole.or_else(cut).ok_or_else(|| {
        let smallest = arrangements
            .iter()
            .min_by_key(|arrangement| arrangement.table.needed_len())
            .unwrap_or(&arrangements[0]);
        let help = match unmoved.and_then(|arrangement| arrangement.on(len)) {
            Some(_) => "Leave --esp-size out, and it fits.".into(),
            None => data.how_to_fit(smallest.room_for_data(len)),
        };
        guards::too_small(&target.summary, smallest.table.needed_len().bytes()).with_help(help)
    })
}
