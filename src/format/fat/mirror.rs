//! Uses FAT32's two allocation tables as a double buffer.
//!
//! A boot sector can describe the same clusters with both tables, with the second
//! alone (the first becomes reserved sectors) or with the first alone (it grows
//! over the second). Each is a valid volume and each switch is one sector, so
//! the table that is out of use can be rewritten with no unsafe moment.

use super::{BootSector, Geometry};
use crate::base::{Extent, Sectors};

/// The reserved sectors that hold the boot sector, its backup and both summaries.
const MIN_RESERVED: Sectors = Sectors(8);

/// The tables that a boot sector points at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Live {
    Both,
    First,
    Second,
}

#[derive(Clone, Copy, Debug)]
pub struct Mirror {
    pub live: Live,
    volume_start: Sectors,
    first: Extent,
}

impl Mirror {
    /// `None` if the volume has no room for two tables.
    pub fn of(geometry: &Geometry) -> Option<Self> {
        let Extent { start, len } = geometry.first_fat;
        let volume_start = geometry.volume.start;
        let half = Sectors(len.0 / 2);
        let (live, first) = match geometry.fats {
            2 => (Live::Both, geometry.first_fat),
            _ if half + half == len && half >= geometry.needed_fat_len() => {
                (Live::First, Extent::new(start, half))
            }
            _ if start >= len => (Live::Second, Extent::new(start - len, len)),
            _ => return None,
        };
        let second_can_stand_alone = first.start >= volume_start + MIN_RESERVED
            && u16::try_from((first.end() - volume_start).0).is_ok();
        second_can_stand_alone.then_some(Self { live, volume_start, first })
    }

    /// Where the table in use starts, were `live` in force.
    pub fn table(&self, live: Live) -> Sectors {
        if live == Live::Second { self.first.end() } else { self.first.start }
    }

    /// `boot`, changed to put `live` in force.
    pub fn pointing_at(&self, live: Live, boot: BootSector) -> BootSector {
        let (count, len) = match live {
            Live::Both => (2, self.first.len),
            Live::First => (1, self.first.len + self.first.len),
            Live::Second => (1, self.first.len),
        };
        boot.with_fats(self.table(live) - self.volume_start, count, len)
    }
}

impl Live {
    /// The table that may be rewritten while this one is in force alone.
    pub fn other(self) -> Self {
        if self == Self::First { Self::Second } else { Self::First }
    }
}
