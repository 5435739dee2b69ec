//! Tells how far a boot has got.

use std::ops::Range;

use serde::Serialize;

use super::qemu::News;
use crate::base::Bytes;
use crate::clover::{BOOT_FILE, PROGRAM, Present, Stage2};
use crate::format::fat::Volume;
use crate::format::gpt::Table;
use crate::haos::Slot;
use crate::haos::{GRUB, GRUB_CONFIG};

/// Beyond anything that a probe for file systems reads, and within any kernel.
const INTO_KERNEL: Bytes = Bytes::mib(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    Bios,
    Mbr,
    BootSector,
    BootFile,
    Clover,
    Grub,
    KernelLoad,
    Kernel,
    WaitingForRoot,
    Init,
}

impl Stage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bios => "the BIOS",
            Self::Mbr => "the MBR code",
            Self::BootSector => "the boot sector",
            Self::BootFile => "the second stage, /boot",
            Self::Clover => "Clover",
            Self::Grub => "HAOS's GRUB",
            Self::KernelLoad => "GRUB loads the kernel",
            Self::Kernel => "Linux",
            Self::WaitingForRoot => "Linux waits for its root partition",
            Self::Init => "init",
        }
    }

    pub fn meaning_of_a_stop(self) -> &'static str {
        match self {
            Self::Bios => "The BIOS found nothing to start: the disk has no valid MBR.",
            Self::Mbr => {
                "The MBR has no code, or its code found no partition with Clover's boot sector."
            }
            Self::BootSector => "The boot sector cannot find /boot, or the volume is not FAT32.",
            Self::BootFile => {
                "The second stage hangs, or cannot see the disk or its next file. boot6 knows \
                 only some disks and CD drives: try another --stage2, and for a CD grub."
            }
            Self::Clover => {
                "Clover did not start GRUB. If config.plist is sound, Clover hangs on this machine: \
                 try --stage2 grub."
            }
            Self::Grub => {
                "GRUB did not load a kernel: a mouse driver stopped its countdown, or the slot \
                 is damaged."
            }
            Self::KernelLoad => {
                "The kernel said nothing: it lacks a serial console, or is damaged. In that case \
                 repair starts the other slot with --slot, and writes either anew with --slot and --haos."
            }
            Self::Kernel => "The boot chain works, but Linux did not get as far as init.",
            Self::WaitingForRoot => {
                "The boot chain works, but Linux cannot see the disk on this bus, or the system \
                 partition's GUID has changed."
            }
            Self::Init => {
                "The boot chain works, but the system partition has no working init. \
                 repair starts the other slot with --slot, and writes either anew with --slot and --haos."
            }
        }
    }
}

pub struct Tracker {
    pub stage: Stage,
    /// What the BIOS hands over to.
    first: Stage,
    /// A byte that is read only on the way to a stage, once an earlier stage has begun.
    landmarks: Vec<Landmark>,
}

struct Landmark {
    at: Bytes,
    after: Stage,
    shows: Stage,
}

impl Tracker {
    pub fn new(
        first: Stage,
        clover: Option<&Volume>,
        haos: Option<&Volume>,
        table: Option<&Table>,
    ) -> Self {
        // The middle of a file is out of reach of the read-ahead for its neighbours.
        let middle = |volume: Option<&Volume>, path| volume?.middle_of(path);
        let kernels = Slot::ALL.map(|slot| {
            let start = table?.numbered(slot.kernel().number())?.extent.start;
            Some(start.bytes() + INTO_KERNEL)
        });
        let stage2 = clover.map(|volume| Present::on(&volume.tree).options().stage2);
        let has_bios_grub = stage2 == Some(Stage2::Grub);
        let candidates = [
            (
                clover.map(|volume| volume.geometry.volume.start.bytes()),
                Stage::Mbr,
                Stage::BootSector,
            ),
            (middle(clover, BOOT_FILE), Stage::Mbr, Stage::BootFile),
            (middle(clover.filter(|_| !has_bios_grub), PROGRAM), Stage::Mbr, Stage::Clover),
            (middle(haos, GRUB), Stage::Clover, Stage::Grub),
            (middle(haos.filter(|_| has_bios_grub), GRUB_CONFIG), Stage::BootFile, Stage::Grub),
            (kernels[0], Stage::Grub, Stage::KernelLoad),
            (kernels[1], Stage::Grub, Stage::KernelLoad),
        ];
        let landmarks = candidates
            .into_iter()
            .filter_map(|(at, after, shows)| Some(Landmark { at: at?, after, shows }));
        Self { stage: Stage::Bios, first, landmarks: landmarks.collect() }
    }

    pub fn follow(&mut self, news: &News) {
        if news.bios.contains("Booting from 0000:7c00") {
            self.reach(self.first);
        }
        news.reads.iter().for_each(|read| self.saw_read(read));
        for line in news.serial.lines() {
            if line.contains("Run /") && line.contains(" as init process") {
                self.reach(Stage::Init);
            } else if line.contains("Waiting for root device") {
                self.reach(Stage::WaitingForRoot);
            } else if line.contains("Linux version") {
                self.reach(Stage::Kernel);
            }
        }
    }

    fn saw_read(&mut self, read: &Range<Bytes>) {
        let passed = self
            .landmarks
            .iter()
            .filter(|mark| self.stage >= mark.after && read.contains(&mark.at));
        self.reach(passed.map(|mark| mark.shows).max().unwrap_or(Stage::Bios));
    }

    fn reach(&mut self, stage: Stage) {
        self.stage = self.stage.max(stage);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kernel_without_an_initramfs_is_followed_to_init() {
        let mut tracker = Tracker { stage: Stage::Grub, first: Stage::Mbr, landmarks: Vec::new() };
        for (line, stage) in [
            ("[    0.000000] Linux version 6.12.67-haos (builder@host)\r\n", Stage::Kernel),
            ("[    2.1] Waiting for root device PARTUUID=8d3d53e3...\r\n", Stage::WaitingForRoot),
            ("[    2.9] VFS: Mounted root (erofs filesystem) readonly\r\n", Stage::WaitingForRoot),
            ("[    3.0] Run /sbin/init as init process\r\n", Stage::Init),
        ] {
            tracker.follow(&News { serial: line.into(), ..News::default() });
            assert_eq!(tracker.stage, stage, "{line}");
        }
    }
}
