//! Sizes and positions that say what they count.

use std::fmt::{self, Display};
use std::ops::{Add, AddAssign, Range, Sub};

use serde::Serialize;

/// Bytes in a sector. HAOS supports no other size.
pub const SECTOR: usize = 512;

/// The content of one sector.
pub type Sector = [u8; SECTOR];

/// A length or an offset in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Bytes(pub u64);

/// A length or an address (LBA) in sectors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Sectors(pub u64);

/// A run of sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Extent {
    pub start: Sectors,
    #[serde(rename = "sectors")]
    pub len: Sectors,
}

impl Bytes {
    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }

    pub fn of(data: &[u8]) -> Self {
        Self(data.len() as u64)
    }

    /// As a buffer length. Callers bound the value first.
    pub const fn len(self) -> usize {
        self.0 as usize
    }

    pub const fn whole_sectors(self) -> Sectors {
        Sectors(self.0 / SECTOR as u64)
    }

    /// In the decimal units that are printed on disks.
    pub fn as_sold(self) -> String {
        scaled(self.0, 1000.0, ["kB", "MB", "GB", "TB"])
    }

    /// Splits `range` into consecutive pieces no longer than `self`.
    pub fn pieces_of(self, range: Range<Bytes>) -> impl Iterator<Item = Range<Bytes>> {
        let starts = (range.start.0..range.end.0).step_by(self.len()).map(Bytes);
        starts.map(move |start| start..range.end.min(start + self))
    }
}

impl Sectors {
    pub const MIB: Self = Self(2048);

    pub const fn bytes(self) -> Bytes {
        Bytes(self.0 * SECTOR as u64)
    }

    pub const fn aligned_to_mib(self) -> Self {
        Self(self.0.next_multiple_of(Self::MIB.0))
    }
}

impl Extent {
    pub const fn new(start: Sectors, len: Sectors) -> Self {
        Self { start, len }
    }

    pub fn between(start: Sectors, end: Sectors) -> Self {
        Self::new(start, end.max(start) - start)
    }

    /// The first sector after the run.
    pub fn end(self) -> Sectors {
        self.start + self.len
    }

    pub fn bytes(self) -> Range<Bytes> {
        self.start.bytes()..self.end().bytes()
    }

    pub fn moved_by(self, distance: Sectors) -> Self {
        Self::new(self.start + distance, self.len)
    }

    /// The part that lies before `end`.
    pub fn clipped_to(self, end: Sectors) -> Self {
        Self::between(self.start.min(end), self.end().min(end))
    }

    pub fn contains(self, sector: Sectors) -> bool {
        (self.start..self.end()).contains(&sector)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.start < other.end() && other.start < self.end()
    }
}

macro_rules! arithmetic {
    ($unit:ident) => {
        impl Add for $unit {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }
        impl AddAssign for $unit {
            fn add_assign(&mut self, other: Self) {
                self.0 += other.0;
            }
        }
        impl Sub for $unit {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }
        impl std::iter::Sum for $unit {
            fn sum<I: Iterator<Item = Self>>(values: I) -> Self {
                Self(values.map(|value| value.0).sum())
            }
        }
    };
}
arithmetic!(Bytes);
arithmetic!(Sectors);

impl Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&scaled(self.0, 1024.0, ["KiB", "MiB", "GiB", "TiB"]))
    }
}

impl Display for Sectors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.len {
            Sectors(0 | 1) => write!(f, "sector {}", self.start),
            _ => write!(f, "sectors {} to {}", self.start, self.end() - Sectors(1)),
        }
    }
}

fn scaled(bytes: u64, step: f64, units: [&str; 4]) -> String {
    let (mut value, mut unit) = (bytes as f64, "B");
    for larger in units {
        if value >= step {
            (value, unit) = (value / step, larger);
        }
    }
    format!("{} {unit}", format!("{value:.1}").trim_end_matches(".0"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_naturally() {
        assert_eq!(Bytes(0).to_string(), "0 B");
        assert_eq!(Bytes::mib(100).to_string(), "100 MiB");
        assert_eq!(Bytes::mib(1280).to_string(), "1.2 GiB");
        assert_eq!(Bytes(500_107_862_016).as_sold(), "500.1 GB");
    }
}
