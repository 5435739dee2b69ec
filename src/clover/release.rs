//! A Clover release in memory, in either of its layouts.

use serde::Serialize;

use super::manifest::Digests;
use super::{
    FOLDER, PROGRAM, Stage0, Stage1, Stage2, bios_grub, driver_name, is_harmful_driver, pieces,
};
use crate::base::text::printable;
use crate::base::tree::{Content, Entry, Tree, join, key};
use crate::base::{Error, Result, SECTOR, Sector, sha256};
use crate::format::fat::BootSector;
use crate::format::mbr::CODE_BYTES;
use crate::format::pe;

/// Where the ISO and the zip keep their boot code.
const CODE_FOLDERS: [&str; 4] =
    ["usr/standalone/i386", "usr/standalone/i386/x64", "BootSectors", "Bootloaders/x64"];
pub(super) const WHOLE_RELEASE: &str = "Give --clover a whole release (Clover-N-X64.iso.7z, its .iso, CloverV2-N.zip or \
     CloverISO-N.tar.lzma, or one unpacked), or leave it out to use the pinned release.";

pub struct Release {
    pub summary: ReleaseSummary,
    /// The BIOS GRUB to go with it, if one was made.
    pub grub: Option<Content>,
    tree: Tree,
    root: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct ReleaseSummary {
    pub path: String,
    pub revision: Option<u32>,
    pub test_loader: bool,
    #[serde(skip)]
    pub name: String,
}

impl Release {
    /// The folder of `tree` that a release starts in, however many levels wrap it.
    pub(super) fn root_in(tree: &Tree) -> Option<String> {
        let root_by = |landmark: &str| {
            let roots = tree.entries().filter_map(|entry| {
                let path = format!("/{}", key(&entry.path));
                let root = path.strip_suffix(&format!("/{}", key(landmark)))?;
                Some(root.trim_start_matches('/').to_owned())
            });
            roots.filter(|root| !root.contains("__macosx")).min_by_key(String::len)
        };
        [PROGRAM, FOLDER].into_iter().chain(CODE_FOLDERS).find_map(root_by)
    }

    pub(super) fn new(tree: Tree, root: String, origin: &std::path::Path) -> Result<Self> {
        let program = tree.file(&join(&root, PROGRAM)).cloned();
        let bytes = program.as_deref().unwrap_or_default();
        let summary = ReleaseSummary {
            path: printable(origin.display()),
            revision: pieces::revision(bytes),
            test_loader: pieces::is_test_loader(bytes),
            name: pieces::describe(bytes),
        };
        let release = Self { summary, grub: None, tree, root };
        release.checked(PROGRAM, program.as_ref(), pe::check_x86_64)?;
        Ok(release)
    }

    pub fn stage0(&self, stage: Stage0) -> Result<[u8; CODE_BYTES]> {
        let code = self.checked(stage.name(), self.code(stage.name()), pieces::check_stage0)?;
        Ok(std::array::from_fn(|index| code[index]))
    }

    pub fn stage1(&self, stage: Stage1) -> Result<Sector> {
        let code = self.checked(stage.name(), self.code(stage.name()), pieces::check_stage1)?;
        Ok(std::array::from_fn::<_, SECTOR, _>(|index| code[index]))
    }

    pub fn stage2(&self, stage: Stage2) -> Result<Content> {
        let code = if stage == Stage2::Grub { self.grub.as_ref() } else { self.code(stage.name()) };
        self.checked(stage.name(), code, pieces::check_stage2)
    }

    pub(super) fn digests(&self) -> Digests {
        let program = self.tree.file(&join(&self.root, PROGRAM)).map(|program| sha256::of(program));
        let mut digests = Digests::from_iter(program.map(|sum| (pieces::PROGRAM_NAME.into(), sum)));
        let mut record = |names: &[&str], as_installed: fn(&[u8]) -> Option<Vec<u8>>| {
            for name in names {
                let code = self.code(name).and_then(|code| as_installed(code));
                digests.extend(code.map(|code| ((*name).into(), sha256::of(&code))));
            }
        };
        record(&[Stage0::NAMES, &["boot0md"]].concat(), |code| {
            Some(code.get(..CODE_BYTES)?.into())
        });
        record(Stage1::NAMES, |code| Some(BootSector(*code.first_chunk()?).code().into()));
        record(&[Stage2::Boot6, Stage2::Boot7].map(Stage2::name), |code| Some(code.into()));
        record(&["cdboot"], |code| Some(code.get(..pieces::cdboot_len(code)?.len())?.into()));
        digests
    }

