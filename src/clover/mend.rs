//! Replaces the broken pieces of the Clover that a volume has, and keeps all others.

use super::install::{Installed, NVME_ARBITER};
use super::manifest::Manifest;
use super::{
    ARBITER_DRIVER, BIOS_DRIVERS, BOOT_FILE, BootChanges, BootOptions, CONFIG, MEDIA_DRIVERS,
    PROGRAM, Present, Release, Stage1, Stage2, config, driver_name, is_media_driver, pieces,
};
use crate::base::tree::{Content, join, key};
use crate::base::{Error, Sector, sha256};
use crate::format::fat::BootSector;
use crate::format::mbr::CODE_BYTES;

/// What a repair can mend of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CloverDefect {
    MbrCode,
    BootSector,
    BootFile,
    /// The second stage that a key picks.
    Key(Stage2),
    Program,
    /// It is harmful, damaged or missing.
    Driver(String),
    Config,
    /// Without it no piece is known to be whole, so all come from the release.
    Manifest,
}

/// A volume to be mended, and the boot code in front of it.
pub struct Patient<'a> {
    pub present: Present<'a>,
    pub defects: Vec<CloverDefect>,
    pub mbr_code: [u8; CODE_BYTES],
    /// The boot sector, then its backup.
    pub boot_sectors: Vec<BootSector>,
    pub is_medium: bool,
    pub starts: config::GrubVolume,
}

/// Where replacements come from. A sound volume needs neither.
#[derive(Clone, Copy, Default)]
pub struct Spares<'a> {
    pub release: Option<&'a Release>,
    pub grub: Option<&'a Content>,
}

pub enum Stop {
    NeedsRelease,
    NeedsGrub,
    /// The named piece of the release at hand is not the volume's.
    OtherRevision(String),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

type Result<T> = std::result::Result<T, Stop>;

pub struct Mended {
    pub installed: Installed,
    pub stage0: [u8; CODE_BYTES],
    pub stage1: Sector,
    pub options: BootOptions,
}

impl Patient<'_> {
    /// As far as the files and the boot code show them.
    pub fn options(&self) -> BootOptions {
        let (present, found) = (&self.present, self.present.options());
        let stage0 = present.stage0(&self.mbr_code).ok().and_then(|name| name.parse().ok());
        let stage1 = self.boot_sectors.iter().find_map(|sector| present.stage1(sector).ok());
        BootOptions {
            stage0: stage0.unwrap_or(found.stage0),
            stage1: stage1.unwrap_or(found.stage1),
            ..found
        }
    }
}

pub fn mend(patient: &Patient, changes: &BootChanges, spares: Spares) -> Result<Mended> {
    let (present, found) = (&patient.present, patient.options());
    let installed = Installed { tree: present.tree.clone(), warnings: Vec::new() };
    let options = changes.applied_to(found.clone());
    let mut mender = FileMender { patient, present, changes, spares, found, options, installed };
    let (stage0, stage1) = (mender.stage0()?, mender.stage1()?);
    mender.second_stages()?;
    mender.program()?;
    mender.drivers()?;
    mender.config()?;
    mender.manifest()?;
    Ok(Mended { installed: mender.installed, stage0, stage1, options: mender.options })
}

struct FileMender<'a> {
    patient: &'a Patient<'a>,
    present: &'a Present<'a>,
    changes: &'a BootChanges,
    spares: Spares<'a>,
    found: BootOptions,
    options: BootOptions,
    installed: Installed,
}

impl<'a> FileMender<'a> {
    fn has(&self, defect: CloverDefect) -> bool {
        self.patient.defects.contains(&defect)
    }

    fn is_unvouched(&self) -> bool {
        self.has(CloverDefect::Manifest)
    }

