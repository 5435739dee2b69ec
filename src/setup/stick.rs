//! The stick that Linux was started from, and the disks beside it.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::bios;
use super::origin::Origin;
use crate::base::progress::Observer;
use crate::base::{Error, Result, sha256};
use crate::clover::Stage2;
use crate::disk::{DiskSummary, FileDisk, Firmware, Host, os};
use crate::haos::{self, Attached};
use crate::installer::{self, Instructions};
use crate::job::{FromStick, Job};

const MAKE_ANEW: &str = "Make the stick anew. If this happens again, use another stick.";

pub struct Stick {
    pub instructions: Instructions,
    pub origin: Origin,
    pub host: Host,
    supplies: FromStick,
}

impl Stick {
    /// Waits for the disks first, since the stick that was started may be among them.
    pub fn running(may_act_unasked: bool) -> Result<Self> {
        let open = || {
            let root =
                os::root_disk().ok_or_else(|| Error::refusal("Linux was not started from it"))?;
            let mut instructions = Instructions::parse(&read(Instructions::PATH)?)?;
            instructions.unattended &= may_act_unasked;
            let (grub, host) = (read(installer::BIOS_GRUB).ok().map(Into::into), os::host());
            // At once, so that a start counts as good even if the PC is switched off now.
            let is_internal = Origin::find(&root, host.started_by)?.stick.is_internal;
            wait_for_disks(&instructions, instructions.unattended || is_internal);
            let origin = Origin::find(&root, host.started_by)?;
            // A disk is to start the way that has worked.
            if grub.is_some() && host.started_by == Firmware::Bios {
                instructions.options.stage2 = Stage2::Grub;
            }
            let window = instructions.image.window(&FileDisk::open(&origin.stick.path)?)?;
            let supplies = FromStick { window, image_name: instructions.image.name.clone(), grub };
            Ok(Self { instructions, origin, host, supplies })
        };
        open().map_err(|error: Error| error.explained("the stick is unusable", MAKE_ANEW))
    }

    fn path(&self) -> &Path {
        &self.origin.stick.path
    }

    /// The volume that should be Linux's root, if it is not.
    pub fn better_root(&self) -> Option<PathBuf> {
        self.origin.stick.volume_node().filter(|_| os::root_disk().as_deref() != Some(self.path()))
    }

    pub fn has_taken_its_second_way(&self) -> bool {
        self.instructions.second_way.is_some() && self.host.started_by == Firmware::Bios
    }

    /// What would keep the BIOS from starting `disk`.
    pub fn obstacle_to(&self, disk: &DiskSummary) -> Option<bios::Obstacle> {
        bios::obstacle(disk, &os::attached_disks().ok()?, &self.origin.stick.note?.drives())
    }

    /// The same in words, with the way out.
    pub fn warning_about(&self, disk: &DiskSummary) -> Option<String> {
        let warning =
            self.obstacle_to(disk)?.in_words(disk, self.host.started_by == Firmware::Clover);
        Some(match self.has_taken_its_second_way() && disk.is_nvme() && disk.is_internal {
            true => {
                warning
                    + " If you switched off before the screen had stopped, first try Clover again."
            }
            false => warning,
        })
    }

    pub fn has_grub(&self) -> bool {
        self.supplies.grub.is_some()
    }

    /// `job`, with all that it may need from the stick.
    pub fn supplying(&self, mut job: Job) -> Job {
        (job.boot, job.esp_mib) = (self.instructions.options.clone(), self.instructions.esp_mib);
        job.clover = Some(Path::new("/").join(installer::CLOVER));
        job.haos = Some(self.path().into());
        job.offline = true;
        job.stick = Some(self.supplies.clone());
        job
    }

    /// The same, with the network and SSH settings too.
    pub fn setting_up(&self, job: Job) -> Job {
        let mut job = self.supplying(job);
        job.kernel_args = self.instructions.kernel_args.clone();
        job.first_boot.config =
            Some(Path::new("/").join(installer::FIRST_BOOT)).filter(|f| f.is_dir());
        job
    }

    pub fn installing_on(&self, disk: &DiskSummary) -> Job {
        self.setting_up(Job::convert(self.path(), &disk.path))
    }

    /// Those that a job puts on a disk.
    pub fn check_files(&self) -> Result<()> {
        if !self.path().exists() {
            return Err(Error::failure("the stick has been pulled out")
                .with_help("Plug it in, and restart the PC."));
        }
        let folders = [installer::CLOVER, installer::BIOS_GRUB, installer::FIRST_BOOT];
        for (path, digest) in &self.instructions.sha256 {
            let is_used = folders.iter().any(|folder| path.starts_with(folder));
            if is_used
                && sha256::of(&read(path).map_err(|error| error.with_help(MAKE_ANEW))?) != *digest
            {
                return Err(
                    Error::damage(format!("/{path} on the stick is damaged")).with_help(MAKE_ANEW)
                );
            }
        }
        Ok(())
    }

    pub fn check_image(&self, observer: &dyn Observer) -> Result<()> {
        let checked = self.instructions.image.check(&FileDisk::open(self.path())?, observer);
        checked.map_err(|error| error.with_help(MAKE_ANEW))
    }

    /// All but the stick itself.
    pub fn disks(&self) -> Result<Vec<Attached>> {
        let mut disks = haos::attached()?;
        disks.retain(|disk| Path::new(&disk.summary.path) != self.path());
        Ok(disks)
    }
}

fn read(path: &str) -> Result<Vec<u8>> {
    std::fs::read(Path::new("/").join(path))
        .map_err(|e| Error::failure(format!("/{path} on the stick cannot be read: {e}")))
}

/// Until no disk has turned up for a while. The menu goes on looking, so that need be long only
/// if a late disk `must_not_be_missed`.
fn wait_for_disks(instructions: &Instructions, must_not_be_missed: bool) {
    const LONGEST: Duration = Duration::from_secs(60);
    let quiet = Duration::from_secs(if must_not_be_missed { 10 } else { 2 });
    let (began, mut changed, mut known) = (Instant::now(), Instant::now(), roll_call());
    let awaited = instructions.disk_serial.as_ref().filter(|_| instructions.unattended);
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

/// Which disks are attached, without reading any.
pub fn roll_call() -> Vec<String> {
    os::look_into_card_readers();
    os::attached_disks().unwrap_or_default().iter().map(DiskSummary::headline).collect()
}

/// A label may lack the maker's prefix, as the `WD-` that such disks report, and so may an adapter.
pub fn has_serial(disk: &DiskSummary, serial: &str) -> bool {
    let plain = |text: &str| text.replace([' ', '-', '_'], "").to_ascii_uppercase();
    let without_maker = |text: &str| {
        let (maker, rest) = text.split_once('-')?;
        (maker.len() <= 3 && maker.bytes().all(|c| c.is_ascii_alphabetic()) && rest.len() >= 4)
            .then(|| plain(rest))
    };
    disk.serial.as_deref().is_some_and(|own| {
        plain(own) == plain(serial)
            || without_maker(own) == Some(plain(serial))
            || without_maker(serial) == Some(plain(own))
    })
}
