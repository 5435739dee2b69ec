//! A BIOS GRUB to stand in for Clover's UEFI. The same one serves a disk, a stick and a CD.

mod link;

use std::path::{Path, PathBuf};

pub use link::link;
use sha2::{Digest, Sha256};

use super::pieces;
use crate::base::error::ensure;
use crate::base::tree::Content;
use crate::base::{Bytes, Error, Result, SECTOR};
use crate::disk::FileDisk;
use crate::format::iso::BootableCd;

/// Takes the place of the core's first sector, and moves the rest to where GRUB runs.
const STUB: &[u8] = include_bytes!("../../../assets/bios-grub/stub.bin");
/// Loads all that from a CD. Its last two fields say from where, and how much.
const CD_LOADER: &[u8] = include_bytes!("../../../assets/bios-grub/cd.bin");
/// The stub's end, which has the SHA-256 of all else, so that a damaged file shows.
const SEAL: std::ops::Range<usize> = SECTOR - 32..SECTOR;
/// What the ready one is called that comes with a release.
const READY: &str = "haos-clover-bios-grub.bin";
/// From the program's folder: in an archive, and in a package.
const PLACES: [&str; 2] = ["", "../lib/haos-clover"];
const TAKE_A_RELEASE: &str = "Each release has haos-clover-bios-grub.bin. Put it beside the program, or name it with --grub.";

/// The content of `/boot`. `given` is a ready one, or a folder of modules to link one from.
/// Without it, the one that came with this program goes before the host's modules.
pub fn obtain(given: Option<&Path>) -> Result<Content> {
    let within = given.map(|folder| folder.join(READY)).filter(|file| file.is_file());
    match within.or(given.map(Into::into)).or_else(beside_the_program) {
        Some(file) if !file.is_dir() => read(&file),
        folder => link(folder.as_deref()),
    }
}

/// A CD's boot image that starts `grub`.
pub fn for_a_cd(grub: &[u8]) -> Content {
    let fields = [BootableCd::REST_OF_THE_BIOS_IMAGE, grub.len() as u32].map(u32::to_le_bytes);
    let fields = fields.as_flattened();
    [&CD_LOADER[..CD_LOADER.len() - fields.len()], fields, grub].concat().into()
}

fn beside_the_program() -> Option<PathBuf> {
    let program = std::env::current_exe().ok()?;
    let places = PLACES.map(|place| program.with_file_name(place).join(READY));
    places.into_iter().find(|path| path.is_file())
}

fn read(path: &Path) -> Result<Content> {
    let checked = FileDisk::read_whole(path, Bytes::mib(1)).and_then(|code| {
        ensure!(
            code.len() > SECTOR && code[SEAL] == digest(&code),
            "it is damaged, or another kind of file"
        );
        pieces::check_stage2(&code)?;
        Ok(code.into())
    });
    let context = format!("{} is not a ready BIOS GRUB", path.display());
    checked.map_err(|error: Error| error.explained(context, TAKE_A_RELEASE))
}

/// `core` behind the stub.
fn sealed(core: &[u8]) -> Vec<u8> {
    let mut code = [STUB, core.get(SECTOR..).unwrap_or_default()].concat();
    code.resize(code.len().next_multiple_of(SECTOR), 0);
    let seal = digest(&code);
    code[SEAL].copy_from_slice(&seal);
    code
}

fn digest(code: &[u8]) -> [u8; 32] {
    Sha256::new()
        .chain_update(&code[..SEAL.start])
        .chain_update(&code[SEAL.end..])
        .finalize()
        .into()
}
