//! What Clover is made of and needs.

pub mod bios_grub;
pub mod chooser;
pub mod config;
mod install;
mod load;
pub mod manifest;
pub mod mend;
mod options;
pub mod pieces;
mod present;
mod release;

pub use install::{Installed, Medium, install};
pub use load::{load, pinned, pinned_revision};
pub use mend::CloverDefect;
pub use options::{BootChanges, BootOptions, MbrStyle, Stage0, Stage1, Stage2};
pub use present::Present;
pub use release::{Release, ReleaseSummary};

use crate::base::{Extent, Readable, Result};
use crate::format::dos;

pub const FOLDER: &str = "EFI/CLOVER";
pub const PROGRAM: &str = "EFI/CLOVER/CLOVERX64.efi";
pub const CONFIG: &str = "EFI/CLOVER/config.plist";
/// Clover loads every driver in here when it was started by a BIOS.
pub const BIOS_DRIVERS: &str = "EFI/CLOVER/drivers/BIOS";
/// Clover looks here if that folder is missing.
pub const OLD_BIOS_DRIVERS: &str = "EFI/CLOVER/drivers64";
const NVME_DRIVER: &str = "NvmExpressDxe";
const ARBITER_DRIVER: &str = "NvmeArbiter";
/// What a stick or CD has without being asked.
const MEDIA_DRIVERS: [&str; 2] = [NVME_DRIVER, ARBITER_DRIVER];
/// Of a driver that [`is_risky_driver`].
pub const RISK: &str = "is one of the memory fixes for macOS, which are reported to hang Linux";
/// The label of a stick or CD. It must differ from the HAOS volume that Clover looks for.
pub const MEDIA_LABEL: &str = "HAOS-CLOVER";
pub const INSTALLER_LABEL: &str = "HAOS-SETUP";
pub const CD_LABEL: &str = "HAOS_CLOVER";
/// A medium's serial number and disk signature: fixed, so that output is reproducible.
pub const MEDIA_SERIAL: [u8; 4] = *b"CLVR";

/// The second stage, in the root of the volume.
pub const BOOT_FILE: &str = "boot";
pub const BOOT_SHORT_NAME: &[u8; 11] = b"BOOT       ";

/// Where a boot stick has its volume, if `disk` is one.
pub fn stick_volume(disk: &dyn Readable) -> Result<Option<Extent>> {
    dos::marked_volume(disk, MEDIA_LABEL, MEDIA_SERIAL)
}

/// With a mouse driver loaded, GRUB sees phantom input and stops its countdown for good.
pub fn is_harmful_driver(name: &str) -> bool {
    name.to_ascii_lowercase().contains("mouse")
}

pub fn is_risky_driver(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["openruntime", "aptiomemoryfix", "aptiofix", "lowmemfix"]
        .iter()
        .any(|known| name.contains(known))
}

fn is_media_driver(name: &str) -> bool {
    MEDIA_DRIVERS.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// The name of a driver, if Clover would load a file that is called this.
pub fn driver_name(file_name: &str) -> Option<&str> {
    let (name, extension) = file_name.rsplit_once('.')?;
    (extension.eq_ignore_ascii_case("efi") && !file_name.starts_with('.')).then_some(name)
}
