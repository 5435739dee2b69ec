//! The Clover that a volume has: which of its pieces are sound, and what options it shows.

use super::manifest::{self, Manifest};
use super::{
    BIOS_DRIVERS, BOOT_FILE, BootOptions, CONFIG, OLD_BIOS_DRIVERS, PROGRAM, Stage1, Stage2,
    config, driver_name, is_harmful_driver, is_media_driver, pieces,
};
use crate::base::error::ensure;
use crate::base::storage::is_zero;
use crate::base::tree::{Content, Entry, Tree, key};
use crate::base::{Error, Result};
use crate::format::fat::BootSector;
use crate::format::pe;

pub struct Present<'a> {
    pub tree: &'a Tree,
    pub manifest: Option<Manifest>,
}

impl<'a> Present<'a> {
    pub fn on(tree: &'a Tree) -> Self {
        Self { tree, manifest: Manifest::read(tree) }
    }

    /// Whether there is any trace of Clover.
    pub fn exists(&self) -> bool {
        [PROGRAM, BOOT_FILE, manifest::PATH].iter().any(|path| self.tree.file(path).is_some())
    }

    /// Whether haos-clover installed it.
    pub fn is_ours(&self) -> bool {
        self.tree.file(manifest::PATH).is_some()
            || self.tree.file(CONFIG).is_some_and(|file| config::is_generated(file))
    }

    /// Whether it should have a manifest, and the pinned release can give it one. A manifest of
    /// a later format, or of another revision, is not lost.
    pub fn has_lost_its_manifest(&self) -> bool {
        let was_ours = self.is_ours() || self.tree.file(PROGRAM).is_none();
        was_ours
            && !manifest::is_legible(self.tree)
            && self.revision().is_none_or(|own| Some(own) == super::pinned_revision())
    }

    /// Whether anything shows which second stage it started with.
    pub fn tells_its_stage2(&self) -> bool {
        self.manifest.is_some() || self.stage2(BOOT_FILE).is_ok()
    }

    pub fn revision(&self) -> Option<u32> {
        let in_program = || pieces::revision(self.tree.file(PROGRAM)?);
        self.manifest.as_ref().and_then(|manifest| manifest.revision).or_else(in_program)
    }

    /// The recorded options, but for what has been changed by hand since.
    pub fn options(&self) -> BootOptions {
        let mut options = self.manifest.as_ref().map(|m| m.options.clone()).unwrap_or_default();
        let stage2 = self.stage2(BOOT_FILE).ok().and_then(|code| pieces::stage2_of(code));
        options.stage2 = stage2.unwrap_or(options.stage2);
        if let Some(file) = self.tree.file(CONFIG) {
            options.keep_config = !config::is_generated(file);
            if !options.keep_config {
                options.menu_seconds = config::menu_seconds(file);
            }
        }
        options
    }

    /// Fails if there is a record of what was installed, and `code` is none of it.
    pub fn as_installed(&self, code: &[u8]) -> Result<()> {
        let is_listed = self.manifest.as_ref().is_none_or(|manifest| manifest.lists(code));
        ensure!(is_listed, "it is not what was installed");
        Ok(())
    }

    /// Its name.
    pub fn stage0(&self, code: &[u8]) -> Result<&'static str> {
        let problem = match (pieces::stage0_name(code), self.as_installed(code)) {
            (Some(name), Ok(())) => return Ok(name),
            (Some(name), Err(error)) => &format!("{name}, but {error}"),
            _ if is_zero(code) => "none, so a BIOS has nothing to start",
            _ if memchr::memmem::find(code, b"GRUB").is_some() => {
                "a BIOS GRUB, which is another system's or misses HAOS's updates"
            }
            _ => "not Clover's",
        };
        Err(Error::damage(problem))
    }

    pub fn stage1(&self, sector: &BootSector) -> Result<Stage1> {
        pieces::check_stage1(&sector.0).and_then(|()| self.as_installed(&sector.code()))?;
        Ok(pieces::stage1_of(&sector.code()))
    }

    pub fn stage2(&self, path: &str) -> Result<&'a Content> {
        self.checked(path, pieces::check_stage2)
    }

    /// The second stages that keys should pick, and cannot.
    pub fn broken_keys(&self) -> Vec<Stage2> {
        let is_recorded = |stage: &Stage2| {
            self.manifest.as_ref().is_some_and(|manifest| {
                manifest.options.stage1 == Stage1::Boot1f32alt
                    && manifest.sha256.contains_key(stage.name())
            })
        };
        let recorded = Stage2::ALL.into_iter().filter(is_recorded);
        recorded.filter(|stage| self.stage2(stage.keyed_file()).is_err()).collect()
    }

    pub fn program(&self) -> Result<&'a Content> {
        self.checked(PROGRAM, pe::check_x86_64)
    }

    pub fn driver_folder(&self) -> &'static str {
        if self.tree.get(BIOS_DRIVERS).is_some() { BIOS_DRIVERS } else { OLD_BIOS_DRIVERS }
    }

    /// The drivers that Clover loads, by name.
    pub fn drivers(&self) -> Vec<(&'a str, &'a Entry)> {
        let files = self.tree.children(self.driver_folder());
        files.filter_map(|entry| Some((driver_name(entry.name())?, entry))).collect()
    }

    /// Those that are there, or that were installed, and are not whole.
    pub fn broken_drivers(&self, is_medium: bool) -> Vec<String> {
        let loaded = self.drivers();
        let is_whole =
            |entry: &Entry| entry.content.as_ref().is_some_and(|c| pe::check_x86_64(c).is_ok());
        let damaged = loaded.iter().filter(|(name, e)| !is_whole(e) && !is_harmful_driver(name));
        let mut wanted = self.options().drivers;
        wanted.extend(super::MEDIA_DRIVERS.iter().filter(|_| is_medium).map(|name| (*name).into()));
        wanted.retain(|name| !loaded.iter().any(|(present, _)| key(present) == key(name)));
        damaged.map(|(name, _)| (*name).into()).chain(wanted).collect()
    }

    /// The drivers that the user chose, as they can be named in a command.
    pub fn chosen_drivers(&self, is_medium: bool) -> Vec<&'a str> {
        let names = self.drivers().into_iter().map(|(name, _)| name);
        names
            .filter(|name| manifest::is_plain(name) && !is_harmful_driver(name))
            .filter(|name| !(is_medium && is_media_driver(name)))
            .collect()
    }

    fn checked(&self, path: &str, check: fn(&[u8]) -> Result<()>) -> Result<&'a Content> {
        let content = self.tree.file(path).ok_or_else(|| Error::damage("missing"))?;
        check(content).and_then(|()| self.as_installed(content)).map(|()| content)
    }
}
