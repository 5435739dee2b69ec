//! Adds Clover's files to a volume's tree.

use std::collections::BTreeMap;

use super::manifest::Manifest;
use super::{
    ARBITER_DRIVER, BIOS_DRIVERS, BOOT_FILE, BootOptions, CONFIG, FOLDER, NVME_DRIVER, Present,
    Release, Stage1, Stage2, config, is_media_driver, is_risky_driver,
};
use crate::base::tree::{Content, Tree, join, key};
use crate::base::{Result, sha256};
use crate::haos::ESP_LABEL;

/// Our own driver, which settles whether the BIOS or Clover drives an NVMe disk.
pub(super) const NVME_ARBITER: &[u8] = include_bytes!("../../assets/nvme-arbiter/driver.bin");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    HaosDisk,
    Stick,
    Installer,
    /// A CD's second stage is in its boot image and not in a file.
    Cd,
}

impl Medium {
    /// Whether it is there to start a HAOS on another disk.
    pub fn starts_another_disk(self) -> bool {
        matches!(self, Self::Stick | Self::Cd)
    }
}

pub struct Installed {
    pub tree: Tree,
    pub warnings: Vec<String>,
}

/// `old` with Clover in it. Files that are not Clover's are left alone.
pub fn install(
    old: &Tree,
    release: &Release,
    options: &BootOptions,
    medium: Medium,
) -> Result<Installed> {
    let mut installed = Installed { tree: old.clone(), warnings: Vec::new() };
    let added = installed.add_everything(&Present::on(old), release, options, medium);
    added.map_err(|error| {
        error.explained(
            "Clover's files cannot be added to the ESP",
            "Move or delete what is in the way.",
        )
    })?;
    Ok(installed)
}

impl Installed {
    fn add_everything(
        &mut self,
        old: &Present,
        release: &Release,
        options: &BootOptions,
        medium: Medium,
    ) -> Result<()> {
        let mut manifest = Manifest {
            revision: release.summary.revision,
            options: BootOptions::default(),
            sha256: release.digests(),
        };
        if medium != Medium::Cd {
            self.add_second_stages(release, options)?;
            manifest.options = options.clone();
            manifest
                .sha256
                .extend(release.grub.iter().map(|grub| ("grub".into(), sha256::of(grub))));
        } else if options.stage2 == Stage2::Grub {
            manifest.options.stage2 = Stage2::Grub;
            manifest.sha256.insert("grub".into(), sha256::of(&release.cd_image(Stage2::Grub)?));
        }
        self.add_clover_folder(release, |_, _| true)?;
        manifest.options.drivers = self.add_drivers(release, options, medium)?;
        manifest.options.menu_seconds = match old.tree.file(CONFIG) {
            Some(_) if options.keep_config => old.options().menu_seconds,
            _ => self.add_config(options).map(|()| options.menu_seconds)?,
        };
        self.warn_of_what_is_undone(old, &manifest);
        if release.summary.test_loader {
            self.warnings
                .push("This is the test loader, not Clover: it will not start HAOS.".into());
        }
        manifest.store_in(&mut self.tree)
    }

    fn add_second_stages(&mut self, release: &Release, options: &BootOptions) -> Result<()> {
        self.add_boot_file(release.stage2(options.stage2)?)?;
        let has_keys = options.stage1 == Stage1::Boot1f32alt;
        for stage in Stage2::ALL {
            if has_keys && (stage != Stage2::Grub || release.grub.is_some()) {
                self.tree.add_file(stage.keyed_file(), release.stage2(stage)?)?;
            } else if self.tree.file(stage.keyed_file()).is_some() {
                self.tree.remove(stage.keyed_file());
            }
        }
        if has_keys && release.grub.is_none() {
            self.note_that_grub_has_no_key();
        }
        Ok(())
    }

    pub(super) fn note_that_grub_has_no_key(&mut self) {
        self.warnings.push(
            "The keys 6 and 7 will work, but not 8: there is no BIOS GRUB here. A release has one \
             beside its program, and on Linux the package grub-pc-bin will do."
                .into(),
        );
    }

    pub(super) fn add_boot_file(&mut self, code: Content) -> Result<()> {
        if self.tree.get(BOOT_FILE).is_some_and(|entry| entry.content.is_none()) {
            self.move_boot_folder_aside()?;
        }
        self.tree.add_file(BOOT_FILE, code)
    }

