//! The stick that Linux was started from, and the disks beside it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::base::progress::Observer;
use crate::base::{Error, Result};
use crate::clover::Stage2;
use crate::disk::{DiskSummary, FileDisk, os};
use crate::haos::{self, Attached};
use crate::installer::{self, Instructions};
use crate::job::{FromStick, Job};

const MAKE_ANEW: &str = "Make the stick anew. If this happens again, use another stick.";

pub struct Stick {
    pub instructions: Instructions,
    path: PathBuf,
    supplies: FromStick,
}

impl Stick {
    pub fn running() -> Result<Self> {
        let read = |path| {
            std::fs::read(Path::new("/").join(path))
                .map_err(|e| Error::damage(format!("/{path}: {e}")))
        };
        let open = || {
            let path =
                os::root_disk().ok_or_else(|| Error::refusal("Linux was not started from it"))?;
            let mut instructions = Instructions::parse(&read(Instructions::PATH)?)?;
            let grub = read(installer::BIOS_GRUB).ok().map(Into::into);
            // With a key, the user may have found that only GRUB starts on this PC.
            if grub.is_some() && !Path::new("/sys/firmware/efi").exists() {
                instructions.options.stage2 = Stage2::Grub;
            }
            let window = instructions.image.window(&FileDisk::open(&path)?)?;
            let supplies = FromStick { window, image_name: instructions.image.name.clone(), grub };
            Ok(Self { instructions, path, supplies })
        };
        open().map_err(|error: Error| error.explained("the stick is unusable", MAKE_ANEW))
    }

    pub fn has_grub(&self) -> bool {
        self.supplies.grub.is_some()
    }

    /// `job`, with all that it may need from the stick.
    pub fn supplying(&self, mut job: Job) -> Job {
        (job.boot, job.esp_mib) = (self.instructions.options.clone(), self.instructions.esp_mib);
        job.clover = Some(Path::new("/").join(installer::CLOVER));
        job.haos = Some(self.path.clone());
        job.offline = true;
        job.stick = Some(self.supplies.clone());
        job
    }

    /// The same, with the network and SSH settings too.
    pub fn setting_up(&self, job: Job) -> Job {
        let mut job = self.supplying(job);
        job.first_boot.config =
            Some(Path::new("/").join(installer::FIRST_BOOT)).filter(|f| f.is_dir());
        job
    }

    pub fn installing_on(&self, disk: &DiskSummary) -> Job {
        self.setting_up(Job::convert(&self.path, &disk.path))
    }

    pub fn check_image(&self, observer: &dyn Observer) -> Result<()> {
        let checked = self.instructions.image.check(&FileDisk::open(&self.path)?, observer);
        checked.map_err(|error| error.with_help(MAKE_ANEW))
    }

    /// All but the stick itself.
    pub fn disks(&self) -> Result<Vec<Attached>> {
        let mut disks = haos::attached()?;
        disks.retain(|disk| Path::new(&disk.summary.path) != self.path);
        Ok(disks)
    }

    /// Until no disk has turned up for a while. The menu goes on looking; where nobody
    /// is asked, a late second disk must not be missed.
    pub fn wait_for_disks(&self, is_unattended: bool) {
        const LONGEST: Duration = Duration::from_secs(60);
        let quiet = Duration::from_secs(if is_unattended { 10 } else { 2 });
        let (began, mut changed, mut known) = (Instant::now(), Instant::now(), roll_call());
        let awaited = self.instructions.disk_serial.as_ref().filter(|_| is_unattended);
        let is_missing = |serial: &String| {
            !os::attached_disks().unwrap_or_default().iter().any(|disk| has_serial(disk, serial))
        };
        while began.elapsed() < LONGEST
            && (changed.elapsed() < quiet || awaited.is_some_and(is_missing))
        {
            std::thread::sleep(Duration::from_millis(250));
            if std::mem::replace(&mut known, roll_call()) != known {
                changed = Instant::now();
            }
        }
    }
}

/// Which disks are attached, without reading any.
pub fn roll_call() -> Vec<String> {
    os::attached_disks().unwrap_or_default().iter().map(DiskSummary::headline).collect()
}

pub fn has_serial(disk: &DiskSummary, serial: &str) -> bool {
    disk.serial.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(serial))
}
