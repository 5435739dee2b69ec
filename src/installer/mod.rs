//! What an installer stick is made of.
//!
//! It has a plain MBR and three partitions: a FAT32 volume with the boot chain and this
//! program, which is also Linux's root; a copy of HAOS's kernel partition; and the image.

mod image;
mod instructions;
mod note;
pub mod program;

pub use image::{IMAGE_MARGIN, StoredImage, checksum};
pub use instructions::Instructions;
pub use note::Note;

use crate::base::{Extent, Readable, Result};
use crate::clover::INSTALLER_LABEL;
use crate::format::dos;

/// The disk signature of every stick of format 1.
const COMMON_SIGNATURE: u32 = u32::from_le_bytes(*b"HCIN");
pub const PROGRAM: &str = "haos-clover/haos-clover";
pub const CLOVER: &str = "haos-clover/clover";
/// The network and SSH settings, if there are any.
pub const FIRST_BOOT: &str = "haos-clover/first-boot";
/// The BIOS GRUB, if the stick was made with one.
pub const BIOS_GRUB: &str = "haos-clover/bios-grub";
pub const MOUNT_POINTS: [&str; 3] = ["dev", "proc", "sys"];

/// Where an installer stick has its volume, if `disk` is one.
pub fn volume_of(disk: &dyn Readable) -> Result<Option<Extent>> {
    let signature = Note::read(disk)?.map_or(COMMON_SIGNATURE, |note| note.signature());
    dos::marked_volume(disk, INSTALLER_LABEL, signature.to_le_bytes())
}

/// It has no initrd, which HAOS's GRUB drops without a word on some old CPUs.
pub fn grub_script(instructions: &Instructions) -> String {
    let root = format!("PARTUUID={:08x}-01", instructions.signature);
    let added = String::from_iter(instructions.kernel_args.iter().map(|word| format!("'{word}' ")));
    format!(
        "echo 'Starting the installer. This can take a minute.'\n\
         regexp --set 1:disk (.+),.+ ${{root}}\n\
         linux (${{disk}},msdos2)/bzImage root={root} rootfstype=vfat rootwait ro \
         console=ttyS0,115200 console=tty0 consoleblank=0 panic=0 \
         {added}LD_LIBRARY_PATH=/{} init=/{PROGRAM} -- stick-init\n\
         boot\n",
        program::LIBRARIES
    )
}
