//! The disk images of virtual machines. Jobs see only raw images, in temporary files.

mod image;
pub mod lineage;
mod packing;
mod qemu_img;

use std::path::Path;

pub use image::VmDisk;
pub use packing::{Packing, recognise};
pub use qemu_img::{driver, ensure_installed, flags_to_write, write};

use crate::format::vm::VmFormat;

/// The format that a target's name asks for.
pub fn named_by(path: &Path) -> Option<VmFormat> {
    let extension = path.extension()?;
    VmFormat::ALL.into_iter().find(|format| extension.eq_ignore_ascii_case(format.extension()))
}
