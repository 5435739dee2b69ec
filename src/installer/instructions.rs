//! What the stick's maker tells the program on it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3;

use super::IMAGE_MARGIN;
use crate::base::error::ensure;
use crate::base::progress::{Activity, Meter, Observer};
use crate::base::{Bytes, Error, Readable, Result, Sectors};
use crate::clover::BootOptions;
use crate::disk::Window;
use crate::format::dos;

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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredImage {
    pub name: String,
    pub stored_bytes: u64,
    /// A raw image is stored without its empty end.
    pub file_bytes: u64,
    pub checksum: String,
}

impl Instructions {
    pub const PATH: &str = "haos-clover/installer.json";
    pub const FORMAT: u32 = 1;

    pub fn parse(file: &[u8]) -> Result<Self> {
        serde_json::from_slice(file)
            .map_err(|_| Error::damage(format!("/{} is damaged", Self::PATH)))
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        Ok((serde_json::to_string_pretty(self).map_err(Error::refusal)? + "\n").into())
    }

    /// Where the image lies on `stick`.
    pub fn window(&self, stick: &dyn Readable) -> Result<Window> {
        let partitions = dos::read(stick, &stick.read_sector(Sectors(0))?)?;
        let start = partitions
            .iter()
            .find(|p| p.number == 3)
            .map(|p| (p.extent.start + IMAGE_MARGIN).bytes());
        let StoredImage { stored_bytes, file_bytes, .. } = self.image;
        let is_there = |start: &Bytes| {
            start.0.checked_add(stored_bytes).is_some_and(|end| end <= stick.size().0)
        };
        let start = start
            .filter(is_there)
            .ok_or_else(|| Error::damage("the stick ends before its image does"))?;
        Ok(Window { start, stored: Bytes(stored_bytes), len: Bytes(file_bytes) })
    }

    pub fn check_image(&self, stick: &dyn Readable, observer: &dyn Observer) -> Result<()> {
        let Window { start, stored, .. } = self.window(stick)?;
        let is_whole = checksum(stick, start..start + stored, observer)? == self.image.checksum;
        ensure!(is_whole, "the HAOS image on the stick is corrupt");
        Ok(())
    }
}

/// XXH3, which even the oldest CPU computes faster than a stick is read.
pub fn checksum(
    disk: &dyn Readable,
    range: std::ops::Range<Bytes>,
    observer: &dyn Observer,
) -> Result<String> {
    let meter = Meter::start(observer, Activity::CheckingImage, range.end - range.start);
    let mut hasher = Xxh3::new();
    for piece in Bytes::mib(1).pieces_of(range) {
        hasher.update(&disk.read_vec(piece.start, piece.end - piece.start)?);
        meter.advance(piece.end - piece.start)?;
    }
    Ok(format!("{:032x}", hasher.digest128()))
}
