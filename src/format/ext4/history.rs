//! What a superblock records of the file system's use.

use std::fmt::{self, Display};

use time::OffsetDateTime;

/// Seconds since 1970, by the clock of the machine that wrote it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(pub(super) u32);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct History {
    pub mounted: Moment,
    pub written: Moment,
    pub checked: Moment,
    /// Empty if it was never mounted.
    pub mounted_on: String,
}

impl History {
    /// A check writes to it too, and is no use of it.
    pub fn last_use(&self) -> Moment {
        if self.written == self.checked { self.mounted } else { self.mounted.max(self.written) }
    }
}

impl Moment {
    /// Such as `2026-03-01`. `None` for never.
    pub fn date(self) -> Option<String> {
        let time = OffsetDateTime::from_unix_timestamp(self.0.into()).ok();
        time.filter(|_| self.0 > 0).map(|time| time.date().to_string())
    }
}

impl Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.last_use().date() {
            Some(date) => write!(f, "last used on {date}"),
            None => f.write_str("with no use on record"),
        }
    }
}
