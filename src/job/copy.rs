//! Gathers what a copy needs, and plans it.

use std::path::Path;

use super::data::{Data, Selection};
use super::fit::{self, Fit};
use super::ingredients::{Ingredients, Unshrunk};
use super::inputs::{Input, Inputs};
use super::options::CopyOptions;
use super::planned::Planned;
use super::shrink::Shrinking;
use super::{guards, rescue, warnings};
use crate::base::progress::Observer;
use crate::base::{Bytes, Extent, Readable, Result};
use crate::clover::Medium;
use crate::disk::{Source, Target};
use crate::haos::data::{Whereabouts, is_live};
use crate::haos::first_boot::Past;
use crate::haos::record::Record;
use crate::haos::release::{self, Board};
use crate::haos::{self, Holds, Image, Role, Stock, first_boot, slots};
use crate::plan::{Action, Changes, copy};
use crate::verify::inherited_faults;

/// The source is missing only from a dry run that would download it. The target `holds` that now.
pub fn plan<'a>(
    options: &CopyOptions,
    (target, holds): (&Target, Holds),
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Planned<'a>> {
    let (given, esp) = (options.source, copy::esp_extent(Bytes::mib(options.esp_mib().into()))?);
    // Clover is quick to get, so it goes before a HAOS download and after a local file.
    if release::named_by(given).is_some() {
        inputs.clover(Medium::HaosDisk)?;
    }
    let Input::Here(path) = inputs.source(given)? else {
        let mut changes = Changes::new(Action::Copy);
        changes.warnings.extend(warnings::about_the_board(Some(inputs.board_of(given)), target));
        return Ok(Planned::of(changes));
    };
    let rescue = |error| {
        rescue::explain(error, options, &path, target, holds == Holds::Nothing)
            .suspecting_the_source()
    };
    let source = inputs.open(&path, observer).map_err(rescue)?;
    let (changes, unshrunk) = plan_from(options, &source, esp, target, inputs).map_err(rescue)?;
    Ok(Planned { unshrunk, ..Planned::copying(changes, Some(source)) })
}

fn plan_from(
    options: &CopyOptions,
    source: &Source,
    esp: Extent,
    target: &Target,
    inputs: &mut Inputs,
) -> Result<(Changes, Option<Unshrunk>)> {
    let image = read_image(source)?;
    let data = Data::of(source, &image)?;
    let fit = fit::find(options, esp, &image, &data, target)?;
    let (Fit::AsItIs(arrangement) | Fit::OnceShrunk(arrangement)) = &fit;
    let new_len = arrangement.data().map(|extent| extent.len).unwrap_or_default();
    let (selection, shrinking) = match fit {
        Fit::AsItIs(_) => {
            (data.select(source, new_len, options.used_only || options.shrink)?, None)
        }
        Fit::OnceShrunk(_) => {
            (Selection::default(), Some(Shrinking::prepare(source, &data, new_len)?))
        }
    };
    // In a packed image, a look at every partition could mean unpacking it all.
    let whole = source.has_quick_seeks().then_some(source as &dyn Readable);
    let record = Record::of(&image.volume.tree);
    let past = Past::of(whole, &image.roster, &image.volume.tree)?;
    let ingredients = Ingredients {
        files: inputs.esp_files(&image.volume.tree, past)?,
        arrangement: arrangement.clone(),
        in_use: whole
            .map(|disk| slots::in_use(disk, &image.roster, &record))
            .transpose()?
            .unwrap_or_default(),
        boot: options.boot.clone(),
        release: inputs.clover(Medium::HaosDisk)?,
        image,
    };
    let estimate = shrinking.as_ref().map(|shrinking| &shrinking.estimate);
    let mut changes = ingredients.plan(estimate.or(selection.usage.as_ref()))?;

    let (image, tree) = (&ingredients.image, &ingredients.image.volume.tree);
    changes.source_data =
        data.superblock.as_ref().ok().map(|block| {
            Stock::of(block, past == Past::Certain || !first_boot::is_yet_to_come(tree))
        });
    changes.free_space = selection.free_space;
    changes.shrink = shrinking.as_ref().map(|shrinking| shrinking.in_words.clone());
    changes.data_to_check = arrangement.data().filter(|_| selection.wants_a_check);
    changes.has_data_elsewhere = has_data_elsewhere(source, image)?;
    changes.lacks_own_data = lacks_own_data(source, image)?;
    changes.warnings.extend(selection.warning);
    changes.warnings.extend(image.volume.untidy.map(|problem| {
        format!("The source's ESP is untidy ({problem}), but all its files could be read.")
    }));
    changes.warnings.extend(warnings::about_the_table(
        &image.gpt,
        &image.roster,
        &arrangement.table,
    ));
    changes.warnings.extend(warnings::about_snapshots(source));
    let board = Board::in_name(&source.name.path).or(Board::by_its_esp(tree));
    changes.warnings.extend(warnings::about_the_board(board, target));
    changes.warnings.extend(inherited_faults(whole, image)?);
    changes.warnings.extend(changes.has_data_elsewhere.then(|| warnings::about_moved_data(source)));
    Ok((changes, shrinking.map(|shrinking| Unshrunk { ingredients, shrinking })))
}

pub fn has_data_elsewhere(source: &Source, image: &Image) -> Result<bool> {
    Ok(is_worth_a_look(source, image)
        && Whereabouts::read(source, &image.roster, &image.volume.tree)?.is_elsewhere())
}

pub fn lacks_own_data(source: &Source, image: &Image) -> Result<bool> {
    Ok(is_worth_a_look(source, image) && !is_live(source, &image.roster)?)
}

/// A look at the data can mean unpacking all before it, and is needless in what never ran.
fn is_worth_a_look(source: &Source, image: &Image) -> bool {
    source.has_quick_seeks() || first_boot::is_over(&image.volume.tree)
}

pub fn open<'a>(
    inputs: &Inputs,
    path: &Path,
    observer: &'a dyn Observer,
) -> Result<(Source<'a>, Image)> {
    let source = inputs.open(path, observer)?;
    read_image(&source).map(|image| (source, image))
}

fn read_image(source: &Source) -> Result<Image> {
    let image = Image::read(source, &source.name, |esp| source.preload(esp))?;
    guards::ensure_announced(&image)?;
    // A disk may lack the empty end of the image that it was flashed from. A download may not.
    let (name, table) = (&source.name, &image.gpt.table);
    if !name.is_device() && haos::is_as_shipped(table) && source.size() < table.disk_len.bytes() {
        return Err(haos::cut_short(source, table, name));
    }
    // In a packed image, the search is made only if the table itself gives cause.
    let lacks_an_entry = Role::ALL.into_iter().any(|role| image.roster.get(role).is_none());
    if source.has_quick_seeks() || lacks_an_entry || source.size() > table.disk_len.bytes() {
        haos::omission::ensure_none(source, &image)?;
    }
    Ok(image)
}
