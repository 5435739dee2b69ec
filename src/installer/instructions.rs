//! What the stick's maker tells the program on it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::StoredImage;
use crate::base::{Error, Result};
use crate::clover::chooser::Ways;
use crate::clover::{BootOptions, Stage2};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Instructions {
    pub format: u32,
    /// The disk signature, by which Clover and Linux find the stick. Only copies share one.
    #[serde(default = "common_signature")]
    pub signature: u32,
    pub image: StoredImage,
    pub kernel_checksum: String,
    pub options: BootOptions,
    /// The way to start after a start by `options` has failed.
    pub second_way: Option<Stage2>,
    #[serde(default)]
    pub kernel_args: Vec<String>,
    pub esp_mib: u32,
    pub unattended: bool,
    pub disk_serial: Option<String>,
    /// Of each file that the installer needs, but for Clover's own.
    pub sha256: BTreeMap<String, String>,
}

impl Instructions {
    pub const PATH: &str = "haos-clover/installer.json";
    pub const FORMAT: u32 = 2;

    pub fn parse(file: &[u8]) -> Result<Self> {
        serde_json::from_slice(file)
            .map_err(|_| Error::damage(format!("/{} is damaged", Self::PATH)))
    }

    pub fn ways(&self) -> Ways {
        Ways { first: self.options.stage2, second: self.second_way }
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        Ok((serde_json::to_string_pretty(self).map_err(Error::refusal)? + "\n").into())
    }
}

fn common_signature() -> u32 {
    super::COMMON_SIGNATURE
}
