//! Gathers what a boot stick or CD needs, and plans it.

use super::guards;
use super::inputs::{Input, Inputs};
use crate::base::Result;
use crate::clover::{BootOptions, Medium};
use crate::disk::Target;
use crate::plan::{Action, Changes, media};

pub fn plan(options: &BootOptions, target: &Target, inputs: &mut Inputs) -> Result<Changes> {
    let is_cd = guards::has_extension(&target.name.path, "iso") && !target.name.is_device();
    guards::ensure_fits(&target.summary, media::STICK_SIZE, "Use a larger stick.")?;
    let len = target.capacity().unwrap_or(media::STICK_SIZE).whole_sectors();
    match inputs.clover(if is_cd { Medium::Cd } else { Medium::Stick })? {
        Input::Here(release) if is_cd => media::cd(&release, options),
        Input::Here(release) => media::stick(len, &release, options),
        Input::ToDownload => Ok(Changes::new(if is_cd { Action::Cd } else { Action::Stick })),
    }
}
