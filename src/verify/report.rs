//! The findings of `verify`, as data and in words.

use std::fmt::{self, Display};

use serde::Serialize;

use super::boot::BootResult;
use super::diagnosis::{Diagnosis, Layout};
use super::finding::{Finding, Severity, State};
use crate::base::JSON_SCHEMA;
use crate::base::text::{printable, wrap};

/// What was found on a disk. It displays as one line for each link of the boot
/// chain and serialises as JSON.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    schema: u32,
    path: String,
    layout: Layout,
    passed: bool,
    checks: Vec<Check>,
    unchecked: Vec<String>,
    boot: Option<BootResult>,
    #[serde(skip)]
    usual_remedy: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Status {
    Ok,
    Warning,
    /// It would stop a boot or an update.
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Knowledge {
    Sound,
    Broken,
    Unknown,
}

/// A finding in words.
#[derive(Clone, Debug, Serialize)]
pub struct Check {
    id: &'static str,
    #[serde(skip)]
    pub title: &'static str,
    status: Status,
    state: Knowledge,
    pub detail: String,
    pub remedy: Option<String>,
}

impl Check {
    fn of(finding: &Finding, diagnosis: &Diagnosis) -> Self {
        let (status, state, remedy) = match &finding.state {
            State::Sound => (Status::Ok, Knowledge::Sound, None),
            State::Unknown(advice) => (Status::Warning, Knowledge::Unknown, Some(advice.clone())),
            State::Broken(severity, remedy) => {
                let status =
                    if *severity == Severity::Failure { Status::Failed } else { Status::Warning };
                (status, Knowledge::Broken, Some(diagnosis.in_words(remedy)))
            }
        };
        let (id, title, detail) = (finding.link.id(), finding.link.title(), finding.detail.clone());
        Self { id, title, status, state, detail, remedy: remedy.map(printable) }
    }
}

impl Report {
    pub(crate) fn of(diagnosis: &Diagnosis) -> Self {
        let findings = &diagnosis.findings;
        Self {
            schema: JSON_SCHEMA,
            path: printable(&diagnosis.advisor.name),
            layout: diagnosis.layout,
            passed: !findings.list.iter().any(Finding::is_a_failure),
            checks: findings.list.iter().map(|finding| Check::of(finding, diagnosis)).collect(),
            unchecked: findings.unchecked.clone(),
            boot: None,
            usual_remedy: printable(diagnosis.usual_remedy()),
        }
    }

    pub(crate) fn first_failure(&self) -> Option<&Check> {
        self.checks.iter().find(|check| check.status == Status::Failed)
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

    /// Whether every check came to a result.
    pub(crate) fn is_certain(&self) -> bool {
        self.checks.iter().all(|check| check.state != Knowledge::Unknown)
    }

    /// What a pass does not vouch for.
    pub(crate) fn write_unchecked(&self, f: &mut impl fmt::Write) -> fmt::Result {
        if !self.passed || self.unchecked.is_empty() {
            return Ok(());
        }
        wrap(f, "Not checked: ", &format!("{}.", self.unchecked.join("; ")))
    }

    fn count(&self, status: Status) -> usize {
        self.checks.iter().filter(|check| check.status == status).count()
    }

    fn conclusion(&self) -> String {
        let what = match self.layout {
            Layout::Converted => "is a converted HAOS disk",
            Layout::ConvertedByHand => "is a HAOS disk that was converted by hand",
            Layout::WithoutClover => "is a converted HAOS disk that has lost Clover's files",
            Layout::WithoutEsp => {
                "is a HAOS disk whose boot partition (ESP) shows none of HAOS's files"
            }
            Layout::Unconverted => {
                "is a HAOS disk that is not converted, and HAOS's own GRUB needs UEFI"
            }
            Layout::Stick => "is a boot stick for a HAOS on another disk",
            Layout::Cd => "is a boot CD for a HAOS on another disk",
            Layout::Installer => "is an installer stick",
            Layout::Unknown => "could not be checked in full",
        };
        let verdict = match self.count(Status::Failed) {
            0 if !self.passed => "No broken link was found, but it did not boot in QEMU.".into(),
            0 if !self.is_certain() => {
                "Whether it boots is not known: not every link could be checked.".into()
            }
            0 => "No fault was found that would stop a boot or an update.".into(),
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
                _ if check.state == Knowledge::Unknown => "?",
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
        self.write_unchecked(f)?;
        if self.checks.iter().any(is_usual) {
            wrap(f, "[*] fix: ", &self.usual_remedy)?;
        }
        Ok(())
    }
}
