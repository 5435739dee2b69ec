//! What is found of each link of a boot chain. `verify` prints these, and `repair` mends them.

use std::fmt::Display;

use super::link::Link;
use crate::base::Result;
use crate::base::text::printable;
use crate::{clover, haos};

#[derive(Clone, Debug)]
pub struct Finding {
    pub link: Link,
    pub state: State,
    pub detail: String,
}

#[derive(Clone, Debug)]
pub enum State {
    Sound,
    Broken(Severity, Remedy),
    /// It is said, with what the user can make of that, and never replaced.
    Unknown(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Warning,
    /// It would stop a boot or an update, or cost data.
    Failure,
}

#[derive(Clone, Debug)]
pub enum Remedy {
    /// `repair` mends these.
    Mend(Vec<Defect>),
    /// These flags of `repair`, which change what the user once chose.
    Choose(String),
    /// Another Clover release, which `repair` never installs.
    Convert,
    /// Something that we do not do ourselves.
    Other(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Defect {
    /// Of the MBR's entries or either copy of the GPT; or an old label behind the partitions.
    Tables,
    /// No table is in force that Linux or a conversion would go by.
    LostTable,
    /// A partition of HAOS's has lost its entry, or its name, number or GUID.
    Entries,
    /// Of the kind, the label or the spare boot sector of the volume that Clover is on.
    VolumeForm,
    /// Of what that volume says of its files.
    VolumeDamage,
    /// It is gone, or is of a kind that no boot code reads.
    LostVolume,
    Clover(clover::CloverDefect),
    Haos(haos::HaosDefect),
}

impl Defect {
    /// Whether a disk has it for want of a conversion.
    pub fn goes_with_a_conversion(&self) -> bool {
        matches!(self, Self::Tables | Self::VolumeForm | Self::Clover(_))
    }

    pub fn needs_an_image(&self) -> bool {
        *self == Self::LostVolume || matches!(self, Self::Haos(defect) if defect.needs_an_image())
    }

    pub fn is_of_the_tables(&self) -> bool {
        matches!(self, Self::Tables | Self::LostTable | Self::Entries)
    }
}

impl Finding {
    pub fn defects(&self) -> &[Defect] {
        match &self.state {
            State::Broken(_, Remedy::Mend(defects)) => defects,
            _ => &[],
        }
    }

    pub fn is_a_failure(&self) -> bool {
        matches!(self.state, State::Broken(Severity::Failure, _))
    }
}

impl From<Defect> for Remedy {
    fn from(defect: Defect) -> Self {
        Self::Mend(vec![defect])
    }
}

impl From<clover::CloverDefect> for Remedy {
    fn from(defect: clover::CloverDefect) -> Self {
        Defect::Clover(defect).into()
    }
}

impl From<Vec<clover::CloverDefect>> for Remedy {
    fn from(defects: Vec<clover::CloverDefect>) -> Self {
        Self::Mend(defects.into_iter().map(Defect::Clover).collect())
    }
}

impl From<haos::HaosDefect> for Remedy {
    fn from(defect: haos::HaosDefect) -> Self {
        Defect::Haos(defect).into()
    }
}

impl From<String> for Remedy {
    fn from(text: String) -> Self {
        Self::Other(text)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Findings {
    pub list: Vec<Finding>,
    /// What a boot depends on, and no check has seen.
    pub unchecked: Vec<String>,
}

impl Findings {
    pub fn pass(&mut self, link: Link, detail: impl Display) {
        self.add(link, State::Sound, detail);
    }

    pub fn warn(&mut self, link: Link, detail: impl Display, remedy: impl Into<Remedy>) {
        self.add(link, State::Broken(Severity::Warning, remedy.into()), detail);
    }

    pub fn fail(&mut self, link: Link, detail: impl Display, remedy: impl Into<Remedy>) {
        self.add(link, State::Broken(Severity::Failure, remedy.into()), detail);
    }

    pub fn doubt(&mut self, link: Link, detail: impl Display, advice: impl Into<String>) {
        self.add(link, State::Unknown(advice.into()), detail);
    }

    /// Passes with the value as its detail, or fails with the error.
    pub fn judge(&mut self, link: Link, result: Result<impl Display>, remedy: impl Into<Remedy>) {
        match result {
            Ok(detail) => self.pass(link, detail),
            Err(problem) => self.fail(link, problem, remedy),
        }
    }

    /// Runs checks of something that the boot does not pass through.
    pub fn off_the_path(&mut self, check: impl FnOnce(&mut Self)) {
        let before = self.list.len();
        check(self);
        for finding in &mut self.list[before..] {
            if let State::Broken(severity @ Severity::Failure, _) = &mut finding.state {
                *severity = Severity::Warning;
                finding.detail += "; the BIOS GRUB does not need it";
            }
        }
    }

    pub fn defects(&self) -> impl Iterator<Item = &Defect> {
        self.list.iter().flat_map(Finding::defects)
    }

    fn add(&mut self, link: Link, state: State, detail: impl Display) {
        self.list.push(Finding { link, state, detail: printable(detail) });
    }
}
