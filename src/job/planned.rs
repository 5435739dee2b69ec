//! What each job's own module comes up with.

use super::ingredients::Unshrunk;
use crate::clover::BootOptions;
use crate::disk::Source;
use crate::plan::{Changes, SourceSummary};

pub struct Planned<'a> {
    pub changes: Changes,
    /// Where they are not simply the job's.
    pub options: Option<BootOptions>,
    /// What the writer copies from.
    pub source: Option<Source<'a>>,
    pub summary: Option<SourceSummary>,
    pub unshrunk: Option<Unshrunk>,
}

impl<'a> Planned<'a> {
    pub fn of(changes: Changes) -> Self {
        Self::copying(changes, None)
    }

    pub fn copying(changes: Changes, source: Option<Source<'a>>) -> Self {
        Self {
            changes,
            options: None,
            summary: source.as_ref().map(SourceSummary::of),
            source,
            unshrunk: None,
        }
    }
}
