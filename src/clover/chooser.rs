//! The `/boot` of an installer stick, which picks one of two second stages at each start.

use std::fmt::{self, Display};

use super::manifest::Manifest;
use super::{BOOT_FILE, BootOptions, CONFIG, Installed, Medium, Release, Stage2, config};
use crate::base::tree::Tree;
use crate::base::{Result, sha256};

const CODE: &[u8] = include_bytes!("../../assets/chooser/chooser.bin");
/// The digits of the two ways.
const WAYS: std::ops::Range<usize> = 2..4;
const MARK: &[u8] = b"haos-clover's chooser";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ways {
    pub first: Stage2,
    /// Taken after a start that did not reach the installer.
    pub second: Option<Stage2>,
}

impl Ways {
    /// `None` if `code` is no chooser.
    pub fn of(code: &[u8]) -> Option<Self> {
        let digits = code.get(WAYS).filter(|_| code[WAYS.end..].starts_with(MARK))?;
        Some(Self { first: Stage2::with_digit(digits[0])?, second: Stage2::with_digit(digits[1]) })
    }

    pub fn all(self) -> impl Iterator<Item = Stage2> {
        [self.first].into_iter().chain(self.second)
    }

    fn code(self) -> Vec<u8> {
        let mut code = CODE.to_vec();
        code[WAYS].copy_from_slice(&[self.first.digit(), self.second.map_or(0, Stage2::digit)]);
        code
    }
}

impl Display for Ways {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.second {
            Some(second) => write!(f, "{}, and after a start that fails {second}", self.first),
            None => write!(f, "{}, at every start", self.first),
        }
    }
}

/// `old` with Clover behind a chooser, for the stick that has this disk `signature`.
pub fn install(
    old: &Tree,
    release: &Release,
    options: &BootOptions,
    ways: Ways,
    signature: u32,
) -> Result<Installed> {
    let mut installed = super::install(old, release, options, Medium::Installer)?;
    let (tree, code) = (&mut installed.tree, ways.code());
    for stage in ways.all() {
        tree.add_file(stage.keyed_file(), release.stage2(stage)?)?;
    }
    if let Some(mut manifest) = Manifest::read(tree) {
        manifest.sha256.insert("chooser".into(), sha256::of(&code));
        manifest.store_in(tree)?;
    }
    tree.add_file(BOOT_FILE, code)?;
    // All sticks have one label, by which Clover could start another.
    tree.add_file(CONFIG, config::generate(&config::name_by(signature), options.menu_seconds)?)?;
    Ok(installed)
}
