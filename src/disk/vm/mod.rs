//! The disk images of virtual machines. Jobs see only raw images, in temporary files.

mod packing;
mod qemu_img;

use std::path::Path;

pub use packing::{Packing, recognise};
pub use qemu_img::{driver, ensure_installed, write};

use super::scratch::Scratch;
use super::window::StoredBytes;
use crate::base::progress::Observer;
use crate::base::text::shell_word;
use crate::base::{Error, Readable, Result};
use crate::format::magic::{self, Format};
use crate::format::vm::VmFormat;

/// The format that a target's name asks for.
pub fn named_by(path: &Path) -> Option<VmFormat> {
    let extension = path.extension()?;
    VmFormat::ALL.into_iter().find(|format| extension.eq_ignore_ascii_case(format.extension()))
}

/// The raw image in `file`, which is at `path`.
pub fn read(
    file: StoredBytes,
    path: &Path,
    packing: Packing,
    observer: &dyn Observer,
) -> Result<(Scratch, VmFormat)> {
    ensure_installed()?;
    if packing == Packing::None {
        let absolute = std::path::absolute(path).map_err(|e| Error::io("find the source", e))?;
        return convert(&file, &absolute, path, observer);
    }
    let unpacked = packing::unpack(file, path, packing, observer)?;
    convert(&unpacked.disk()?, &unpacked.path, path, observer)
}

/// `image` is open at `place`, and came from `origin`.
fn convert(
    image: &dyn Readable,
    place: &Path,
    origin: &Path,
    observer: &dyn Observer,
) -> Result<(Scratch, VmFormat)> {
    let shown = origin.display();
    let Some(Format::Vm(format)) = magic::identify(&image.read_head()?) else {
        return Err(Error::refusal(format!("the disk in {shown} is in no known format"))
            .with_help("Unpack it, and name the disk's own file."));
    };
    if let Some(dependence) = format.dependence(image)? {
        let (word, name) = (shell_word(origin), format.name());
        let merged = shell_word(&origin.with_extension("whole.qcow2"));
        let merge = match format {
            VmFormat::Qcow2 | VmFormat::Vmdk
                if std::path::absolute(origin).is_ok_and(|p| p == place) =>
            {
                format!(
                    "If you trust it, merge it into one file with `qemu-img convert -f {} -O qcow2 {word} {merged}`.",
                    format.extension()
                )
            }
            _ => "Export or clone the disk into one file, in the program that runs the VM.".into(),
        };
        return Err(Error::refusal(format!("{shown} is {name} that {dependence}")).with_help(merge));
    }
    let input = qemu_img::Input { path: place, format, observer };
    let raw = input.measure(image.size()).and_then(|extent| {
        let raw = Scratch::for_unpacking(origin, extent.size, extent.data)?;
        input.write_raw(&raw.path, extent).map(|()| raw)
    });
    let help = "If it is a download, fetch it again. Otherwise export it anew from the VM.";
    Ok((raw.map_err(|error| error.explained(format!("{shown} cannot be read"), help))?, format))
}
