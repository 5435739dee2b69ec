//! A small file on the ESP that records what was installed, so that `verify` can find
//! damaged boot code and `repair` can keep the options. Clover never reads it.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};

use super::{BootOptions, PROGRAM, pieces};
use crate::base::tree::Tree;
use crate::base::{Error, Result, sha256};

pub const PATH: &str = "EFI/CLOVER/haos-clover.json";
const FORMAT: u32 = 2;

/// The SHA-256 of each piece as it is installed, by name.
pub type Digests = BTreeMap<String, String>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Manifest {
    pub revision: Option<u32>,
    /// Without `keep_config`, which only the config itself can tell.
    pub options: BootOptions,
    /// Of every variant in the release, since people swap them by hand.
    pub sha256: Digests,
}

#[derive(Deserialize)]
struct ManifestFile {
    format: u32,
    revision: Option<u32>,
    options: Value,
    sha256: Digests,
}

impl Manifest {
    /// `None` if there is none, or if someone has since put another revision in its place.
    pub fn read(tree: &Tree) -> Option<Self> {
        let ManifestFile { format, revision, options, sha256 } =
            serde_json::from_slice(tree.file(PATH)?).ok()?;
        let mut options = match format {
            1 => from_flags(&serde_json::from_value::<Vec<String>>(options).ok()?),
            FORMAT => serde_json::from_value(options).ok()?,
            _ => return None,
        };
        options.drivers.retain(|name| is_plain(name));
        let found = tree.file(PROGRAM).and_then(|program| pieces::revision(program));
        (found.is_none() || found == revision).then_some(Self { revision, options, sha256 })
    }

    /// Leaves a file of any format as it is, if it says the same.
    pub(super) fn store_in(mut self, tree: &mut Tree) -> Result<()> {
        self.options.keep_config = false;
        if Self::read(tree).as_ref() == Some(&self) {
            return Ok(());
        }
        let mut options = json!(self.options);
        options.as_object_mut().map(|options| options.remove("keep_config"));
        let stored = json!({
            "format": FORMAT, "revision": self.revision, "options": options, "sha256": self.sha256,
        });
        let text = serde_json::to_string_pretty(&stored).map_err(Error::refusal)? + "\n";
        tree.add_file(PATH, text.as_bytes())
    }

    /// Whether `code` is, byte for byte, a piece that was installed.
    pub fn lists(&self, code: &[u8]) -> bool {
        let digest = sha256::of(code);
        self.sha256.values().any(|listed| *listed == digest)
    }
}

/// Whether there is one, of whatever format.
pub fn is_legible(tree: &Tree) -> bool {
    let value = tree.file(PATH).and_then(|file| serde_json::from_slice::<Value>(file).ok());
    value.is_some_and(|value| {
        value["format"].as_u64() > Some(FORMAT.into()) || ManifestFile::deserialize(value).is_ok()
    })
}

/// Names end up in commands that we suggest, and a disk can hold anything.
pub fn is_plain(name: &str) -> bool {
    name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
}

/// Format 1 lists the flags that differ from the defaults.
fn from_flags(flags: &[String]) -> BootOptions {
    let mut options = BootOptions::default();
    for flag in flags {
        match flag.split_once(' ').unwrap_or_default() {
            ("--stage0", name) => options.stage0 = name.parse().unwrap_or_default(),
            ("--stage1", name) => options.stage1 = name.parse().unwrap_or_default(),
            ("--stage2", name) => options.stage2 = name.parse().unwrap_or_default(),
            ("--mbr", name) => options.mbr = name.parse().unwrap_or_default(),
            ("--driver", name) => options.drivers.push(name.into()),
            ("--menu", seconds) => options.menu_seconds = seconds.parse().ok(),
            _ => {}
        }
    }
    options
}
