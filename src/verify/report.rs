//! The findings of `verify`, as data and in words.

use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use super::advice::Advisor;
use super::boot::BootResult;
use crate::base::text::{printable, wrap};
use crate::base::{JSON_SCHEMA, Result};

/// What was found on a disk. It displays as one line for each link of the boot
/// chain and serialises as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    schema: u32,
    path: String,
    pub(crate) layout: Layout,
    passed: bool,
    pub(crate) checks: Vec<Check>,
    boot: Option<BootResult>,
    #[serde(skip)]
    usual_remedy: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Layout {
    Converted,
    ConvertedByHand,
    Unconverted,
    Stick,
    Cd,
    Installer,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Ok,
    Warning,
    /// It would stop a boot or an update.
    Failed,
}

#[derive(Clone, Debug, Serialize)]
pub struct Check {
    pub id: &'static str,
    #[serde(skip)]
    pub title: &'static str,
    pub status: Status,
    pub detail: String,
    remedy: Option<String>,
    /// Whether `repair` mends it, given the options that the remedy names.
    #[serde(skip)]
    pub is_for_repair: bool,
    /// And with no option.
    #[serde(skip)]
    pub is_routine: bool,
}

/// The way out of a finding.
#[derive(Clone)]
pub enum Remedy {
    /// Whatever puts Clover right on this disk.
    Usual,
    /// `repair`, with these flags.
    Repair(String),
    Other(String),
}

impl<T: Into<String>> From<T> for Remedy {
    fn from(text: T) -> Self {
        Self::Other(text.into())
    }
}

impl Remedy {
    pub const REPAIR: Self = Self::Repair(String::new());
}

/// A report being gathered.
pub struct Checks {
    pub list: Vec<Check>,
    pub advisor: Advisor,
}

/// A check's id and title.
pub type Name = (&'static str, &'static str);

impl Checks {
    pub fn new(advisor: Advisor) -> Self {
        Self { list: Vec::new(), advisor }
    }

    pub fn pass(&mut self, name: Name, detail: impl Display) {
        self.add(name, Status::Ok, detail, None);
    }

    pub fn warn(&mut self, name: Name, detail: impl Display) {
        self.warn_with(name, detail, Remedy::Usual);
    }

    pub fn warn_with(&mut self, name: Name, detail: impl Display, remedy: impl Into<Remedy>) {
        self.add(name, Status::Warning, detail, Some(remedy.into()));
    }

    pub fn fail(&mut self, name: Name, detail: impl Display) {
        self.fail_with(name, detail, Remedy::Usual);
    }

    pub fn fail_with(&mut self, name: Name, detail: impl Display, remedy: impl Into<Remedy>) {
        self.add(name, Status::Failed, detail, Some(remedy.into()));
    }

    /// Passes with the value as its detail, or fails with the error.
    pub fn judge(&mut self, name: Name, result: Result<impl Display>) {
        match result {
            Ok(detail) => self.pass(name, detail),
            Err(problem) => self.fail(name, problem),
        }
    }

    /// Runs checks of something that the boot does not pass through.
    pub fn off_the_path(&mut self, check: impl FnOnce(&mut Self)) {
        let before = self.list.len();
        check(self);
        for check in self.list[before..].iter_mut().filter(|check| check.status == Status::Failed) {
            check.status = Status::Warning;
            check.detail += "; the BIOS GRUB does not need it";
        }
    }

    fn add(
        &mut self,
        (id, title): Name,
        status: Status,
        detail: impl Display,
        remedy: Option<Remedy>,
    ) {
        let flags = match &remedy {
            Some(Remedy::Usual) if self.advisor.usual.is_none() => Some(""),
            Some(Remedy::Repair(flags)) => Some(flags.as_str()),
            _ => None,
        };
        self.list.push(Check {
            id,
            title,
            status,
            detail: printable(detail),
            is_for_repair: flags.is_some(),
            is_routine: flags == Some(""),
            remedy: remedy.map(|remedy| printable(self.advisor.in_words(&remedy))),
        });
    }
}

impl Report {
    pub(super) fn new(path: &Path, layout: Layout, checks: Checks) -> Self {
        let passed = checks.list.iter().all(|check| check.status != Status::Failed);
        let path = printable(path.display());
        Self {
            schema: JSON_SCHEMA,
            path,
            layout,
            passed,
            checks: checks.list,
            boot: None,
            usual_remedy: printable(checks.advisor.in_words(&Remedy::Usual)),
        }
    }

    pub(super) fn with_boot(self, boot: BootResult) -> Self {
        Self { passed: self.passed && boot.succeeded, boot: Some(boot), ..self }
    }

    /// Whether nothing was found that would stop a boot or an update.
    pub fn passed(&self) -> bool {
        self.passed
    }

    /// For each check that is not simply passed: its id in the JSON, what was found, and the remedy.
    pub fn findings(&self) -> impl Iterator<Item = (&str, &str, &str)> {
        self.checks
            .iter()
            .filter_map(|check| Some((check.id, &*check.detail, check.remedy.as_deref()?)))
    }

    pub(crate) fn is_spotless(&self) -> bool {
        self.count(Status::Ok) == self.checks.len()
    }

    fn count(&self, status: Status) -> usize {
        self.checks.iter().filter(|check| check.status == status).count()
    }

    fn conclusion(&self) -> String {
        let what = match self.layout {
            Layout::Converted => "is a converted HAOS disk",
            Layout::ConvertedByHand => "is a HAOS disk that was converted by hand",
            Layout::Unconverted => "is an untouched HAOS disk: it needs UEFI until it is converted",
            Layout::Stick => "is a boot stick for a HAOS on another disk",
            Layout::Cd => "is a boot CD for a HAOS on another disk",
            Layout::Installer => "is an installer stick",
            Layout::Unknown => "could not be checked in full",
        };
        let verdict = match self.count(Status::Failed) {
            0 if !self.passed => "No broken link was found, but it did not boot in QEMU.".into(),
            0 => "Nothing on it would stop a boot or an update.".into(),
            1 => "1 link is broken.".into(),
            count => format!("{count} links are broken."),
        };
        format!("{} {what}. {verdict}", self.path)
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Many links share the usual remedy, so it is spelled out once, at the end.
        let is_usual = |check: &Check| check.remedy.as_ref() == Some(&self.usual_remedy);
        for check in &self.checks {
            let mark = match check.status {
                Status::Ok => "ok",
                Status::Warning => "warn",
                Status::Failed => "FAIL",
            };
            let pointer = if is_usual(check) { " [*]" } else { "" };
            wrap(f, &format!("{mark:5}{:15}", check.title), &format!("{}{pointer}", check.detail))?;
            if let Some(remedy) = check.remedy.as_ref().filter(|_| !is_usual(check)) {
                wrap(f, "     fix: ", remedy)?;
            }
        }
        self.boot.iter().try_for_each(|boot| boot.fmt(f))?;
        writeln!(f)?;
        wrap(f, "", &self.conclusion())?;
        if self.checks.iter().any(is_usual) {
            wrap(f, "[*] fix: ", &self.usual_remedy)?;
        }
        Ok(())
    }
}
