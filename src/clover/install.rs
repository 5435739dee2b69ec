//! Adds Clover's files to a volume's tree.

use std::collections::BTreeMap;

use super::manifest::{self, Manifest};
use super::{
    BIOS_DRIVERS, BOOT_FILE, BootOptions, CONFIG, FOLDER, NVME_DRIVER, PROGRAM, Release, Stage1,
    Stage2, config,
};
use crate::base::Result;
use crate::base::tree::{Tree, join, key};

/// Our own driver, which settles whether the BIOS or Clover drives an NVMe disk.
const NVME_ARBITER: &[u8] = include_bytes!("../../assets/nvme-arbiter/driver.bin");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    HaosDisk,
    Stick,
    /// A CD's second stage is in its boot image and not in a file.
    Cd,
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
    let added = installed.add_everything(old, release, options, medium);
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
        old: &Tree,
        release: &Release,
        options: &BootOptions,
        medium: Medium,
    ) -> Result<()> {
        let mut flags = Vec::new();
        if medium != Medium::Cd {
            self.add_second_stages(release, options)?;
            flags = options.stage_flags();
        }
        self.add_clover_folder(release)?;
        flags.extend(self.add_drivers(release, options, medium)?);
        self.add_config(options)?;
        flags.extend(options.menu_seconds.map(|seconds| format!("--menu {seconds}")));

        self.warn_of_dropped_flags(&manifest::flags_in_use(old), &flags);
        if release.summary.test_loader {
            self.warnings
                .push("This is the test loader, not Clover: it will not start HAOS.".into());
        }
        let program = self.tree.file(PROGRAM).cloned().unwrap_or_default();
        self.tree.add_file(manifest::PATH, Manifest::encode(release, &program, flags)?)
    }

    fn add_second_stages(&mut self, release: &Release, options: &BootOptions) -> Result<()> {
        if self.tree.get(BOOT_FILE).is_some_and(|entry| entry.content.is_none()) {
            self.move_boot_folder_aside()?;
        }
        self.tree.add_file(BOOT_FILE, release.stage2(options.stage2)?)?;
        for stage in [Stage2::Boot6, Stage2::Boot7] {
            if options.stage1 == Stage1::Boot1f32alt {
                self.tree.add_file(stage.name(), release.stage2(stage)?)?;
            } else if self.tree.file(stage.name()).is_some() {
                self.tree.remove(stage.name());
            }
        }
        Ok(())
    }

    /// A BIOS GRUB leaves a `/boot` folder, and the boot sector needs that name.
    fn move_boot_folder_aside(&mut self) -> Result<()> {
        let aside = self.free_name(|number| format!("boot.saved-{number}"));
        let entries = self.tree.below(BOOT_FILE);
        let moved: Vec<_> =
            entries.map(|(path, e)| (join(&aside, path), e.content.clone())).collect();
        self.tree.remove(BOOT_FILE);
        self.tree.add(&aside, None)?;
        self.warnings
            .push(format!("The ESP's /boot folder is renamed /{aside}: Clover needs the name."));
        moved.into_iter().try_for_each(|(path, content)| self.tree.add(&path, content))
    }

    fn add_clover_folder(&mut self, release: &Release) -> Result<()> {
        for (path, entry) in release.clover_folder() {
            let path = join(FOLDER, path);
            if key(&path) != key(CONFIG) && !key(&path).starts_with(&key(&join(BIOS_DRIVERS, ""))) {
                self.tree.add(&path, entry.content.clone())?;
            }
        }
        Ok(())
    }

    /// Returns the flags that name the drivers.
    fn add_drivers(
        &mut self,
        release: &Release,
        options: &BootOptions,
        medium: Medium,
    ) -> Result<Vec<String>> {
        let standard = (medium != Medium::HaosDisk).then_some(NVME_DRIVER);
        let wanted = options.drivers.iter().map(String::as_str).chain(standard);
        let drivers =
            wanted.map(|name| release.driver(name)).collect::<Result<BTreeMap<_, _>>>()?;
        self.tree.remove(BIOS_DRIVERS);
        // It must exist even if empty, or Clover looks in an older folder.
        self.tree.add(BIOS_DRIVERS, None)?;
        for (name, content) in &drivers {
            self.tree.add_file(&join(BIOS_DRIVERS, &format!("{name}.efi")), content.clone())?;
        }
        if standard.is_some() {
            self.tree.add_file(&join(BIOS_DRIVERS, "NvmeArbiter.efi"), NVME_ARBITER)?;
        }
        let chosen = drivers.keys().filter(|name| standard.is_none_or(|s| key(s) != key(name)));
        Ok(chosen.map(|name| format!("--driver {name}")).collect())
    }

    fn add_config(&mut self, options: &BootOptions) -> Result<()> {
        match self.tree.file(CONFIG).cloned() {
            Some(_) if options.keep_config => return Ok(()),
            Some(edited) if !config::is_generated(&edited) => {
                let saved =
                    self.free_name(|number| format!("{FOLDER}/config.saved-{number}.plist"));
                self.tree.add_file(&saved, edited)?;
                self.warnings.push(format!(
                    "config.plist was edited by hand. It is saved as /{saved} and replaced; \
                     --keep-config would leave it in force."
                ));
            }
            _ => {}
        }
        self.tree.add_file(CONFIG, config::generate(options.menu_seconds)?)
    }

    /// Each run sets every option, which could undo the one that made a PC boot.
    fn warn_of_dropped_flags(&mut self, before: &[String], now: &[String]) {
        let setting = |flag: &str| match flag.split_once(' ') {
            Some((name, _)) if name != "--driver" => name.to_owned(),
            _ => key(flag),
        };
        let dropped =
            before.iter().filter(|old| !now.iter().any(|new| setting(new) == setting(old)));
        let dropped = dropped.cloned().collect::<Vec<_>>().join(" ");
        if !dropped.is_empty() {
            self.warnings
                .push(format!("This undoes the earlier `{dropped}`. Give that again to keep it."));
        }
    }

    fn free_name(&self, name: impl Fn(u32) -> String) -> String {
        (1..).map(name).find(|path| self.tree.get(path).is_none()).unwrap_or_default()
    }
}
