//! Gathers what a conversion in place needs, and plans it.

use super::inputs::{Input, Inputs};
use super::{guards, warnings};
use crate::base::{Error, Result};
use crate::clover::{BootOptions, Medium};
use crate::disk::Target;
use crate::haos::data::Whereabouts;
use crate::haos::first_boot::Past;
use crate::haos::{Holds, Image};
use crate::plan::{Changes, in_place};
use crate::verify::inherited_faults;
use crate::{clover, installer};

pub fn plan(
    options: &BootOptions,
    (target, holds): (&Target, Holds),
    inputs: &mut Inputs,
) -> Result<Changes> {
    let disk = target.content()?;
    let stick = match installer::volume_of(disk)? {
        Some(_) => Some("an installer stick"),
        // Over a HAOS, the way to what survives of that matters more.
        None => {
            clover::stick_volume(disk)?.filter(|_| !holds.is_of_a_haos()).map(|_| "a boot stick")
        }
    };
    if let Some(stick) = stick {
        return Err(Error::refusal(format!(
            "{} is {stick}, which is not converted in place",
            target.name
        ))
        .with_help("To give it other settings, run the command that made it again, with those."));
    }
    let image = Image::read(disk, &target.name, |_| Ok(()))?;
    guards::ensure_announced(&image)?;
    ensure_tidy(&image)?;
    let past = Past::of(Some(disk), &image.roster, &image.volume.tree)?;
    let files = inputs.esp_files(&image.volume.tree, past)?;
    let mut changes = match inputs.clover(Medium::HaosDisk)? {
        Input::Here(release) => in_place::plan(disk, &image, &files, &release, options)?,
        Input::ToDownload => Changes::new(in_place::action_for(&image)),
    };
    changes.warnings.extend(warnings::about_the_table(&image.gpt, &image.roster, &image.gpt.table));
    changes.warnings.extend(inherited_faults(Some(disk), &image)?);
    changes.has_data_elsewhere =
        Whereabouts::read(disk, &image.roster, &image.volume.tree)?.is_elsewhere();
    Ok(changes)
}

/// What looks free on an untidy volume may not be.
fn ensure_tidy(image: &Image) -> Result<()> {
    let Some(problem) = image.volume.untidy else { return Ok(()) };
    Err(Error::damage(format!("the ESP of {} needs a repair first: {problem}", image.name))
        .with_help(format!("Run {}, which converts it too.", image.name.ours("repair"))))
}
