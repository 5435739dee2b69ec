//! The findings of `verify`, as data and in words.

use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use super::boot::BootResult;
use crate::base::JSON_SCHEMA;
use crate::base::text::{printable, wrap};

/// What was found on a disk. It displays as one line for each link of the boot
/// chain and serialises as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    schema: u32,
    path: String,
    pub(super) layout: Layout,
    passed: bool,
    checks: Vec<Check>,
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
    id: &'static str,
    #[serde(skip)]
    title: &'static str,
    pub status: Status,
    pub detail: String,
    remedy: Option<String>,
}

/// A report being gathered.
#[derive(Default)]
pub struct Checks {
    pub list: Vec<Check>,
    /// The command that mends whatever is Clover's.
    pub usual_remedy: String,
}

type Name = &'static str;

impl Checks {
    pub fn pass(&mut self, id: Name, title: Name, detail: impl Display) {
        self.add(id, title, Status::Ok, detail, None);
    }

    pub fn warn(&mut self, id: Name, title: Name, detail: impl Display) {
        self.add(id, title, Status::Warning, detail, Some(&self.usual_remedy.clone()));
    }

    pub fn warn_with(&mut self, id: Name, title: Name, detail: impl Display, remedy: &str) {
        self.add(id, title, Status::Warning, detail, Some(remedy));
    }

    pub fn fail(&mut self, id: Name, title: Name, detail: impl Display) {
        self.add(id, title, Status::Failed, detail, Some(&self.usual_remedy.clone()));
    }

    pub fn fail_with(&mut self, id: Name, title: Name, detail: impl Display, remedy: &str) {
        self.add(id, title, Status::Failed, detail, Some(remedy));
    }

    fn add(
        &mut self,
        id: Name,
        title: Name,
        status: Status,
        detail: impl Display,
        remedy: Option<&str>,
    ) {
        self.list.push(Check {
            id,
            title,
            status,
            detail: printable(detail),
            remedy: remedy.map(printable),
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
            usual_remedy: checks.usual_remedy,
        }
    }

    pub(super) fn with_boot(self, boot: BootResult) -> Self {
        Self { passed: self.passed && boot.succeeded, boot: Some(boot), ..self }
    }

    /// Whether nothing was found that would stop a boot or an update.
    pub fn passed(&self) -> bool {
        self.passed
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
