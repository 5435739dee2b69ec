//! How much data a HAOS has and when it last ran, by which its owner can tell two disks apart.

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};

use super::DATA;
use super::data::DATA_FOLDER;
use crate::base::{Bytes, Extent, Readable, Result, finding};
use crate::disk::Holding;
use crate::format::ext4::{self, Moment, Superblock};

#[derive(Clone, Copy, Debug)]
pub struct Stock {
    held: Bytes,
    last_use: Moment,
    has_run: bool,
    /// Without a shutdown, the last use on record is about when it started.
    was_shut_down: bool,
}

impl Stock {
    /// An image's data was mounted when it was built, so only a mount in HAOS's own folder adds to
    /// what else shows that HAOS `has_run`.
    pub fn of(data: &Superblock, has_run: bool) -> Self {
        Self {
            held: data.content(),
            last_use: data.history().last_use(),
            has_run: has_run || data.history().mounted_on == DATA_FOLDER,
            was_shut_down: data.ensure_clean().is_ok(),
        }
    }

    /// Of the data that was used last among the `contents` of `disk`.
    pub fn on(disk: &dyn Readable, contents: &[Holding]) -> Result<Option<Self>> {
        let mut stocks = Vec::new();
        for content in contents.iter().filter(|content| content.label.starts_with(DATA)) {
            let extent = Extent::new(content.start, content.size.whole_sectors());
            let block = finding(ext4::read_recounted(disk, extent))?;
            stocks.extend(block.map(|block| Self::of(&block, true)));
        }
        Ok(stocks.into_iter().max_by_key(|stock| stock.last_use))
    }

    pub fn has_run(self) -> bool {
        self.has_run
    }

    /// Whether it was used later than `other`, or holds clearly more.
    pub fn looks_more_used_than(self, other: Self) -> bool {
        let margin = Bytes(other.held.0 / 10).max(Bytes::mib(1));
        // A copy of what has never run still has the date on which its image was built.
        let is_later = self.last_use > other.last_use
            || (!other.has_run
                && self.last_use != other.last_use
                && self.last_use != Moment::default());
        is_later || self.held > other.held + margin
    }
}

/// With `{:#}`, in the units that are printed on disks.
impl Display for Stock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let held = if f.alternate() { self.held.as_sold() } else { self.held.to_string() };
        // Without a shutdown, the journal has what was written last.
        let by = if self.was_shut_down { "" } else { " at its last count" };
        write!(f, "about {held} of data{by}")?;
        match self.has_run.then(|| self.last_use.date()) {
            None => f.write_str(", never started"),
            Some(None) => Ok(()),
            Some(Some(date)) if self.was_shut_down => write!(f, ", last used on {date}"),
            Some(Some(date)) => write!(f, ", last used on {date} or later"),
        }
    }
}

impl Serialize for Stock {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let last_used = self.last_use.date().filter(|_| self.has_run);
        serde_json::json!({ "bytes": self.held, "last_used": last_used }).serialize(serializer)
    }
}