    /// The release, if its `piece` belongs with what is installed.
    fn release_for(&self, piece: &str) -> Result<&'a Release> {
        let release = self.spares.release.ok_or(Stop::NeedsRelease)?;
        let recorded = self.present.manifest.as_ref().and_then(|m| m.sha256.get(piece));
        let belongs = match recorded {
            Some(digest) => release.digests().get(piece) == Some(digest),
            None => self.present.revision().is_none_or(|r| Some(r) == release.summary.revision),
        };
        if belongs { Ok(release) } else { Err(Stop::OtherRevision(piece.into())) }
    }

    fn stage0(&self) -> Result<[u8; CODE_BYTES]> {
        let (code, stage) = (self.patient.mbr_code, self.options.stage0);
        if !self.has(CloverDefect::MbrCode) && !self.is_unvouched() && stage == self.found.stage0 {
            return Ok(code);
        }
        Ok(self.release_for(stage.name())?.stage0(stage)?)
    }

    fn stage1(&self) -> Result<Sector> {
        let stage = self.options.stage1;
        let mut sectors = self.patient.boot_sectors.iter().filter(|_| !self.is_unvouched());
        match sectors.find(|sector| self.present.stage1(sector).ok() == Some(stage)) {
            Some(sound) => Ok(sound.code()),
            None => Ok(self.release_for(stage.name())?.stage1(stage)?),
        }
    }

    /// From the volume if it has a sound copy.
    fn stage2(&self, stage: Stage2) -> Result<Content> {
        let copies = [BOOT_FILE, stage.keyed_file()].map(|path| self.present.stage2(path).ok());
        let is_trusted = |_: &&Content| stage == Stage2::Grub || !self.is_unvouched();
        match copies
            .into_iter()
            .flatten()
            .filter(is_trusted)
            .find(|code| pieces::stage2_of(code) == Some(stage))
        {
            Some(sound) => Ok(sound.clone()),
            None if stage == Stage2::Grub => self.spares.grub.cloned().ok_or(Stop::NeedsGrub),
            None => Ok(self.release_for(stage.name())?.stage2(stage)?),
        }
    }

    fn second_stages(&mut self) -> Result<()> {
        if self.has(CloverDefect::BootFile)
            || self.is_unvouched()
            || self.options.stage2 != self.found.stage2
        {
            let (code, stage) = (self.stage2(self.options.stage2)?, self.options.stage2);
            let is_known = self.present.tells_its_stage2() || self.changes.stage2.is_some();
            self.installed.warnings.extend((!is_known).then(|| {
                format!("Nothing shows which second stage it had, so it gets {stage}. If this PC needed another, give --stage2.")
            }));
            self.installed.add_boot_file(code)?;
        }
        let has_keys = self.options.stage1 == Stage1::Boot1f32alt;
        let is_new = self.options.stage1 != self.found.stage1;
        for stage in Stage2::ALL {
            let is_due = is_new
                || (self.is_unvouched() && stage != Stage2::Grub)
                || stage == self.options.stage2 && stage != self.found.stage2;
            if !has_keys && is_new {
                self.installed.tree.remove(stage.keyed_file());
            } else if has_keys && (is_due || self.has(CloverDefect::Key(stage))) {
                match self.stage2(stage) {
                    Err(Stop::NeedsGrub) if is_new => self.installed.note_that_grub_has_no_key(),
                    code => self.installed.tree.add_file(stage.keyed_file(), code?)?,
                }
            }
        }
        Ok(())
    }

    fn program(&mut self) -> Result<()> {
        if !self.has(CloverDefect::Program) && !self.is_unvouched() {
            return Ok(());
        }
        let release = self.release_for(pieces::PROGRAM_NAME)?;
        self.installed.tree.remove(PROGRAM);
        Ok(self.installed.add_clover_folder(release, |tree, path| tree.get(path).is_none())?)
    }

    fn drivers(&mut self) -> Result<()> {
        let (present, is_medium) = (self.present, self.patient.is_medium);
        let chosen = self.changes.drivers.as_ref().map(|names| {
            names.iter().map(|name| driver_name(name).unwrap_or(name)).collect::<Vec<_>>()
        });
        let is_wanted = |name: &str| {
            chosen.as_ref().is_none_or(|all| all.iter().any(|n| key(n) == key(name)))
                || (is_medium && is_media_driver(name))
        };
        let mut kept = Vec::new();
        for (name, entry) in present.drivers() {
            match is_wanted(name) && !self.has(CloverDefect::Driver(name.into())) {
                true => kept.push(name.to_owned()),
                false => self.installed.tree.remove(&entry.path),
            }
        }
        // A damaged driver that was added by hand is in no release.
        let mut wanted = self.options.drivers.clone();
        // Once the record is lost, only the files tell which were chosen.
        if self.is_unvouched() {
            let found = present.chosen_drivers(is_medium).into_iter().map(String::from);
            wanted.extend(found.filter(|name| kept.contains(name)));
        }
        wanted.extend(MEDIA_DRIVERS.iter().filter(|_| is_medium).map(|name| (*name).into()));
        let has_old_folder = present.tree.get(present.driver_folder()).is_some();
        let folder = if has_old_folder { present.driver_folder() } else { BIOS_DRIVERS };
        self.options.drivers.clear();
        for name in wanted {
            let name = driver_name(&name).unwrap_or(&name);
            let name = match kept.iter().find(|kept| key(kept) == key(name)) {
                Some(kept) => kept.clone(),
                None => {
                    let (name, content) = match name {
                        ARBITER_DRIVER => (name.into(), NVME_ARBITER.into()),
                        _ => self.release_for(name)?.driver(name)?,
                    };
                    self.installed.tree.add_file(&join(folder, &format!("{name}.efi")), content)?;
                    self.installed.warn_if_risky(&name);
                    name
                }
            };
            let is_a_given = is_medium && is_media_driver(&name);
            if !is_a_given && !self.options.drivers.contains(&name) {
                self.options.drivers.push(name);
            }
        }
        Ok(())
    }

    fn config(&mut self) -> Result<()> {
        let (file, volume) = (self.present.tree.file(CONFIG), &self.patient.starts);
        if !self.has(CloverDefect::Config) && self.changes.menu_seconds.is_none() {
            return Ok(());
        }
        let file = file.map_or(&[][..], |file| file);
        let new =
            config::mended(file, volume, self.options.menu_seconds, self.changes.menu_seconds)?;
        if !file.is_empty() && !config::is_generated(file) && new != file {
            let saved = self.installed.save_config()?;
            self.installed.warnings.push(format!(
                "config.plist keeps your settings if the whole file can be read. The old one is saved as /{saved}."
            ));
        }
        self.options.keep_config = !config::is_generated(&new);
        Ok(self.installed.tree.add_file(CONFIG, new)?)
    }

    fn manifest(&mut self) -> Result<()> {
        let mut manifest = match self.present.manifest.clone() {
            Some(manifest) => manifest,
            None if self.is_unvouched() => {
                let release = self.release_for(pieces::PROGRAM_NAME)?;
                Manifest {
                    revision: release.summary.revision,
                    options: BootOptions::default(),
                    sha256: release.digests(),
                }
            }
            None => return Ok(()),
        };
        manifest.options = self.options.clone();
        manifest.sha256.remove(Stage2::Grub.name());
        let tree = &mut self.installed.tree;
        let mut stages =
            [BOOT_FILE, Stage2::Grub.keyed_file()].into_iter().filter_map(|p| tree.file(p));
        if let Some(grub) = stages.find(|code| pieces::stage2_of(code) == Some(Stage2::Grub)) {
            manifest.sha256.insert(Stage2::Grub.name().into(), sha256::of(grub));
        }
        Ok(manifest.store_in(tree)?)
    }
}
