//! Gets the image that `--haos` names, and checks it as a conversion checks its source.

use std::path::Path;

use crate::base::progress::Observer;
use crate::base::{Error, Result};
use crate::disk::{DiskName, Source, vm};
use crate::haos::Condition;
use crate::haos::donor::Donor;
use crate::haos::release::{self, Board};
use crate::job::copy;
use crate::job::inputs::{Input, Inputs};

pub struct Wanted {
    /// `None` if neither the disk nor the user tells it.
    pub board: Option<Board>,
    pub a_system: bool,
}

/// The disk's own, or else the `given` one unless that is the default.
pub fn board_for(given: Board, condition: &Condition, name: &DiskName) -> Result<Option<Board>> {
    let given = Some(given).filter(|board| *board != Board::default());
    match (condition.board(), given) {
        (Some(own), Some(given)) if own != given => {
            Err(Error::refusal(format!("{name} holds HAOS for {own}, not for {given}"))
                .with_help("Leave --board out."))
        }
        (own, _) => Ok(own.or(given)),
    }
}

pub fn open<'a>(
    given: &Path,
    wanted: &Wanted,
    inputs: &mut Inputs,
    observer: &'a dyn Observer,
) -> Result<Input<(Source<'a>, Donor)>> {
    let board = wanted.board.unwrap_or_default();
    if board == Board::Ova && release::named_by(given).is_some() {
        vm::ensure_installed()?;
    }
    let Input::Here(path) = inputs.source_for(board, given)? else { return Ok(Input::ToDownload) };
    let (source, image) = copy::open(inputs, &path, observer)?;
    let partitions = image.gpt.table.by_position().into_iter().map(|partition| partition.extent);
    source.check_packing(&Vec::from_iter(partitions), observer)?;
    let use_latest = "Give --haos the word latest, or a release's own image.";
    let donor = Donor::examine(&source, &image, wanted.a_system, observer)
        .map_err(|error| error.explained(format!("{} is broken too", source.name), use_latest))?;
    // The boards share their GRUB, but a system lacks the other's drivers and refuses its updates.
    if let Some(own) = wanted.board.filter(|own| wanted.a_system && *own != donor.board) {
        let cause =
            format!("{} is HAOS for {}, and the disk's is for {own}", source.name, donor.board);
        return Err(Error::refusal(cause).with_help(use_latest));
    }
    Ok(Input::Here((source, donor)))
}
