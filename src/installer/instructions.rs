//! What the stick's maker tells the program on it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::StoredImage;
use crate::base::{Error, Result};
use crate::clover::BootOptions;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Instructions {
    pub format: u32,
    pub image: StoredImage,
    pub kernel_checksum: String,
    pub options: BootOptions,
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

    pub fn encode(&self) -> Result<Vec<u8>> {
        Ok((serde_json::to_string_pretty(self).map_err(Error::refusal)? + "\n").into())
    }
}