    /// What a BIOS starts of a CD. Clover's own always has boot6 in it.
    pub fn cd_image(&self, stage: Stage2) -> Result<Content> {
        match stage {
            Stage2::Grub => Ok(bios_grub::for_a_cd(&self.stage2(stage)?)),
            _ => self.checked("cdboot", self.code("cdboot"), pieces::check_cdboot),
        }
    }

    /// All that is ever used of it, by paths that make a release again.
    pub fn files(&self) -> impl Iterator<Item = (String, &Entry)> {
        let code = CODE_FOLDERS.iter().flat_map(|folder| {
            let files =
                self.tree.children(&join(&self.root, folder)).filter(|e| e.content.is_some());
            files.map(|entry| (join(folder, entry.name()), entry))
        });
        let code = code.filter(|(_, entry)| {
            key(entry.name()).starts_with("boot") || key(entry.name()) == "cdboot"
        });
        code.chain(self.clover_folder().map(|(path, entry)| (join(FOLDER, path), entry)))
    }

    /// A piece of boot code, unchecked.
    fn code(&self, name: &str) -> Option<&Content> {
        CODE_FOLDERS
            .iter()
            .find_map(|folder| self.tree.file(&join(&self.root, &join(folder, name))))
    }

    /// What `EFI/CLOVER` holds, by paths from there, without the litter of macOS.
    pub(super) fn clover_folder(&self) -> impl Iterator<Item = (&str, &Entry)> {
        let entries = self.tree.below(&join(&self.root, FOLDER));
        entries.filter(|(path, _)| !path.split('/').any(|name| name.starts_with('.')))
    }

    /// A driver's proper name and content. `wanted` may be in any case, with or without `.efi`.
    pub(super) fn driver(&self, wanted: &str) -> Result<(String, Content)> {
        let wanted = driver_name(wanted).unwrap_or(wanted);
        if is_harmful_driver(wanted) {
            return Err(Error::refusal(format!(
                "the mouse driver {wanted} would stop every boot at GRUB's menu"
            ))
            .with_help("Leave that --driver out."));
        }
        let drivers = self.clover_folder().filter(|(path, _)| key(path).starts_with("drivers"));
        let mut drivers: Vec<_> =
            drivers.filter_map(|(_, entry)| Some((driver_name(entry.name())?, entry))).collect();
        drivers.sort_by_key(|(name, _)| key(name));
        drivers.dedup_by_key(|(name, _)| key(name));
        let Some((name, entry)) =
            drivers.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        else {
            let names =
                drivers.iter().map(|(name, _)| *name).filter(|name| !is_harmful_driver(name));
            return Err(Error::refusal(format!(
                "{} has no driver named {wanted}",
                self.summary.path
            ))
            .with_help(format!("Its drivers are: {}.", names.collect::<Vec<_>>().join(", "))));
        };
        Ok(((*name).into(), self.checked(entry.name(), entry.content.as_ref(), pe::check_x86_64)?))
    }

    fn checked(
        &self,
        name: &str,
        piece: Option<&Content>,
        check: fn(&[u8]) -> Result<()>,
    ) -> Result<Content> {
        let origin = &self.summary.path;
        let lacks = || Error::damage(format!("the Clover release {origin} lacks {name}"));
        let piece = piece.ok_or_else(|| lacks().with_help(WHOLE_RELEASE))?;
        check(piece)
            .map_err(|e| e.explained(format!("{name} in {origin} is unusable"), WHOLE_RELEASE))?;
        Ok(piece.clone())
    }
}