    /// A BIOS GRUB leaves a `/boot` folder, and the boot sector needs that name.
    fn move_boot_folder_aside(&mut self) -> Result<()> {
        let aside = self.tree.free_name(|number| format!("boot.saved-{number}"));
        let entries = self.tree.below(BOOT_FILE);
        let moved: Vec<_> =
            entries.map(|(path, e)| (join(&aside, path), e.content.clone())).collect();
        self.tree.remove(BOOT_FILE);
        self.tree.add(&aside, None)?;
        self.warnings
            .push(format!("The ESP's /boot folder is renamed /{aside}: Clover needs the name."));
        moved.into_iter().try_for_each(|(path, content)| self.tree.add(&path, content))
    }

    /// All but the release's config and BIOS drivers, as far as it `is_wanted`.
    pub(super) fn add_clover_folder(
        &mut self,
        release: &Release,
        is_wanted: fn(&Tree, &str) -> bool,
    ) -> Result<()> {
        for (path, entry) in release.clover_folder() {
            let path = join(FOLDER, path);
            let is_ours_to_make =
                key(&path) == key(CONFIG) || key(&path).starts_with(&key(&join(BIOS_DRIVERS, "")));
            if !is_ours_to_make && is_wanted(&self.tree, &path) {
                self.tree.add(&path, entry.content.clone())?;
            }
        }
        Ok(())
    }

    /// Returns the proper names of those that were chosen.
    fn add_drivers(
        &mut self,
        release: &Release,
        options: &BootOptions,
        medium: Medium,
    ) -> Result<Vec<String>> {
        let is_medium = medium.starts_another_disk();
        let wanted =
            options.drivers.iter().map(String::as_str).chain(is_medium.then_some(NVME_DRIVER));
        let mut drivers =
            wanted.map(|name| release.driver(name)).collect::<Result<BTreeMap<_, _>>>()?;
        drivers.extend(is_medium.then(|| (ARBITER_DRIVER.into(), NVME_ARBITER.into())));
        self.tree.remove(BIOS_DRIVERS);
        // It must exist even if empty, or Clover looks in an older folder.
        self.tree.add(BIOS_DRIVERS, None)?;
        for (name, content) in &drivers {
            self.tree.add_file(&join(BIOS_DRIVERS, &format!("{name}.efi")), content.clone())?;
            self.warn_if_risky(name);
        }
        Ok(drivers.into_keys().filter(|name| !(is_medium && is_media_driver(name))).collect())
    }

    pub(super) fn warn_if_risky(&mut self, driver: &str) {
        if is_risky_driver(driver) {
            self.warnings.push(format!("The driver {driver} {}.", super::RISK));
        }
    }

    fn add_config(&mut self, options: &BootOptions) -> Result<()> {
        if self.tree.file(CONFIG).is_some_and(|file| !config::is_generated(file)) {
            let saved = self.save_config()?;
            self.warnings.push(format!(
                "config.plist was edited by hand. It is saved as /{saved} and replaced; \
                 --keep-config would leave it in force."
            ));
        }
        self.tree.add_file(CONFIG, config::generate(ESP_LABEL, options.menu_seconds)?)
    }

    /// Returns the copy's path.
    pub(super) fn save_config(&mut self) -> Result<String> {
        let saved = self.tree.free_name(|number| format!("{FOLDER}/config.saved-{number}.plist"));
        self.tree.add(&saved, self.tree.file(CONFIG).cloned()).map(|()| saved)
    }

    /// Each run sets every option, which could undo the one that made a PC boot.
    fn warn_of_what_is_undone(&mut self, old: &Present, new: &Manifest) {
        let dropped = old.options().missing_from(&new.options).flags();
        if !dropped.is_empty() {
            let dropped = dropped.join(" ");
            self.warnings
                .push(format!("This undoes the earlier `{dropped}`. Give that again to keep it."));
        }
        if let Some(revision) = old.revision().filter(|old| Some(*old) != new.revision) {
            self.warnings.push(format!(
                "This replaces Clover r{revision}. To keep it, give that release with --clover."
            ));
        }
    }
}
