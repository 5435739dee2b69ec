//! Runs `e2fsck` and `resize2fs`, on temporary files only.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::process::Command;

use super::child::{self, Ended};
use super::scratch::Scratch;
use crate::base::progress::{Observer, checkpoint};
use crate::base::{Error, Result, Sectors};

const CHECK: &str = "e2fsck";
const RESIZE: &str = "resize2fs";
const MENDED: i32 = 1;
const LEFT_AS_FOUND: i32 = 4;

pub fn ensure_installed() -> Result<()> {
    [CHECK, RESIZE].into_iter().try_for_each(|program| run(program, &[], &()).map(drop))
}

/// Does only what a mount would do after a power cut.
pub fn recover(volume: &Scratch, observer: &dyn Observer) -> Result<()> {
    let words = ["-y", "-E", "journal_only"].map(OsStr::new);
    // What stops it is for the whole check to find.
    run(CHECK, &[&words[..], &[volume.path.as_ref()]].concat(), observer).map(drop)
}

pub fn is_sound(volume: &Scratch, observer: &dyn Observer) -> Result<bool> {
    let ended = run(CHECK, &["-fn".as_ref(), volume.path.as_ref()], observer)?;
    ended.ensure(CHECK, &[0, LEFT_AS_FOUND, LEFT_AS_FOUND | 8]).map(|()| ended.status.success())
}

pub fn mend(volume: &Scratch, observer: &dyn Observer) -> Result<()> {
    run(CHECK, &["-fy".as_ref(), volume.path.as_ref()], observer)?.ensure(CHECK, &[0, MENDED])
}

/// Unforced, it would refuse some lengths that have gigabytes to spare. If room is really short,
/// it fails all the same.
pub fn resize(volume: &Scratch, len: Sectors, observer: &dyn Observer) -> Result<()> {
    run(RESIZE, &["-f".as_ref(), volume.path.as_ref(), format!("{len}s").as_ref()], observer)?
        .ensure(RESIZE, &[0])
}

fn run(program: &str, words: &[&OsStr], observer: &dyn Observer) -> Result<Ended> {
    let cannot_start = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound => {
            Error::refusal(format!("{program} is not installed, and --shrink needs it"))
                .with_help("Install the package e2fsprogs.")
        }
        _ => Error::io(format!("run {program}"), error),
    };
    // Only root has these folders in its PATH.
    let mut folders = std::env::var_os("PATH").unwrap_or_default();
    folders.push(":/usr/sbin:/sbin");
    child::run(Command::new(program).args(words).env("PATH", folders), cannot_start, &|_| {
        checkpoint(observer)
    })
}
