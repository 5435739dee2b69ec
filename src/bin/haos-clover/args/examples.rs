//! The examples that each help begins with. Those with `sudo` name a disk.

pub const ALL: &str = "
  haos-clover installer latest stick.img        Make an installer, to be flashed
  sudo haos-clover disks                        Find a disk's name
  sudo haos-clover installer latest /dev/sdb    Make a stick that installs HAOS
  sudo haos-clover convert latest /dev/sda      Erase a disk and install HAOS
  sudo haos-clover convert --in-place /dev/sda  Convert it and keep its data
  sudo haos-clover verify /dev/sda              See why it does not boot
  sudo haos-clover repair /dev/sda              Mend it, and keep its settings";

pub const INSTALLER: &str = "
  sudo haos-clover installer latest /dev/sdb
  haos-clover installer latest stick.img --unattended";

pub const CONVERT: &str = "
  sudo haos-clover convert latest /dev/sda
  haos-clover convert haos_generic-x86-64-18.2.img.xz bios.img --dry-run
  haos-clover convert latest haos.vhd --board ova
  sudo haos-clover convert /dev/sda /dev/sdb --used-only
  sudo haos-clover convert --in-place /dev/sda --stage2 boot6";

pub const VERIFY: &str = "
  sudo haos-clover verify /dev/sda
  haos-clover verify bios.img --boot --bus ide";

pub const REPAIR: &str = "
  sudo haos-clover repair /dev/sda
  sudo haos-clover repair /dev/sda --slot A
  haos-clover repair bios.img --stage2 boot6";

pub const BOOT_MEDIA: &str = "
  sudo haos-clover boot-media /dev/sdb
  haos-clover boot-media clover.iso";

/// Those that work on this system.
pub fn of(all: &str) -> String {
    let lines = all.split('\n').filter(|line| cfg!(target_os = "linux") || !line.contains("sudo"));
    format!("Examples:{}", lines.collect::<Vec<_>>().join("\n"))
}
