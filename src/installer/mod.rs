//! What an installer stick is made of.
//!
//! It has a plain MBR and three partitions: a FAT32 volume with the boot chain and this
//! program, which is also Linux's root; a copy of HAOS's kernel partition; and the image.

mod image;
mod instructions;
pub mod program;

pub use image::{IMAGE_MARGIN, StoredImage, checksum};
pub use instructions::Instructions;

/// Linux finds its root by this.
pub const DISK_SIGNATURE: [u8; 4] = *b"HCIN";
pub const PROGRAM: &str = "haos-clover/haos-clover";
pub const CLOVER: &str = "haos-clover/clover";
/// The network and SSH settings, if there are any.
pub const FIRST_BOOT: &str = "haos-clover/first-boot";
/// The BIOS GRUB, if the stick was made with one.
pub const BIOS_GRUB: &str = "haos-clover/bios-grub";
pub const MOUNT_POINTS: [&str; 3] = ["dev", "proc", "sys"];

/// It has no initrd, which HAOS's GRUB drops without a word on some old CPUs.
pub fn grub_script() -> String {
    let root = format!("PARTUUID={:08x}-01", u32::from_le_bytes(DISK_SIGNATURE));
    format!(
        "echo 'Starting the installer. This can take a minute.'\n\
         regexp --set 1:disk (.+),.+ ${{root}}\n\
         linux (${{disk}},msdos2)/bzImage root={root} rootfstype=vfat rootwait ro \
         console=ttyS0,115200 console=tty0 consoleblank=0 panic=0 \
         LD_LIBRARY_PATH=/{} init=/{PROGRAM} -- stick-init\n\
         boot\n",
        program::LIBRARIES
    )
}
