//! A small file on the ESP that records what was installed, so that `verify` can
//! find damaged boot code and can name the options in use. Clover never reads it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{PROGRAM, Release, Stage0, Stage1, Stage2, pieces};
use crate::base::tree::Tree;
use crate::base::{Error, Result, sha256};
use crate::format::fat::BootSector;
use crate::format::mbr::CODE_BYTES;

pub const PATH: &str = "EFI/CLOVER/haos-clover.json";
const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    revision: Option<u32>,
    /// The flags that reproduce the installation.
    options: Vec<String>,
    /// Of every variant in the release, since people swap them by hand.
    sha256: BTreeMap<String, String>,
}

impl Manifest {
    pub(super) fn encode(
        release: &Release,
        program: &[u8],
        options: Vec<String>,
    ) -> Result<Vec<u8>> {
        let mut sha256 = BTreeMap::from([("CLOVERX64.efi".into(), sha256::of(program))]);
        let mut record = |names: &[&str], as_installed: fn(&[u8]) -> Option<Vec<u8>>| {
            for name in names {
                let code = release.code(name).and_then(|code| as_installed(code));
                sha256.extend(code.map(|code| ((*name).into(), sha256::of(&code))));
            }
        };
        record(&[Stage0::NAMES, &["boot0md"]].concat(), |code| {
            Some(code.get(..CODE_BYTES)?.into())
        });
        record(Stage1::NAMES, |code| Some(BootSector(*code.first_chunk()?).code().into()));
        record(Stage2::NAMES, |code| Some(code.into()));
        record(&["cdboot"], |code| Some(code.get(..pieces::cdboot_len(code)?.len())?.into()));
        let manifest = Self { format: FORMAT, revision: release.summary.revision, options, sha256 };
        Ok((serde_json::to_string_pretty(&manifest).map_err(Error::refusal)? + "\n").into())
    }

    /// `None` if there is none, or if someone has since put another revision in its place.
    pub fn read(tree: &Tree) -> Option<Self> {
        let manifest: Self = serde_json::from_slice(tree.file(PATH)?).ok()?;
        let found = tree.file(PROGRAM).and_then(|program| pieces::revision(program));
        let current = manifest.format == FORMAT && (found.is_none() || found == manifest.revision);
        current.then_some(manifest)
    }

    /// Whether `code` is, byte for byte, a piece of the release that was installed.
    pub fn lists(&self, code: &[u8]) -> bool {
        let digest = sha256::of(code);
        self.sha256.values().any(|listed| *listed == digest)
    }
}

/// The flags that a disk was last converted with, as far as can be told.
pub fn flags_in_use(tree: &Tree) -> Vec<String> {
    // They end up in commands that we suggest, and a disk can hold anything.
    let is_plain =
        |flag: &String| flag.chars().all(|c| c.is_ascii_alphanumeric() || "-_ ".contains(c));
    if let Some(manifest) = Manifest::read(tree) {
        return manifest.options.into_iter().filter(is_plain).collect();
    }
    let stage2 = tree.file(super::BOOT_FILE).and_then(|code| pieces::stage2_of(code));
    super::BootOptions { stage2: stage2.unwrap_or_default(), ..Default::default() }.stage_flags()
}
