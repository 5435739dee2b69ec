//! One walk along a disk's boot chain: what kind of disk it is, what was read, and what was found.

use std::sync::LazyLock;

use serde::Serialize;

use super::advice::Advisor;
use super::finding::{Defect, Findings, Remedy};
use crate::base::tree::Tree;
use crate::base::{Extent, Readable, Result, Sectors, finding};
use crate::clover::Present;
use crate::disk::Source;
use crate::format::fat::{self, Volume};
use crate::haos::release::Board;
use crate::haos::{self, Installation};

pub struct Diagnosis {
    pub layout: Layout,
    pub findings: Findings,
    pub advisor: Advisor,
    /// The volume that Clover is on or would be on, if it could be read.
    pub volume: Option<Volume>,
    pub haos: Option<Installation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Layout {
    Converted,
    ConvertedByHand,
    /// It has Clover's boot code, but not its files.
    #[serde(rename = "converted")]
    WithoutClover,
    Unconverted,
    /// Its ESP has neither HAOS's files nor Clover's.
    #[serde(rename = "unknown")]
    WithoutEsp,
    Stick,
    Cd,
    Installer,
    Unknown,
}

impl Diagnosis {
    pub(super) fn begin(advisor: Advisor) -> Self {
        let findings = Findings::default();
        Self { layout: Layout::Unknown, findings, advisor, volume: None, haos: None }
    }

    /// Reads the volume that Clover is on, and has the advice keep its options.
    /// Damage is a finding; only a failed read is an error.
    pub(super) fn open_volume(&mut self, disk: &Source, extent: Extent) -> Result<Result<Volume>> {
        let within = extent.clipped_to(disk.size().whole_sectors());
        if within.len > Sectors(0) {
            disk.preload(within)?;
        }
        let volume = finding(fat::salvage(disk, extent))
            .map_err(|error| haos::unreadable_esp(error, &disk.name))?;
        self.advisor.options = present_on(&volume).options();
        Ok(volume)
    }

    /// Whether all that is wrong is that it has not been converted.
    pub fn wants_only_a_conversion(&self) -> bool {
        self.layout == Layout::Unconverted
            && self.findings.defects().all(Defect::goes_with_a_conversion)
    }

    pub fn wants_a_repair(&self) -> bool {
        self.findings.defects().next().is_some() && !self.wants_only_a_conversion()
    }

    /// The one command that mends every defect.
    pub fn usual_remedy(&self) -> String {
        let needs_an_image = self.findings.defects().any(Defect::needs_an_image);
        match self.advisor.anew {
            None if self.wants_only_a_conversion() => self.advisor.conversion(),
            _ => self.repair(if needs_an_image { self.image_flags() } else { "" }),
        }
    }

    /// A repair with these flags; or what stands in for it, on a medium or a packed disk.
    pub fn repair(&self, flags: &str) -> String {
        match &self.advisor.anew {
            Some(medium) => self.advisor.way_to_make(medium),
            None => self.advisor.repair(flags),
        }
    }

    /// The flags with which a repair gets the image that suits the disk.
    pub fn image_flags(&self) -> &'static str {
        match self.haos.as_ref().and_then(|haos| haos.condition.board()) {
            Some(Board::Ova) => "--haos latest --board ova",
            _ => "--haos latest",
        }
    }

    pub fn in_words(&self, remedy: &Remedy) -> String {
        if let Err(stale) = self.advisor.ensure_is_the_latest() {
            return format!("Leave this file as it is: {stale}. {}", stale.help());
        }
        match (remedy, &self.advisor.anew) {
            (Remedy::Other(text), _) => text.clone(),
            (Remedy::Mend(_), _) | (_, Some(_)) => self.usual_remedy(),
            // Without the image, a repair would leave the ESP as it is.
            (Remedy::Choose(flags), None)
                if self.findings.defects().any(Defect::needs_an_image) =>
            {
                self.advisor.repair(&format!("{flags} {}", self.image_flags()))
            }
            (Remedy::Choose(flags), None) => self.advisor.repair(flags),
            (Remedy::Convert, None) => self.advisor.conversion(),
        }
    }
}

/// A volume that cannot be read counts as empty.
pub(super) fn present_on(volume: &Result<Volume>) -> Present<'_> {
    static EMPTY: LazyLock<Tree> = LazyLock::new(Tree::default);
    Present::on(volume.as_ref().map_or(&EMPTY, |volume| &volume.tree))
}
