//! The stick's sector 1, in which its `/boot` notes each start. `assets/chooser` has the other half.

use std::ops::Range;

use crate::base::{Readable, Result, SECTOR, Sector, Sectors, finding};
use crate::clover::Stage2;

const MARK: &[u8] = b"HC-START";
const SIGNATURE: Range<usize> = 8..12;
const WAY: usize = 12;
const REACHED: usize = 13;
const ASKING: usize = 14;
const DRIVE_COUNT: usize = 15;
/// Linux's id of the boot that reached the installer.
const BOOT_ID: Range<usize> = 24..40;
const DRIVES: usize = 64;

#[derive(Clone, Copy)]
pub struct Note(pub Sector);

impl Note {
    pub const PLACE: Sectors = Sectors(1);

    /// Of a stick with this disk signature that has never started.
    pub fn new(signature: u32) -> Self {
        let mut sector = [0; SECTOR];
        sector[..MARK.len()].copy_from_slice(MARK);
        sector[SIGNATURE].copy_from_slice(&signature.to_le_bytes());
        Self(sector)
    }

    /// `None` if `disk` has none.
    pub fn read(disk: &dyn Readable) -> Result<Option<Self>> {
        let sector = finding(disk.read_sector(Self::PLACE))?.ok();
        Ok(sector.filter(|sector| sector.starts_with(MARK)).map(Self))
    }

    pub fn signature(&self) -> u32 {
        u32::from_le_bytes(self.0[SIGNATURE].try_into().unwrap_or_default())
    }

    /// The way of the start that led to the boot with this id, if this can be its note.
    pub fn way_to(&self, boot: [u8; 16]) -> Option<Stage2> {
        Stage2::with_digit(self.0[WAY]).filter(|_| self.0[REACHED] == 0 || self.0[BOOT_ID] == boot)
    }

    /// The size of each disk that the BIOS offered.
    pub fn drives(&self) -> Vec<Sectors> {
        let sizes = self.0[DRIVES..].as_chunks().0.iter().take(self.0[DRIVE_COUNT].into());
        sizes.map(|size| Sectors(u64::from_le_bytes(*size))).collect()
    }

    /// Has the next start go the same way.
    pub fn reached_by(mut self, boot: [u8; 16]) -> Self {
        (self.0[REACHED], self.0[ASKING]) = (1, 0);
        self.0[BOOT_ID].copy_from_slice(&boot);
        self
    }
}
